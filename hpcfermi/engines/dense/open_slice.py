"""The determinants as a function of one time slice, with all the others held fixed."""

import functools
import itertools
from collections.abc import Callable, Sequence

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.algebra import add_diagonal, on_left
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.determinants import Determinants
from hpcfermi.support.arrays import Array


class OpenSlice:
    """A field of which one slice is left open, so that trying a value costs one n×n determinant.

    For each species det M ∝ det(X + Y·Z), where Y belongs to the open slice, and X and Z follow
    from `others`: the product of all the other slices, beginning with the next one.
    """

    def __init__(self, engine: Slices, others: Sequence[SliceProduct]) -> None:
        self._engine = engine
        self._offsets = [product.log_det for product in others]
        self._plain = engine.theory.is_diagonal and not any(product.folded for product in others)
        self._pairs = []
        left = functools.partial(on_left, engine.algebra)
        for stencil, product in zip(engine.stencils, others, strict=True):
            # Going round the circle from ψ_{t+1} = start·u gives ψ_t = −end·u.
            start, end = engine.stabilizer.fraction(product)
            free = left(stencil.d_next, start) - left(stencil.d_now, end)
            source = left(stencil.s_next, start) - left(stencil.s_now, end)
            self._pairs.append((free, source if stencil.sign == 1 else -source))

    def determinants(self, interaction: Array) -> Determinants:
        """The determinants of the whole field when the open slice has the given Y."""
        log_det = self._engine.algebra.log_det
        return self._total([log_det(matrix) for matrix in self._matrices(interaction)])

    def responses(self, interaction: Array | None) -> tuple[list[Array], Determinants]:
        """For each species the Γ in det M(Y + δ) = det M(Y)·det(1 + δ·Γ); and both det M(Y).

        Γ = Z(X + Y·Z)⁻¹ is the Green function that the field couples to. None stands for Y = 0.
        """
        algebra = self._engine.algebra
        inverses, log_dets = zip(*map(algebra.invert, self._matrices(interaction)), strict=True)
        stencils, rows = self._engine.stencils, algebra.rows
        if interaction is None and self._plain and all(abs(s.d_now).min() > 0.1 for s in stencils):
            # With start = 1, Z is X with its rows scaled plus a diagonal, which saves the product.
            for stencil, inverse in zip(stencils, inverses, strict=True):
                ratio = stencil.sign * stencil.s_now / stencil.d_now
                inverse *= (stencil.sign * stencil.s_next - ratio * stencil.d_next)[rows, None]
                add_diagonal(inverse, rows, ratio)
            return list(inverses), self._total(log_dets)
        responses = [
            algebra.product(source, inverse)
            for (_, source), inverse in zip(self._pairs, inverses, strict=True)
        ]
        return responses, self._total(log_dets)

    def _matrices(self, interaction: Array | None) -> list[Array]:
        """X + Y·Z for each species."""
        if interaction is None:
            return [free.copy() for free, _ in self._pairs]
        product = self._engine.algebra.product
        return [product(interaction, source) + free for free, source in self._pairs]

    def _total(self, log_dets: Sequence[complex]) -> Determinants:
        """Both determinants, from each species' log det(X + Y·Z)."""
        pairs = zip(self._offsets, log_dets, strict=True)
        return self._engine.determinants([offset + log_det for offset, log_det in pairs])


def pass_segments(
    engine: Slices,
    segments: list[list[SliceProduct]],
    visit: Callable[[int, list[SliceProduct]], list[SliceProduct] | None],
    watcher: Watcher | None = None,
) -> list[SliceProduct]:
    """Call `visit(index, product of the other segments)` on each segment of time in turn.

    `segments` holds each one's product, and `visit` may replace its own; if it has joined that with
    the others, it returns the result. The result here is the product of them all. Keeping the
    partial products makes this three joins a segment. A `watcher` is shown the Green functions
    after the segments that it wants.
    """

    def join(later: list[SliceProduct], earlier: list[SliceProduct]) -> list[SliceProduct]:
        return engine.join(later, earlier) if later and earlier else later or earlier

    prefix: list[SliceProduct] = []
    recorder = Recorder(engine, watcher, len(segments))
    suffixes = list(itertools.accumulate(segments[:0:-1], join, initial=prefix))
    for index, segment in enumerate(segments):
        others = join(prefix, suffixes.pop())
        circle = visit(index, others or [engine.stabilizer.identity(o.matrix) for o in segment])
        if not suffixes:
            circle = prefix = (circle if others else None) or join(segments[index], prefix)
        else:
            prefix = join(segments[index], prefix)
        if index in recorder.wanted:
            recorder.add_products(circle or join(segments[index], others))
    return prefix


def pass_slices(
    engine: Slices,
    field: Array,
    visit: Callable[[Array, OpenSlice], bool],
    watcher: Watcher | None = None,
) -> Evaluation:
    """Call `visit(values, open slice)` on each slice in turn, and evaluate the resulting field.

    `visit` may change the values in place, and returns whether it did.
    """
    matrices = engine.slice_matrices(field)

    def visit_slice(t: int, others: list[SliceProduct]) -> None:
        if visit(field[t], OpenSlice(engine, others)):
            matrices[t] = engine.transfer_matrices(engine.interaction(field[t]))

    full = pass_segments(engine, matrices, visit_slice, watcher)
    return Evaluation(engine.closed(full), full)
