"""Solves with the whole matrix through the LU of a smaller one, whose blocks are products.

An eigensolver needs thousands of solves. This way each reads about 4·slices·n² numbers, where the
whole matrix's LU holds (slices·n)².
"""

import contextlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import BlockRows
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.factors import factor_cyclic, verify_solver

# Tighter than for sampling, since eigenvalues are wanted to more digits than weights.
_GROWTH_LIMIT = 1e3


@dataclass(frozen=True)
class _Step:
    """Row t solved for the later slice: ψ_{t+1} = B ψ_t + A⁻¹ b_t."""

    transfer: Array
    inverse: Array


class ReducedSolver:
    """Eliminates the slices inside each block. `length` limits the slices in a block."""

    def __init__(self, algebra: PetscAlgebra, rows: BlockRows, length: int | None) -> None:
        self.layout, self.blocks = algebra.layout, len(rows)
        # The first slice of each block, and its steps; none for a row that stays as it is.
        self._starts: list[int] = []
        self._steps: list[list[_Step]] = []
        self._log_det = 0j
        reduced: list[tuple[Array, Array]] = []
        for t, (after, now) in enumerate(rows):
            step, log_det = (None, 0j) if length == 1 else _solve_row(algebra, after, now)
            self._log_det += log_det
            open_steps = self._steps[-1] if self._steps else []
            if step and 0 < len(open_steps) < (length or len(rows)):
                unit, product = reduced[-1]
                if algebra.largest(step.transfer) * algebra.largest(product) <= _GROWTH_LIMIT:
                    reduced[-1] = unit, algebra.product(step.transfer, product)
                    open_steps.append(step)
                    continue
            self._starts.append(t)
            self._steps.append([step] if step else [])
            unit = np.eye(self.layout.count, self.layout.size, self.layout.rows.start, complex)
            reduced.append((unit, -step.transfer) if step else (after, now))
        self._log_det += 1j * np.pi * ((len(rows) - len(reduced)) * self.layout.size % 2)
        self._factor = factor_cyclic(self.layout, reduced)
        verify_solver(self.layout, len(rows), self.solve, lambda x: self.layout.multiply(rows, x))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._factor.__exit__(kind, *details)

    def take_log_det(self) -> complex:
        """log det of the whole matrix. No solves afterwards."""
        return self._log_det + self._factor.take_log_det()

    def solve(self, right: Array) -> Array:
        """This rank's padded part of M⁻¹·right."""
        layout, own = self.layout, slice(self.layout.count)
        solution = right.reshape(layout.share, -1).copy()
        whole = layout.whole_vector(right)
        reduced = solution[:, self._starts]
        sources = []
        for block, (start, steps) in enumerate(zip(self._starts, self._steps, strict=True)):
            sources.append([step.inverse @ whole[start + i] for i, step in enumerate(steps)])
            if steps:
                reduced[own, block] = self._walk(steps[1:], sources[-1][1:], sources[-1][0])[-1]
        firsts = self._factor.solve(reduced.ravel()).reshape(layout.share, -1)
        for block, (start, steps) in enumerate(zip(self._starts, self._steps, strict=True)):
            slices = self._walk(steps[:-1], sources[block], firsts[own, block])
            solution[own, start : start + len(slices)] = np.transpose(slices)
        return solution.ravel()

    def _walk(self, steps: list[_Step], sources: list[Array], first: Array) -> list[Array]:
        """A slice and those that the steps lead to."""
        slices = [first]
        for step, source in zip(steps, sources, strict=False):
            slices.append(step.transfer @ self.layout.whole_slice(slices[-1]) + source)
        return slices


def _solve_row(algebra: PetscAlgebra, after: Array, now: Array) -> tuple[_Step | None, complex]:
    """The step and log det A, or no step where A is too near singular."""
    with contextlib.suppress(np.linalg.LinAlgError):
        inverse, log_det = algebra.invert(after)
        if algebra.largest(inverse) <= _GROWTH_LIMIT:
            return _Step(-algebra.product(inverse, now), inverse), log_det
    return None, 0j
