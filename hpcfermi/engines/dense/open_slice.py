"""The determinants as a function of one time slice, with all the others held fixed."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.algebra import add_diagonal, add_operator, on_left
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.segments import Products, Segments
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.determinants import Determinants
from hpcfermi.support.arrays import Array


class OpenSlice:
    """A field of which one slice is left open, so that trying a value costs one n×n determinant.

    For each species det M ∝ det(X + Y·Z), where Y belongs to the open slice, and X and Z follow
    from `others`: the product of all the other slices, beginning with the next one.
    """

    def __init__(self, engine: Slices, others: Sequence[SliceProduct]) -> None:
        self._engine, self._others = engine, others
        self._plain = engine.theory.is_diagonal and not any(product.folded for product in others)

    @functools.cached_property
    def _free(self) -> list[Array]:
        """X for each species."""
        return self._matrices(None)

    @functools.cached_property
    def _sources(self) -> list[Array]:
        """Z for each species."""
        pairs = zip(self._engine.stencils, self._others, strict=True)
        return [self._linked(s.sign * s.s_next, s.sign * s.s_now, product) for s, product in pairs]

    def _linked(self, after: Array, now: Array, product: SliceProduct) -> Array:
        """after·ψ_{t+1} + now·ψ_t. Going round the circle from ψ_{t+1} = Q·u gives ψ_t = −N·u."""
        algebra = self._engine.algebra
        if not product.folded:
            return add_operator(on_left(algebra, -now, product.matrix), algebra.rows, after)
        start, end = self._engine.stabilizer.fraction(product)
        return on_left(algebra, after, start) - on_left(algebra, now, end)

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
        return list(map(algebra.product, self._sources, inverses)), self._total(log_dets)

    def _matrices(self, interaction: Array | None) -> list[Array]:
        """X + Y·Z for each species."""
        if interaction is None:
            pairs = zip(self._engine.stencils, self._others, strict=True)
            return [self._linked(s.d_next, s.d_now, product) for s, product in pairs]
        product = self._engine.algebra.product
        return [product(interaction, z) + x for x, z in zip(self._free, self._sources, strict=True)]

    def _total(self, log_dets: Sequence[complex]) -> Determinants:
        """Both determinants, from each species' log det(X + Y·Z)."""
        pairs = zip(self._others, log_dets, strict=True)
        return self._engine.determinants([others.log_det + log_det for others, log_det in pairs])


class Change(NamedTuple):
    """The products of a segment's new values: its own, and perhaps that with all the others."""

    own: Products
    circle: Products | None = None


def pass_segments(
    engine: Slices,
    segments: Segments,
    visit: Callable[[int, Products], Change | None],
    watcher: Watcher | None = None,
) -> Products:
    """Call `visit(index, product of the other segments)` on each segment of time in turn.

    `visit` may change that segment's values. The result is the product of them all. With partial
    products this takes three joins a segment. A `watcher` is shown the Green functions after the
    segments that it wants.
    """
    recorder, later_ones = Recorder(engine, watcher, len(segments)), segments.later_ones()

    def step(index: int, earlier: Products) -> Products:
        """The product up to this segment, once it has been visited."""
        others = segments.join(earlier, next(later_ones))
        change = visit(index, others or [engine.stabilizer.identity(o.matrix) for o in segments[0]])
        own, circle = change or Change(segments[index])
        segments.replace(index, own)
        is_last = index + 1 == len(segments)
        if is_last or index in recorder.wanted:
            circle = (circle if others else None) or segments.join(own, others)
        del others
        if circle and index in recorder.wanted:
            recorder.add_products(circle)
        return circle if circle and is_last else segments.join(own, earlier)

    products: Products = []
    for index in range(len(segments)):
        products = step(index, products)
    return products


def pass_slices(
    engine: Slices,
    field: Array,
    visit: Callable[[Array, OpenSlice], bool],
    watcher: Watcher | None = None,
) -> Evaluation:
    """Call `visit(values, open slice)` on each slice in turn, and evaluate the resulting field.

    `visit` may change the values in place, and returns whether it did.
    """

    def visit_slice(t: int, others: Products) -> Change | None:
        changed = visit(field[t], OpenSlice(engine, others))
        return Change(engine.multiply_slices(field[t : t + 1])) if changed else None

    full = pass_segments(engine, Segments(engine, field, len(field)), visit_slice, watcher)
    return Evaluation(engine.closed(full), full)
