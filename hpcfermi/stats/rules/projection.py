"""Rules on whether a projection has reached the ground state."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hpcfermi.stats.evidence import Evidence, Value
from hpcfermi.stats.rules.base import RunRule, ValueRule
from hpcfermi.support.findings import Finding


class TrialState(RunRule):
    """A projection keeps the symmetries of its trial state, and a rival with others lies lower."""

    name = "trial-state"
    reason = "this is not the ground state, since a trial state of another symmetry leads lower"
    cure = "run anew with ensemble.orbitals = {orbitals}"
    spares = ("reweighting", "average_phase")

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        if run.projection and (better := run.projection.rivals.better):
            yield {"orbitals": better}


class ShortProjection(ValueRule):
    """What excited states leave in it is seen, and exceeds its error bar; or a rival is mixed in.

    An entry of an array fails with the numbers: with those of pairs, if it is about pairs.
    """

    name = "short-projection"
    reason = "the projection is too short to remove excited states from {names}"
    cure = "run anew with time.projection = {length:g}"
    _length = 0.0

    def fails(self, value: Value, run: Evidence) -> bool:
        if not (run.projection and value.observable):
            return False
        self._length, pairs = 2 * run.projection.length, value.observable.spans_pairs
        if needed := run.projection.rivals.needed:
            self._length = float(f"{max(needed, self._length):.2g}")
            return value.moves
        if value.name in run.numbers:
            return _is_left(value.name, run)
        observables = run.ensemble.observables
        names = (
            name for name in run.projection.leftovers if pairs >= observables[name].spans_pairs
        )
        return any(_is_left(name, run) for name in names)

    def finding(self, concerns: Iterable[str] = (), /, **found: object) -> Finding:
        return super().finding(concerns, length=self._length, **found)


def _is_left(name: str, run: Evidence) -> bool:
    assert run.projection
    left, error = run.projection.leftovers[name], run.numbers[name].estimate.error
    return left.is_seen and error is not None and left.size > 2 * error
