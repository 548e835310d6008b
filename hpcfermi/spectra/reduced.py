"""Solves with the whole matrix through the LU of a smaller one, whose blocks are products.

An eigensolver needs hundreds of solves. This way each reads about 2·slices·n² numbers, where the
whole matrix's LU holds (slices·n)².
"""

import contextlib
from typing import Protocol

import numpy as np

from hpcfermi.engines.dense.algebra import add_diagonal, add_operator, on_right
from hpcfermi.engines.petsc.factors import factor_cyclic, verify_solver
from hpcfermi.spectra.pencil import Pencil, times
from hpcfermi.support.arrays import Array

# Tighter than for sampling, since eigenvalues are wanted to more digits than weights.
_GROWTH_LIMIT = 1e3


class _Step(Protocol):
    """Row t solved for the later slice, ψ_{t+1} = B ψ_t + A⁻¹ b_t, with one n×n matrix for both."""

    def transfer(self) -> Array:
        """The matrix B."""

    def advance(self, now: Array | None, right: Array) -> Array:
        """ψ_{t+1} from ψ_t, which is zero for None, and b_t. Each is this rank's modes."""


class _ForwardStep:
    """A = 1, so B = shift − C. The step needs no matrix but the pencil's own, which may be real."""

    def __init__(self, pencil: Pencil, t: int, shift: complex) -> None:
        self._layout, self._now, self._shift = pencil.layout, pencil.rows[t][1], shift

    def transfer(self) -> Array:
        negated = np.negative(self._now, dtype=np.result_type(self._now, self._shift))
        return add_diagonal(negated, self._layout.rows, self._shift)

    def advance(self, now: Array | None, right: Array) -> Array:
        if now is None:
            return right
        return right + self._shift * now - times(self._now, self._layout.whole_slice(now))


class _SplitStep:
    """C = A·h⁻² − 2h⁻¹ with h = exp(τε/2), so B = 2A⁻¹·h⁻¹ − h⁻²."""

    def __init__(self, pencil: Pencil, inverse: Array) -> None:
        self._pencil, self._inverse, self._back = pencil, inverse, pencil.stencil.inverse_half

    def transfer(self) -> Array:
        matrix, own = on_right(self._inverse, 2 * self._back), self._back
        return add_operator(
            matrix, self._pencil.layout.rows, -own * own if own.ndim == 1 else -own @ own
        )

    def advance(self, now: Array | None, right: Array) -> Array:
        pencil = self._pencil
        moved = np.zeros_like(right) if now is None else pencil.apply(self._back, now)
        whole = pencil.layout.whole_slice(right + 2 * moved)
        return times(self._inverse, whole) - pencil.apply(self._back, moved)


class ReducedSolver(contextlib.AbstractContextManager["ReducedSolver"]):
    """Solves with M − shift·S, by eliminating the slices inside each block. Collective."""

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self.pencil, self.shift = pencil, shift
        layout, algebra, slices = pencil.layout, pencil.algebra, len(pencil.rows)
        length = pencil.slices_per_block or slices
        # The first slice of each block, and its steps; none for a row that stays as it is.
        self._starts: list[int] = []
        self._steps: list[list[_Step]] = []
        self._log_det = 0j
        reduced: list[tuple[Array, Array]] = []
        for t in range(slices):
            step, log_det = (None, 0j) if length == 1 else _solve_row(pencil, t, shift)
            self._log_det += log_det
            open_steps = self._steps[-1] if self._steps else []
            if step and 0 < len(open_steps) < length:
                (unit, product), transfer = reduced[-1], step.transfer()
                if algebra.largest(transfer) * algebra.largest(product) <= _GROWTH_LIMIT:
                    reduced[-1] = unit, algebra.product(transfer, product)
                    open_steps.append(step)
                    continue
            self._starts.append(t)
            self._steps.append([step] if step else [])
            unit = np.eye(layout.count, layout.size, layout.rows.start)
            reduced.append((unit, -step.transfer()) if step else pencil.shifted_row(t, shift))
        self._log_det += 1j * np.pi * ((slices - len(reduced)) * layout.size % 2)
        reduced = [(np.asarray(a, complex), np.asarray(c, complex)) for a, c in reduced]
        self._factor = factor_cyclic(layout, reduced)
        verify_solver(layout, slices, self.solve, lambda vector: pencil.multiply(vector, shift))

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._factor.__exit__(kind, *details)

    def take_log_det(self) -> complex:
        """log det of the whole matrix. No solves afterwards."""
        return self._log_det + self._factor.take_log_det()

    def apply(self, vector: Array) -> Array:
        """(M − shift·S)⁻¹·S times a vector. This operator has the eigenvalues 1/(z − shift)."""
        return self.solve(self.pencil.source(vector))

    def solve(self, right: Array) -> Array:
        """This rank's padded part of (M − shift·S)⁻¹·right."""
        layout = self.pencil.layout
        own, sources = slice(layout.count), right.reshape(layout.share, -1)
        blocks = list(enumerate(zip(self._starts, self._steps, strict=True)))
        reduced = sources[:, self._starts]
        for block, (start, steps) in blocks:
            reached = None
            for t, step in enumerate(steps, start):
                reached = reduced[own, block] = step.advance(reached, sources[own, t])
        firsts = self._factor.solve(reduced.ravel()).reshape(layout.share, -1)
        solution = sources.copy()
        for block, (start, steps) in blocks:
            solution[own, start] = firsts[own, block]
            for t, step in enumerate(steps[:-1], start):
                solution[own, t + 1] = step.advance(solution[own, t], sources[own, t])
        return solution.ravel()


def _solve_row(pencil: Pencil, t: int, shift: complex) -> tuple[_Step | None, complex]:
    """The step and log det A, or no step where A is too near singular."""
    if not pencil.stencil.s_next.any():
        return _ForwardStep(pencil, t, shift), 0j
    with contextlib.suppress(np.linalg.LinAlgError):
        inverse, log_det = pencil.algebra.invert(pencil.shifted_row(t, shift)[0])
        if pencil.algebra.largest(inverse) <= _GROWTH_LIMIT:
            return _SplitStep(pencil, inverse), log_det
    return None, 0j
