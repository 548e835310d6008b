"""One measurement of a chain: the reweighting factor R, and the observables.

Every slice is as good an origin of time as any other. So equal-time observables are averaged over
many, where that is cheap: best during the sweep, which passes them on ever new fields.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines import cost
from hpcfermi.engines.bases import Basis, EngineBasis
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.greens import displaced_greens
from hpcfermi.engines.open_slice import visit_segments
from hpcfermi.model.determinants import wrapped
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue import SWEEP_COSINE, observables_of
from hpcfermi.observables.correlators import Correlators
from hpcfermi.observables.sample import MirrorImage, Sample
from hpcfermi.observables.variance import adds_mirror_image, best_origins, distinct_origins

# Green functions are measured in stacks, to spare Python's time; these still fit a core's cache.
_STACK_ENTRIES = 1 << 17
# The work in measuring one species' Green function, counted in n×n products.
_READING_PRODUCTS = 2.5


class Measurer:
    """Measures the job's observables and any `own` ones.

    `full` is the engine of the full vertex, whichever vertex the chains sample.
    """

    def __init__(self, full: Engine, own: Sequence[Observable] = ()) -> None:
        self.engine, self.basis, job = full, EngineBasis(full), full.theory.job
        observables = [*observables_of(job), *own]
        self._equal_time = [o for o in observables if o.level != "all"]
        self._displaced = [o for o in observables if o.level == "all"]
        self._mirrored = adds_mirror_image(job)
        # All layouts must measure at the same origins, so their costs are those of one rank.
        self._one_rank = job.on_one_rank
        self._setup_products = cost.determinant_products(self._one_rank)
        joins = 1 if cost.stable_product_count(self._one_rank) == 1 else 4
        self._join_products = cost.species(job) * joins
        self._origin_products = self._join_products + (1 + _READING_PRODUCTS) * cost.species(job)

    def watcher(self, field: Array, sweep_products: float) -> "Tally | None":
        """What a sweep of this cost is to show its Green functions to, as it changes the field."""
        if not self._equal_time:
            return None
        costs = self._origin_products, _READING_PRODUCTS * len(self.engine.stencils)
        most = distinct_origins(self._one_rank)
        computed, at_hand = (best_origins(sweep_products, 0, each, most) for each in costs)
        return Tally(self, field, computed, at_hand)

    def measure(
        self,
        field: Array,
        evaluation: Evaluation,
        log_weight: float,
        sweep_products: float = 0.0,
        tally: "Tally | None" = None,
    ) -> dict[str, Any]:
        """The series of docs/runs.md, given the full vertex's evaluation and the sampled log W.

        `tally` watched the sweep. If it saw nothing, the final field is measured.
        """
        log_r = self.log_product(field, evaluation.determinants.log_product) - log_weight
        record = {
            "log_abs_r": log_r.real,
            "arg_r": log_r.imag,
            "log_weight": log_weight,
            "field_mean": field.mean(),
        }
        phase, values = cmath.exp(1j * log_r.imag), self.time_displaced(field)
        if tally and tally.count:
            record |= {name: v.real * math.exp(-log_r.real) for name, v in tally.means().items()}
        else:
            values |= self.equal_time(field, evaluation, sweep_products)
            if tally:
                # The chains of a run must store the same series, whichever update each has chosen.
                values[SWEEP_COSINE] = 1.0
        return record | {
            name: np.array(phase * value).real.copy() for name, value in values.items()
        }

    def log_product(self, field: Array, log_determinants: complex) -> complex:
        """log of a field's true weight: its determinants, and the phase that a shift adds."""
        shift = self.engine.theory.job.shift
        return wrapped(log_determinants - 1j * shift * field.sum()) if shift else log_determinants

    def equal_time(
        self, field: Array, evaluation: Evaluation, sweep_products: float = 0.0
    ) -> dict[str, Any]:
        """Those series on one field, complex in general, from the origins that are worth it."""
        if not self._equal_time:
            return {}
        engine, setup = self.engine, self._setup_products
        each = self._origin_products + 3 * self._join_products
        count = best_origins(sweep_products or 1.0, setup, each, len(field))
        tally = Tally(self, None, count, count)
        if count == 1:
            full = evaluation.full_products or engine.multiply_slices(field)
            tally.see([engine.stabilizer.fold(product).matrix for product in full], 0j)
        else:
            segments = engine.multiply_each(np.array_split(field, count))
            visit_segments(engine, segments, lambda *_: None, tally)
        return tally.means()

    def time_displaced(self, field: Array) -> dict[str, Any]:
        """The series that `measure = "all"` adds, on one field; complex in general."""
        if not self._displaced:
            return {}
        terms = self._correlators(displaced_greens(self.engine, field))
        sample = Sample(self.engine, self.basis, [], lambda: terms)
        return _estimates(self._displaced, sample)

    def estimate(self, basis: Basis, stacks: list[Array]) -> dict[str, Array]:
        """The equal-time series, at each origin of the stacks."""
        sample = Sample(self.engine, basis, stacks)
        values = _estimates(self._equal_time, sample)
        if not self._mirrored:
            return values
        images = _estimates(self._equal_time, MirrorImage(sample))
        return {name: (value + images[name]) / 2 for name, value in values.items()}

    @cached_property
    def _correlators(self) -> Correlators:
        return Correlators(self.engine)


