"""Reading stacks of Green functions in the frame that they were computed in.

Changing the basis of a whole matrix would cost more than a measurement needs. A stack has the shape
(origins of time, this rank's rows, modes), and belongs to one of the engine's computed species.
"""

from functools import cached_property

import numpy as np

from hpcfermi.engines.dense.algebra import diagonal_index, on_left, on_right
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.support.arrays import Array
from hpcfermi.theory.sites import Sites


class Frame:
    """The engine's own basis, in mid-step. Results are whole, and the same on every rank."""

    def __init__(self, engine: Slices) -> None:
        self._engine, self._theory = engine, engine.theory

    def diagonal(self, stack: Array) -> Array:
        """G_PP between the modes. Shape (origins, modes)."""
        algebra, antipodes = self._engine.algebra, self._theory.structure.antipodes
        if isinstance(basis := self._theory.basis, Sites):
            return algebra.total(basis.mode_diagonal(stack, algebra.rows))
        own, columns = diagonal_index(algebra.rows)
        if self._engine.real_basis and antipodes is not None:
            even, odd = stack[:, own, own], stack[:, own, antipodes]
            return (even + even[:, antipodes] + 1j * (odd - odd[:, antipodes])) / 2
        share = np.zeros(stack.shape[::2], dtype=complex)
        share[:, algebra.rows] = stack[:, own, columns]
        return algebra.total(share)

    def site_traces(self, stack: Array, species: int) -> Array:
        """tr(φ_x G). Shape (origins, sites)."""
        traces = self._engine.vertex.traces(stack).reshape(len(stack), -1)
        return self._engine.algebra.total(traces)

    def interacting_traces(self, stack: Array, species: int) -> Array:
        """The same half a free step earlier."""
        algebra, own = self._engine.algebra, self._theory.stencils[species]
        moved = [on_left(algebra, own.half, on_right(green, own.inverse_half)) for green in stack]
        return self.site_traces(np.array(moved), species)

    def square_traces(self, stack: Array) -> Array:
        """tr G². Shape (origins,)."""
        algebra = self._engine.algebra
        return algebra.total(np.array([(g * algebra.transpose(g)).sum() for g in stack]))

    def for_engine(self, matrix: Array, species: int) -> Array:
        """One Green function in the engine's own frame."""
        return matrix


class SlicedFrame(Frame):
    """Orthonormal sites, just after the field of a slice has acted. One rank holds all the rows.

    The engine's Green functions lie half a free step later: they are h⁻¹·Vᵀ·G·V·h, with the sites'
    vectors in the rows of V, and h = exp(τε/2).
    """

    def __init__(self, engine: Slices) -> None:
        super().__init__(engine)
        theory = engine.theory
        self._vectors = theory.basis.site_vectors(real=True)[:, 0] if theory.is_diagonal else None
        self._sites = Sites(theory.box, theory.basis.momenta)

    def free_steps(self, power: int) -> list[Array]:
        """For each computed species, h to this power between sites."""
        stencils, vectors = self._engine.stencils, self._vectors
        steps = [own.one_body.function(np.exp(power / 2 * own.exponents)) for own in stencils]
        return steps if vectors is None else [(vectors * own) @ vectors.T for own in steps]

    def diagonal(self, stack: Array) -> Array:
        """For a diagonal theory, whose free step changes no occupation."""
        return self._sites.mode_diagonal(stack, slice(None))

    def site_traces(self, stack: Array, species: int) -> Array:
        back, _, ahead = self._half_steps[species]
        return np.array([np.einsum("xy,xy->x", back(green), ahead) for green in stack])

    def interacting_traces(self, stack: Array, species: int) -> Array:
        return np.einsum("oxx->ox", stack)

    def square_traces(self, stack: Array) -> Array:
        return np.einsum("oxy,oyx->o", stack, stack)

    def for_engine(self, matrix: Array, species: int) -> Array:
        if self._vectors is None:
            back, ahead, _ = self._half_steps[species]
            return back(ahead(matrix.T).T)
        half = self._engine.stencils[species].half
        return (self._vectors / half).T @ matrix @ (self._vectors * half)

    @cached_property
    def _half_steps(self) -> list[tuple[FreeStep, FreeStep, Array]]:
        """h⁻¹, h, and the matrix of h."""
        pairs, lattice = (
            zip(self.free_steps(-1), self.free_steps(1), strict=True),
            self._theory.lattice,
        )
        return [(FreeStep.of(back, lattice), FreeStep.of(own, lattice), own) for back, own in pairs]
