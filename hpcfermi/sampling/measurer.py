"""One measurement of a chain: the reweighting factor R, and the observables.

Every slice is as good an origin of time as any other. So equal-time observables are averaged over
many, where that is cheap: best during the sweep, which passes them on ever new fields.
"""

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation
from hpcfermi.fields.chain import Origins
from hpcfermi.fields.determinants import wrapped
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue import SWEEP_COSINE, observables_of
from hpcfermi.observables.sample import MirrorImage, Sample, Wanted
from hpcfermi.observables.variance import adds_mirror_image
from hpcfermi.support.arrays import Array


class Measurer:
    """Measures the theory's observables and any `own` ones.

    `full` is the engine of the measured theory, whichever vertex the chains sample.
    """

    def __init__(self, full: Engine, own: Sequence[Observable] = ()) -> None:
        self.engine, self.theory = full, full.theory
        observables = [*observables_of(full), *own]
        self._equal_time = [o for o in observables if not o.needs_two_times]
        self._displaced = [o for o in observables if o.needs_two_times]
        mirrored = adds_mirror_image(self.theory)
        self._mirrored = [o for o in observables if mirrored and o.level == "basic"]

    def watcher(self, field: Array, origins: Origins) -> "Tally | None":
        """What a sweep is to show its Green functions to, as it changes the field."""
        return Tally(self, field, origins.computed, origins.at_hand) if self._equal_time else None

    def measure(
        self,
        field: Array,
        evaluation: Evaluation,
        log_weight: float,
        origins: int = 1,
        tally: "Tally | None" = None,
    ) -> dict[str, Any]:
        """The series to store, given that engine's evaluation and the sampled log W.

        `tally` watched the sweep. If it saw nothing, the final field is measured at these origins.
        """
        log_r = self.log_product(field, evaluation.determinants.log_product) - log_weight
        record = {
            "log_abs_r": log_r.real,
            "arg_r": log_r.imag,
            "log_weight": log_weight,
            "field_mean": field.mean(),
        }
        phase = cmath.exp(1j * log_r.imag)
        values = self.time_displaced(field, self.engine.correlator_origins)
        values |= self.engine.own_series(field)
        if tally and tally.count:
            record |= {name: v.real * math.exp(-log_r.real) for name, v in tally.means().items()}
        else:
            values |= self.equal_time(field, evaluation, origins)
            if tally:
                # The chains of a run must store the same series, whichever update each has chosen.
                values[SWEEP_COSINE] = 1.0
        return record | {
            name: np.array(phase * value).real.copy() for name, value in values.items()
        }

    def log_product(self, field: Array, log_determinants: complex) -> complex:
        """log of a field's true weight: its determinants, and the phase that a shift adds."""
        shift = self.theory.interaction.shift
        return wrapped(log_determinants - 1j * shift * field.sum()) if shift else log_determinants

    def equal_time(self, field: Array, evaluation: Evaluation, origins: int = 1) -> dict[str, Any]:
        """Those series on one field, complex in general."""
        tally = Tally(self, None, origins, origins)
        if self._equal_time:
            self.engine.observe(field, evaluation, min(origins, len(field)), tally)
        return tally.means()

    def time_displaced(self, field: Array, origins: int = 1) -> dict[str, Any]:
        """The series between two times, on one field; complex in general."""
        if not self._displaced:
            return {}
        terms = dict.fromkeys(term for own in self._displaced for term in own.terms)
        averaged = dict.fromkeys(term for own in self._displaced for term in own.averaged_terms)
        sample = self.engine.displaced(field, Wanted(terms, averaged, origins))
        values = _estimates(self._displaced, sample)
        # An equal-time estimator gives its one origin an axis.
        own = {o.name: o.shape for o in self._displaced if o.name in values}
        return values | {name: np.reshape(values[name], shape) for name, shape in own.items()}

    def estimate(self, sample: Sample) -> dict[str, Array]:
        """The equal-time series, at each origin of the sample."""
        values = _estimates(self._equal_time, sample)
        images = _estimates(self._mirrored, MirrorImage(sample)) if self._mirrored else {}
        return values | {name: (values[name] + image) / 2 for name, image in images.items()}


def _estimates(observables: Sequence[Observable], sample: Sample) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for observable in observables:
        value = observable.estimate(sample)
        values |= value if isinstance(value, dict) else {observable.name: value}
    if sample.draw_term and (like := [own for own in observables if own.pairs_like_spins]):
        term, factor = sample.draw_term()
        values |= {
            n: (1 - factor) * values[n] + factor * v for n, v in _estimates(like, term).items()
        }
    return values


class Tally:
    """A `Watcher` that averages the equal-time series over the origins that it is shown.

    Given the `field` that a sweep is changing, it weights each origin with the R of that moment,
    since the sign may turn within a sweep. Without one, the plain mean is taken.
    """

    def __init__(
        self, measurer: Measurer, field: Array | None, computed: int, at_hand: int
    ) -> None:
        self._measurer, self._field, self._origins = measurer, field, (computed, at_hand)
        self.reset()

    def reset(self) -> None:
        # The origins in each zone; and by zone and name, the sums.
        self._counts = Counter[str]()
        self._sums: dict[tuple[str, str], Any] = {}

    @property
    def count(self) -> int:
        """The origins that it has seen."""
        return self._counts[""]

    def wanted(self, count: int, at_hand: bool = False) -> set[int]:
        origins = min(self._origins[at_hand], count)
        return {(step + 1) * count // origins - 1 for step in range(origins)}

    def factor(self, log_product: complex) -> complex:
        """R at this moment of the sweep, which samples the measured theory."""
        if self._field is None:
            return 1.0
        phase = cmath.exp(1j * self._measurer.log_product(self._field, log_product).imag)
        return (
            phase / abs(phase.real)
            if self._measurer.theory.ensemble.weight == "abs-real"
            else phase
        )

    def see(self, sample: Sample, factors: Sequence[complex]) -> None:
        self.add(sample.zone, self._measurer.estimate(sample), factors)

    def add(self, zone: str, values: dict[str, Array], factors: Sequence[complex]) -> None:
        self._counts[zone] += len(factors)
        if self._field is not None:
            values[SWEEP_COSINE] = np.ones(len(factors))
        for name, value in values.items():
            self._sums[zone, name] = (
                self._sums.get((zone, name), 0) + (value.T @ np.array(factors)).T
            )

    def means(self) -> dict[str, Any]:
        """Each series' mean over the origins, times R if that was asked for."""
        return {zone + name: own / self._counts[zone] for (zone, name), own in self._sums.items()}
