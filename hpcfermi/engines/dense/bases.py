"""Reading stacks of Green functions in the basis that they were computed in.

Changing the basis of a whole matrix would cost more than a measurement needs. A stack has the shape
(origins of time, this rank's rows, modes), and belongs to one of the engine's computed species.
"""

from functools import cached_property

import numpy as np

from hpcfermi.engines.dense.algebra import diagonal_index
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import grid, index_on_torus
from hpcfermi.theory.vertex import site_vectors


class Basis:
    """The modes, or their real combinations. Results are whole, and the same on every rank."""

    def __init__(self, engine: Slices) -> None:
        self._engine = engine

    def diagonal(self, stack: Array) -> Array:
        """G_PP in the basis of modes. Shape (origins, modes)."""
        algebra, antipodes = self._engine.algebra, self._engine.theory.structure.antipodes
        own, columns = diagonal_index(algebra.rows)
        if self._engine.real_basis and antipodes is not None:
            even, odd = stack[:, own, own], stack[:, own, antipodes]
            return (even + even[:, antipodes] + 1j * (odd - odd[:, antipodes])) / 2
        share = np.zeros(stack.shape[::2], dtype=complex)
        share[:, algebra.rows] = stack[:, own, columns]
        return algebra.total(share)

    def site_traces(self, stack: Array, species: int) -> Array:
        """tr(φ_x G). Shape (origins, sites)."""
        traces = np.array([self._engine.vertex.traces(green).ravel() for green in stack])
        return self._engine.algebra.total(traces)

    def interacting_traces(self, stack: Array, species: int) -> Array:
        """The same half a free step earlier."""
        half = self._engine.theory.stencils[species].half
        return self.site_traces(stack * (half[self._engine.algebra.rows, None] / half), species)

    def square_traces(self, stack: Array) -> Array:
        """tr G². Shape (origins,)."""
        algebra = self._engine.algebra
        return algebra.total(np.array([(g * algebra.transpose(g)).sum() for g in stack]))

    def for_engine(self, matrix: Array, species: int) -> Array:
        """One Green function in the engine's own basis."""
        return matrix


class PositionBasis(Basis):
    """Orthonormal sites, just after the field of a slice has acted.

    The engine's Green functions lie half a free step later: they are h⁻¹·Vᵀ·G·V·h, with the sites'
    vectors in the rows of V, and h = exp(τε/2).
    """

    def __init__(self, engine: Slices) -> None:
        self._job = engine.theory.job
        self._sites = site_vectors(self._job, real=True)[:, 0]
        self._halves = [stencil.half for stencil in engine.stencils]

    def free_steps(self, power: int) -> list[Array]:
        """For each computed species, h to this power between sites."""
        return [(self._sites * half**power) @ self._sites.T for half in self._halves]

    def diagonal(self, stack: Array) -> Array:
        # It depends only on the sums of G over pairs of sites at equal distance.
        pairs, signs, waves = self._distances
        entries = stack.reshape(len(stack), -1).take(pairs, axis=1)
        return (entries if signs is None else entries * signs).sum(axis=1) @ waves

    def site_traces(self, stack: Array, species: int) -> Array:
        back, ahead = self._half_steps[species]
        return np.array([np.einsum("xy,xy->x", back(green), ahead) for green in stack])

    def interacting_traces(self, stack: Array, species: int) -> Array:
        return np.einsum("oxx->ox", stack)

    def square_traces(self, stack: Array) -> Array:
        return np.einsum("oxy,oyx->o", stack, stack)

    def for_engine(self, matrix: Array, species: int) -> Array:
        half = self._halves[species]
        return (self._sites / half).T @ matrix @ (self._sites * half)

    @cached_property
    def _half_steps(self) -> list[tuple[FreeStep, Array]]:
        back = [FreeStep.of(matrix, self._job.lattice) for matrix in self.free_steps(-1)]
        return list(zip(back, self.free_steps(1), strict=True))

    @cached_property
    def _distances(self) -> tuple[Array, Array | None, Array]:
        """By x and r, the flat index of G[x, x − r] and its sign across antiperiodic faces; and
        exp(−ip·r)/n by r and mode."""
        job, points = self._job, grid(self._job.lattice)
        behind = [index_on_torus(point - points, job.lattice) for point in points]
        angles = 2 * np.pi * (points / job.lattice) @ job.geometry.modes.momenta.T
        pairs, signs = job.sites * np.arange(job.sites)[:, None] + behind, None
        if len(twisted := points.T[job.geometry.modes.twist > 0]):
            signs = np.prod(
                [1 - 2 * (own[:, None] < own) for own in twisted], axis=0, dtype=np.int8
            )
        return pairs, signs, np.exp(-1j * angles) / job.sites
