"""The operators of the particle current. Each spin has its own, from its one-body terms."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


class Current:
    """Σ_spins c†·`matrix`·c, along a Cartesian direction. It is Hermitian.

    With the integers K of a `wave`, its correlator has the mean of ⟨J_K J_−K⟩.
    """

    def __init__(self, theory: Theory, direction: int, wave: Array | None = None) -> None:
        # This phase suits J_−K = ±J_K too, as two sites a side have it.
        half = 0.5 if wave is None else (1 + 1j) / 2
        halves = [half * own.current(direction, wave) for own in theory.one_body]
        self._matrices = [scipy.sparse.csc_array(own + own.conj().T) for own in halves]
        self._antipodes = theory.structure.antipodes

    def matrix(self, spin: int, real_basis: bool) -> tuple[complex, Any]:
        """A factor, and the matrix in CSC form. In the real basis they are i and real."""
        return (1j, self._real[spin]) if real_basis else (1, self._matrices[spin])

    @property
    def square(self) -> float:
        """tr J², the mean of the spins."""
        return float(np.mean([np.vdot(own.data, own.data).real for own in self._matrices]))

    @cached_property
    def _real(self) -> list[Any]:
        unit = scipy.sparse.identity(self._matrices[0].shape[0], format="csc")
        turn, found = (1 + 1j) / 2 * unit + (1 - 1j) / 2 * unit[:, self._antipodes], []
        for own in self._matrices:
            found.append(matrix := scipy.sparse.csc_array((turn.conj().T @ own @ turn).imag.copy()))
            matrix.data[np.abs(matrix.data) < 1e-10 * np.abs(matrix.data).max(initial=0)] = 0
            matrix.eliminate_zeros()
        return found
