"""Rules on the coherence of pairs over a distance, which rare fields carry."""

from collections.abc import Iterable

from hpcfermi.fields.pairs import measurements_for_coherence
from hpcfermi.stats.evidence import Evidence, Value
from hpcfermi.stats.rules.base import ValueRule
from hpcfermi.support.findings import Finding

# No run is advised to be longer.
_WITHIN_REACH = 1e6


class TightPairs(ValueRule):
    """The run is too short to have met the fields that hold a tight pair in two places."""

    name = "tight-pairs"
    reason = "the pairs are so tightly bound that the run misses the fields which carry {names}"
    cure = "{advice}"

    # The measurements that the run needs, once a value has asked.
    _needed = 0.0

    def fails(self, value: Value, run: Evidence) -> bool:
        if not (value.observable and value.observable.spans_pairs):
            return False
        self._needed = self._needed or _needed(run)
        return run.ensemble.measurements < self._needed

    def finding(self, concerns: Iterable[str] = (), /, **found: object) -> Finding:
        advice = (
            f"raise run.sweeps for about {float(f'{1.05 * self._needed:.2g}'):.0f} measurements"
        )
        if self._needed > _WITHIN_REACH:
            advice = "no run of a useful length has them, but the other values do not need them"
        return super().finding(concerns, advice=advice, **found)


def _needed(run: Evidence) -> float:
    job = run.ensemble.job
    pairs = (
        min(job.theory.numbers)
        if job.theory.numbers
        else run.numbers["filling"].estimate.value * job.theory.modes / 2
    )
    return measurements_for_coherence(job.theory, pairs)


class RarePairs(ValueRule):
    """The condensate fraction is `rare`. The fields that it lacks would change every momentum."""

    name = "rare-pairs"
    reason = "a few rare fields carry the condensate, and so may be missing from {names}"
    cure = "raise run.sweeps"

    def fails(self, value: Value, run: Evidence) -> bool:
        condensate = run.numbers.get("condensate_fraction")
        concerned = value.name in ("pair_distribution", "pair_structure")
        return concerned and condensate is not None and condensate.is_rare
