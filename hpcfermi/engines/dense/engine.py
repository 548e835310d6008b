"""The engine that holds n×n matrices, on whichever algebra it is given."""

import functools
from collections.abc import Callable, Sequence

from hpcfermi.engines.base import Engine, Evaluation, OpenPart, SiteOffers, Watcher
from hpcfermi.engines.dense.correlators import displaced_sample
from hpcfermi.engines.dense.open_parts import SegmentPart, SlicePart
from hpcfermi.engines.dense.open_slice import Change, OpenSlice, pass_segments, pass_slices
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.segments import Products, Segments, keeps_between_sweeps, room_for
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

    @property
    def room_for_products(self) -> int:
        room = room_for(self.theory, self.real_basis, len(self.stencils))
        return min(room, super().room_for_products)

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
            pass_segments(self, Segments(self, field, count), lambda *_: None, watcher)

    @property
    def correlator_origins(self) -> int:
        return origin_count(self.theory)

    def displaced(self, field: Array, wanted: Wanted, mixtures: Sequence[Mixture] = ()) -> Sample:
        return displaced_sample(self, field, wanted, mixtures)

    def in_segments(self, field: Array, count: int, current: Evaluation | None) -> Evaluation:
        if current and len(current.segment_products) == count:
            return current
        segments = Segments(self, field, count)
        full = segments.whole()
        # `visit_segments` has no use for the product of them all.
        return Evaluation(self.closed(full), segment_products=segments.kept)

    def visit_segments(
        self,
        field: Array,
        current: Evaluation,
        visit: Callable[[OpenPart], None],
        watcher: Watcher | None,
    ) -> Evaluation:
        kept = current.segment_products
        assert isinstance(kept, list)
        segments = Segments(self, field, len(kept), kept)

        def open_segment(index: int, others: Products) -> Change | None:
            visit(part := SegmentPart(self, segments.values[index], others))
            return part.accepted

        full = pass_segments(self, segments, open_segment, watcher)
        if not keeps_between_sweeps(self, self.real_basis):
            kept.clear()
        return Evaluation(self.closed(full), full, segment_products=kept)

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
