"""The determinants as a function of one time slice, with all the others held fixed."""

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


def visit_slices(
    engine: Engine, field: Array, visit: Callable[[Array, Environment], bool]
) -> Evaluation:
    """Call `visit(values, environment)` on each slice in turn, and evaluate the resulting field.

    `visit` may change the values in place, and returns whether it did.
    """

    def join(later: list[Span] | None, earlier: list[Span] | None) -> list[Span] | None:
        if later is None or earlier is None:
            return later or earlier
        return list(map(engine.products.join, later, earlier))

    pending = [engine.slice_spans(interaction) for interaction in engine.interactions(field)][::-1]
    nothing = [engine.products.identity(span.matrix) for span in pending[0]]
    suffixes: list[list[Span] | None] = [None]
    for spans in pending[:-1]:
        suffixes.append(join(suffixes[-1], spans))
    prefix = None
    for values in field:
        spans = pending.pop()
        if visit(values, Environment(engine, join(prefix, suffixes.pop()) or nothing)):
            spans = engine.slice_spans(engine.interaction(values))
        prefix = join(spans, prefix)
    assert prefix is not None
    return Evaluation(engine.closed(prefix), prefix)
