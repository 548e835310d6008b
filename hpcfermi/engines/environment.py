"""The determinants as a function of one time slice, with all the others held fixed."""

import itertools
from collections.abc import Callable, Sequence

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import add_diagonal
from hpcfermi.engines.engine import Determinants, Engine, Evaluation
from hpcfermi.engines.products import Span


class Environment:
    """det M ∝ det(X₀ + Y·Z) for each computed species, with X₀ and Z set by the other slices."""

    def __init__(self, engine: Engine, others: Sequence[Span]) -> None:
        self._engine = engine
        self._offsets = [span.log_det for span in others]
        self._plain = not any(span.folded for span in others)
        self._pairs = []
        rows = engine.algebra.rows
        for stencil, span in zip(engine.stencils, others, strict=True):
            # Going round the circle from ψ_{t+1} = D·u gives ψ_t = −N·u.
            start, end = engine.products.pencil(span)
            free = stencil.d_next[rows, None] * start - stencil.d_now[rows, None] * end
            source = stencil.s_next[rows, None] * start - stencil.s_now[rows, None] * end
            self._pairs.append((free, source))

    def determinants(self, interaction: Array) -> Determinants:
        """The determinants of the whole field when this slice has the given Y."""
        log_det = self._engine.algebra.log_det
        return self._total([log_det(matrix) for matrix in self._matrices(interaction)])

    def propagators(self, interaction: Array | None) -> tuple[list[Array], Determinants]:
        """The g with det M(Y + δ) = det M(Y)·det(1 + δ·g), and det M(Y). None stands for Y = 0."""
        algebra = self._engine.algebra
        inverses, log_dets = zip(*map(algebra.invert, self._matrices(interaction)), strict=True)
        stencils, rows = self._engine.stencils, algebra.rows
        if interaction is None and self._plain and all(abs(s.d_now).min() > 0.1 for s in stencils):
            # With D = 1, Z is X₀ with its rows scaled plus a diagonal, which saves the product.
            for stencil, inverse in zip(stencils, inverses, strict=True):
                ratio = stencil.s_now / stencil.d_now
                inverse *= (stencil.s_next - ratio * stencil.d_next)[rows, None]
                add_diagonal(inverse, rows, ratio)
            return list(inverses), self._total(log_dets)
        greens = [
            algebra.product(source, inverse)
            for (_, source), inverse in zip(self._pairs, inverses, strict=True)
        ]
        return greens, self._total(log_dets)

    def _matrices(self, interaction: Array | None) -> list[Array]:
        if interaction is None:
            return [free.copy() for free, _ in self._pairs]
        product = self._engine.algebra.product
        return [product(interaction, source) + free for free, source in self._pairs]

    def _total(self, log_dets: Sequence[complex]) -> Determinants:
        pairs = zip(self._offsets, log_dets, strict=True)
        return self._engine.determinants([offset + log_det for offset, log_det in pairs])


def visit_parts(
    engine: Engine, parts: list[list[Span]], visit: Callable[[int, list[Span]], None]
) -> list[Span]:
    """Call `visit(index, product of the other parts)` on each part of the time circle in turn.

    `visit` may replace its part in the list. The result is the product of them all.
    """

    def join(later: list[Span], earlier: list[Span]) -> list[Span]:
        return engine.join(later, earlier) if later and earlier else later or earlier

    prefix: list[Span] = []
    suffixes = list(itertools.accumulate(parts[:0:-1], join, initial=prefix))
    for index, part in enumerate(parts):
        others = join(prefix, suffixes.pop())
        visit(index, others or [engine.products.identity(span.matrix) for span in part])
        prefix = join(parts[index], prefix)
    return prefix


def visit_slices(
    engine: Engine, field: Array, visit: Callable[[Array, Environment], bool]
) -> Evaluation:
    """Call `visit(values, environment)` on each slice in turn, and evaluate the resulting field.

    `visit` may change the values in place, and returns whether it did.
    """
    parts = list(map(engine.slice_spans, engine.interactions(field)))

    def visit_slice(t: int, others: list[Span]) -> None:
        if visit(field[t], Environment(engine, others)):
            parts[t] = engine.slice_spans(engine.interaction(field[t]))

    loops = visit_parts(engine, parts, visit_slice)
    return Evaluation(engine.closed(loops), loops)
