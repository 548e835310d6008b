"""The operators whose correlators describe transport: the currents of particles and of momentum.

Each spin has its own, from its one-body terms.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from hpcfermi.support.arrays import Array
from hpcfermi.theory.one_body import Band
from hpcfermi.theory.theory import Theory


class Currents:
    """Some Hermitian operators Σ_spins c†·matrix·c, given by spin and then by operator.

    They `are_odd` if the reversal of time changes their sign.
    """

    def __init__(self, theory: Theory, matrices: Sequence[Sequence[Any]], are_odd: bool) -> None:
        self._matrices = [list(map(scipy.sparse.csc_array, own)) for own in matrices]
        self._theory, self.are_odd = theory, are_odd

    def matrices(self, spin: int, real_basis: bool) -> list[tuple[complex, Any]]:
        """For each operator a factor, and a matrix in CSC form that is real in the real basis."""
        factor = 1j if real_basis and self.are_odd else 1
        return [(factor, own) for own in (self._real if real_basis else self._matrices)[spin]]

    @cached_property
    def diagonals(self) -> Array | None:
        """Their values by spin, operator and mode, if they are diagonal in the modes."""
        everyone = [own for spin in self._matrices for own in spin]
        if not self._theory.is_diagonal or any(scipy.sparse.triu(own, 1).nnz for own in everyone):
            return None
        return np.reshape([own.diagonal().real for own in everyone], (2, -1, self._theory.modes))

    @property
    def square(self) -> float:
        """Σ tr J² over the operators, the mean of the spins."""
        return float(sum(np.vdot(m.data, m.data).real for own in self._matrices for m in own) / 2)

    @cached_property
    def _real(self) -> list[list[Any]]:
        unit = scipy.sparse.identity(self._theory.modes, format="csc")
        turn = (1 + 1j) / 2 * unit + (1 - 1j) / 2 * unit[:, self._theory.structure.antipodes]

        def real(own: Any) -> Any:
            turned = turn.conj().T @ own @ turn
            matrix = scipy.sparse.csc_array((turned.imag if self.are_odd else turned.real).copy())
            matrix.data[np.abs(matrix.data) < 1e-10 * np.abs(matrix.data).max(initial=0)] = 0
            matrix.eliminate_zeros()
            return matrix

        return [list(map(real, own)) for own in self._matrices]


def particle_currents(theory: Theory) -> Currents:
    """The sum of all the velocities, along each Cartesian direction."""
    directions = range(theory.dim)
    return Currents(theory, [list(map(own.current, directions)) for own in theory.one_body], True)


def current_waves(theory: Theory, waves: Array) -> Currents:
    """The current along the first axis at each of these integer K.

    The correlator of each has the mean of ⟨J_K J_−K⟩.
    """
    # This phase suits J_−K = ±J_K too, as two sites a side have it.
    halves = [[(1 + 1j) / 2 * own.current(0, wave) for wave in waves] for own in theory.one_body]
    return Currents(theory, [[half + half.conj().T for half in own] for own in halves], True)


def _shear_tensors(dim: int) -> Array:
    """An orthogonal basis of the symmetric tensors without a trace, each as large as that of xy."""
    unit = np.eye(dim)
    tensors = [np.outer(a, b) + np.outer(b, a) for a, b in itertools.combinations(unit, 2)]
    tensors += [np.diag(unit[:k].sum(axis=0) - k * unit[k]) for k in range(1, dim)]
    return np.array([own / np.sqrt(2 * (own**2).sum()) for own in tensors])


def shear_stresses(theory: Theory) -> Currents:
    """Σ p_x v_y and its rotations: two in a plane and five in space. The modes are plane waves."""
    basis, found = theory.basis, []
    momenta = basis.cartesian_momenta
    for band in theory.one_body:
        assert isinstance(band, Band)
        values = np.einsum("sab,pa,pb->sp", _shear_tensors(theory.dim), momenta, band.velocities())
        if basis.opposites is not None:
            # The edge of a zone is +p and −p at once.
            values = (values + values[:, basis.opposites]) / 2
        found.append(list(map(scipy.sparse.diags, values)))
    return Currents(theory, found, are_odd=False)