def _estimates(observables: Sequence[Observable], sample: Sample) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for observable in observables:
        value = observable.estimate(sample)
        values |= value if isinstance(value, dict) else {observable.name: value}
    return values


class Tally:
    """A `Watcher` that averages the equal-time series over the origins that it is shown.

    Given the `field` that a sweep is changing, it weights each origin with the R of that moment,
    since the sign may turn within a sweep. Without one, the plain mean is taken.
    """

    def __init__(
        self, measurer: Measurer, field: Array | None, computed: int, at_hand: int
    ) -> None:
        self._measurer, self._field = measurer, field
        # How many origins to take if their Green functions must be computed, and if not.
        self._origins = computed, at_hand
        self._job = measurer.engine.theory.job
        self._stacks: list[Array] = []
        self.reset()

    def reset(self) -> None:
        self.count = 0
        self._sums: dict[str, Any] = {}
        self._factors: list[complex] = []

    def wanted(self, count: int, at_hand: bool = False) -> set[int]:
        origins = min(self._origins[at_hand], count)
        return {(step + 1) * count // origins - 1 for step in range(origins)}

    def see(self, greens: list[Array], log_product: complex, basis: Basis | None = None) -> None:
        if not self._stacks:
            depth = min(max(_STACK_ENTRIES // self._job.modes**2, 1), max(self._origins))
            self._stacks = [np.empty((depth, *green.shape), green.dtype) for green in greens]
        for stack, green in zip(self._stacks, greens, strict=True):
            stack[len(self._factors)] = green
        self._basis = basis or self._measurer.basis
        self._factors.append(self._factor(log_product))
        self.count += 1
        if len(self._factors) == len(self._stacks[0]):
            self._measure_stacks()

    def _factor(self, log_product: complex) -> complex:
        """R at this moment of the sweep, which samples the full vertex."""
        if self._field is None:
            return 1.0
        phase = cmath.exp(1j * self._measurer.log_product(self._field, log_product).imag)
        return phase / abs(phase.real) if self._job.ensemble.weight == "abs-real" else phase

    def _measure_stacks(self) -> None:
        factors, self._factors = np.array(self._factors), []
        values = self._measurer.estimate(self._basis, [s[: len(factors)] for s in self._stacks])
        if self._field is not None:
            values[SWEEP_COSINE] = np.ones(len(factors))
        for name, value in values.items():
            self._sums[name] = self._sums.get(name, 0) + (value.T @ factors).T

    def means(self) -> dict[str, Any]:
        """Each series' mean over the origins, times R if that was asked for."""
        if self._factors:
            self._measure_stacks()
        return {name: total / self.count for name, total in self._sums.items()}
