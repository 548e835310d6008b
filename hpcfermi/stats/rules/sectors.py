"""Rules on conserved quantities. A cold chain seldom passes from one value of N to another."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpcfermi.stats.evidence import Evidence, Value
from hpcfermi.stats.rules.base import RunRule, ValueRule

_LONGER = "raise run.sweeps, or time.temperature if a run ten times as long is no better"


class OneSector(RunRule):
    """The chains keep one value of a conserved quantity, and it may not be the right one."""

    name = "one-sector"
    reason = "the chains stay in one sector, at {name} = {value:.3g}, which may be the wrong one"
    cure = "raise time.temperature"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        for name, value in run.numbers.items():
            stays = value.is_frozen or value.is_rare
            if stays and value.observable and value.observable.shows_trap(value.series):
                yield {"name": name, "value": np.median(value.series)}


class BelowGap(RunRule):
    """In a Mott insulator the number of exchanges of moments takes about a hundred sweeps to
    change, and tau_int does not show that until the run is many times as long."""

    name = "below-gap"
    reason = "far below a gap, chains have slow modes that a short run does not show"
    cure = "raise run.sweeps for at least {needed} measurements"
    needed = 1000

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        gapped = any(
            observable.shows_gap(value.estimate.value, variance.estimate.value)
            for observable, value, variance in run.conserved
        )
        if gapped and run.ensemble.measurements < self.needed:
            yield {"needed": self.needed}


class Unvisited(ValueRule):
    """A variance of N or N↑ − N↓ is so small that the run can hold few visits to another sector.

    Such visits may make up most of its true value, though the series shows only a harmless tremor.
    """

    name = "unvisited"
    reason = "the run is too short to reach the rare sectors that make up {names}"
    cure = _LONGER

    def fails(self, value: Value, run: Evidence) -> bool:
        series = set(value.observable.series if value.observable else ())
        return bool(value.estimate.error) and any(series & {*o.series} for o in run.unvisited)


class MissedSectors(ValueRule):
    """Every value depends on N, so the chains must have sampled N well.

    The value's own series cannot show that: its noise hides the few visits to another N, and one
    that was never reached leaves no trace.
    """

    name = "missed-sectors"
    reason = "the number of particles changes too seldom to trust what depends on it, {names}"
    cure = _LONGER
    # A fast value's error misses the slow part that it has from N, until N has so many samples.
    needed = 40

    def fails(self, value: Value, run: Evidence) -> bool:
        poor = [
            own
            for _, own, variance in run.conserved
            if own.is_rare or own.is_slow(self.needed) or variance.observable in run.unvisited
        ]
        return bool(poor) and value not in poor and bool(value.estimate.error)
