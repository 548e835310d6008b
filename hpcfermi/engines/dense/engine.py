"""The engine that holds n×n matrices, on whichever algebra it is given."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.engines.dense.correlators import displaced_sample
from hpcfermi.engines.dense.open_slice import visit_segments
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.observables.sample import Sample, Term
from hpcfermi.support.arrays import Array
from hpcfermi.theory.vertex import Vertex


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
            visit_segments(self, segments, lambda *_: None, watcher)

    def displaced(
        self, field: Array, terms: Collection[Term], mixtures: Sequence[Mixture] = ()
    ) -> Sample:
        return displaced_sample(self, field, terms, mixtures)
