"""A run's verdict: which of its values pass every rule, and why the others do not."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.evidence import MIN_INDEPENDENT, Evidence, Value
from hpcfermi.stats.gamma import MIN_LENGTH, Estimate
from hpcfermi.stats.rules.base import Rule, RunRule, ValueRule
from hpcfermi.support.declarations import named_subclasses


class Judged(NamedTuple):
    """A number, an entry of an array, or the mean of several entries, with its verdict."""

    # As `Ensemble.with_errors` gives it.
    quantity: Any
    estimate: Estimate
    # The rules that it fails, those of the whole run first.
    failed: list[Rule]

    @property
    def reliable(self) -> bool:
        """Whether its error bar can be believed."""
        return not self.failed and math.isfinite(self.estimate.value)


class Reliability:
    """Applies every rule to an ensemble that has measurements."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.evidence = ensemble, Evidence(ensemble)
        run_rules: list[RunRule] = [kind() for kind in named_subclasses(RunRule).values()]
        self.value_rules: list[ValueRule] = [k() for k in named_subclasses(ValueRule).values()]
        self._faults = [
            (rule, rule.warning(**found))
            for rule in run_rules
            for found in rule.failures(self.evidence)
        ]
        self.numbers = {name: self._judge(v) for name, v in self.evidence.numbers.items()}

    @property
    def sound(self) -> bool:
        """Whether the run as a whole passes."""
        return not self._faults

    @property
    def density(self) -> float | None:
        """The measured density of a gas, if it is reliable."""
        found = self.numbers.get("density")
        known = found and found.reliable and found.estimate.value > 0
        return found.estimate.value if found and known else None

    def entries(self, name: str) -> Callable[[Any], Judged]:
        """For an array observable, a function that gives and judges what an index selects."""
        entry = self.evidence.entries(name)
        return lambda index: self._judge(entry(index))

    def warnings(self) -> list[str]:
        """The reasons for the verdicts on `numbers`, each with its cure; the run's come first."""
        doubts = [
            rule.warning(names=", ".join(names))
            for rule in self.value_rules
            if (names := [name for name, own in self.numbers.items() if rule in own.failed])
        ]
        return [*(warning for _, warning in self._faults), *self._length_warnings(), *doubts]

    def reasons(self, values: Sequence[Judged], subject: str) -> list[str]:
        """The warnings of the rules that any of these values fails, calling them `subject`."""
        failed = {rule for value in values for rule in value.failed}
        own = [rule.warning(names=subject) for rule in self.value_rules if rule in failed]
        return [warning for rule, warning in self._faults if rule in failed] + own

    def _judge(self, value: Value) -> Judged:
        faults = dict.fromkeys(rule for rule, _ in self._faults if value.name not in rule.spares)
        doubts = (rule for rule in self.value_rules if rule.fails(value, self.evidence))
        return Judged(value.quantity, value.estimate, [*faults, *doubts])

    def _length_warnings(self) -> list[str]:
        """Whether the errors of the slowest value are themselves uncertain. This marks no value."""
        ensemble, length = self.ensemble, max(map(len, self.ensemble.sizes))
        times = [own.estimate.tau_int for own in self.numbers.values()]
        slowest = max(
            t or 0.5 for t in (self.evidence.diagnostics["log_weight"]["tau_int"], *times)
        )
        per_chain, in_all = slowest * MIN_INDEPENDENT, 4 * slowest * MIN_INDEPENDENT
        if length < MIN_LENGTH:
            return [f"the run is too short for errors: a chain needs {MIN_LENGTH} measurements"]
        if length < per_chain or ensemble.measurements < in_all:
            return [
                f"the run is too short for reliable errors: {length} sweeps a chain, at tau_int = "
                f"{slowest:.2g}; raise run.sweeps"
            ]
        return [
            f"the run is too short for reliable errors of {name}: only {count} sweeps measured it; "
            "raise run.sweeps"
            for name, number in ensemble.numbers.items()
            if (count := number.measured.sum()) < in_all
        ]
