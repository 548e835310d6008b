"""The operators of the particle current, as sparse matrices between the modes."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import index_on_torus


class Current:
    """Σ_spins c†·`matrix`·c. It is Hermitian, and odd under the reversal of time."""

    def __init__(self, job: Job, sources: Array, targets: Array, weights: Array) -> None:
        """It takes a particle from each source to its target, and back."""
        self._antipodes, shape = job.structure.antipodes, (job.modes, job.modes)
        there = scipy.sparse.csc_array((weights, (targets, sources)), shape)
        self._matrix = (there + there.conj().T).tocsc()

    def matrix(self, real_basis: bool) -> tuple[complex, Any]:
        """A factor, and the matrix in CSC form. In the real basis they are i and real."""
        return (1j, self._real) if real_basis else (1, self._matrix)

    @cached_property
    def _real(self) -> Any:
        unit = scipy.sparse.identity(self._matrix.shape[0], format="csc")
        turn = (1 + 1j) / 2 * unit + (1 - 1j) / 2 * unit[:, self._antipodes]
        matrix = scipy.sparse.csc_array((turn.conj().T @ self._matrix @ turn).imag.copy())
        matrix.data[np.abs(matrix.data) < 1e-10 * np.abs(matrix.data).max(initial=0)] = 0
        matrix.eliminate_zeros()
        return matrix


def total_currents(job: Job) -> list[Current]:
    """The components of Σ v_P n_P."""
    modes, halves = np.arange(job.modes), job.geometry.velocities / 2
    return [Current(job, modes, modes, half) for half in halves.T]


def current_wave(job: Job, axis: int) -> Current:
    """The current along the first axis, at the smallest wave vector q along this one.

    With J_q = Σ v(P + q/2) c†_(P+q) c_P, its correlator has the mean of ⟨J_q J_−q⟩.
    """
    geometry, steps = job.geometry, job.geometry.modes.steps
    places = np.full(job.sites, -1)
    places[index_on_torus(steps, job.lattice)] = np.arange(job.modes)
    targets = places[index_on_torus(steps + np.eye(steps.shape[1], dtype=int)[axis], job.lattice)]
    sources = np.flatnonzero(targets >= 0)
    velocities = geometry.velocities_at(geometry.momenta() + geometry.reciprocal[axis] / 2)
    # This phase suits J_−q = ±J_q too, as two sites a side have it.
    return Current(job, sources, targets[sources], (1 + 1j) / 2 * velocities[sources, 0])
