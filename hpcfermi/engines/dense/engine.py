"""The engine that holds n×n matrices, on whichever algebra it is given."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, OpenPart, SiteOffers, Watcher
from hpcfermi.engines.dense.correlators import displaced_sample
from hpcfermi.engines.dense.open_parts import SegmentPart, SlicePart
from hpcfermi.engines.dense.open_slice import OpenSlice, pass_segments, pass_slices
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.site_pass import SitePass
from hpcfermi.engines.dense.site_stretches import StretchPass
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.engines.dense.two_times import origin_count
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.observables.sample import Sample, Wanted
from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Vertex
from hpcfermi.theory.symmetry import has_gentle_slices


class DenseEngine(Slices, Engine):
    """The `local` engine when given LAPACK's algebra, and the base of the others."""

    @property
    def growth_limit(self) -> float:
        return self.stabilizer.growth_limit

    @growth_limit.setter
    def growth_limit(self, limit: float) -> None:
        self.stabilizer.growth_limit = limit

    @property
    def vertex_share(self) -> tuple[Vertex, slice, Callable[[Array], Array]]:
        return self.vertex, self.algebra.rows, self.algebra.total

    def evaluate(self, field: Array) -> Evaluation:
        full = self.multiply_slices(field)
        return Evaluation(self.closed(full), full, len(field) / max(own.pieces for own in full))

    def observe(
        self, field: Array, evaluation: Evaluation | None, count: int, watcher: Watcher
    ) -> None:
        if count == 1:
            full = (evaluation and evaluation.full_products) or self.multiply_slices(field)
            Recorder(self, watcher, 1).add_products(full)
        else:
            segments = self.multiply_each(np.array_split(field, count))
            pass_segments(self, segments, lambda *_: None, watcher)

    @property
    def correlator_origins(self) -> int:
        return origin_count(self.theory)

    def displaced(self, field: Array, wanted: Wanted, mixtures: Sequence[Mixture] = ()) -> Sample:
        return displaced_sample(self, field, wanted, mixtures)

    def in_segments(self, field: Array, count: int, current: Evaluation | None) -> Evaluation:
        if current and len(current.segment_products) == count:
            return current
        products = self.multiply_each(np.array_split(field, count))
        full = functools.reduce(lambda past, own: self.join(own, past), products)
        return Evaluation(self.closed(full), full, segment_products=products)

    def visit_segments(
        self,
        field: Array,
        current: Evaluation,
        visit: Callable[[OpenPart], None],
        watcher: Watcher | None,
    ) -> Evaluation:
        products = list(current.segment_products)
        segments = np.array_split(field, len(products))

        def open_segment(index: int, others: list[SliceProduct]) -> list[SliceProduct] | None:
            visit(part := SegmentPart(self, segments[index], others))
            if not part.accepted:
                return None
            products[index], circle = part.accepted
            return circle

        full = pass_segments(self, products, open_segment, watcher)
        return Evaluation(self.closed(full), full, segment_products=products)

    def visit_slices(
        self, field: Array, visit: Callable[[OpenPart], None], watcher: Watcher | None = None
    ) -> Evaluation:
        def open_slice(values: Array, opened: OpenSlice) -> bool:
            visit(part := SlicePart(self, values, opened))
            return part.changed

        return pass_slices(self, field, open_slice, watcher)

    @functools.cached_property
    def _site_pass(self) -> SitePass:
        return (StretchPass if has_gentle_slices(self.theory) else SitePass)(self)

    def try_sites(
        self,
        chain: ChainState,
        current: Evaluation | None,
        offers: SiteOffers,
        watcher: Watcher | None,
    ) -> tuple[Evaluation, float]:
        return self._site_pass.sweep(chain.field, current, offers, watcher)

    def evaluate_for_sites(self, field: Array) -> Evaluation:
        own = self._site_pass
        return own.evaluate(field) if isinstance(own, StretchPass) else self.evaluate(field)
