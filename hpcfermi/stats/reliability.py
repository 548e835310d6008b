"""A run's verdict: which of its values pass every rule, and why the others do not."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.evidence import MIN_INDEPENDENT, Evidence, Value
from hpcfermi.stats.gamma import MIN_LENGTH, Estimate
from hpcfermi.stats.means import Mean
from hpcfermi.stats.rules.base import Rule, RunRule, ValueRule
from hpcfermi.support.declarations import named_subclasses
from hpcfermi.support.findings import Finding, warning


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
        for rule in (*run_rules, *self.value_rules):
            rule.is_at_zero = ensemble.job.theory.is_ground_state
        self._faults = [
            (rule, rule.finding(**found))
            for rule in run_rules
            for found in rule.failures(self.evidence)
        ]
        self.numbers = {name: self._judge(v) for name, v in self.evidence.numbers.items()}

    @property
    def faults(self) -> list[Finding]:
        """Those of the run as a whole."""
        return [finding for _, finding in self._faults]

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
        entry = self.evidence.entries(name).value
        return lambda index: self._judge(entry(index))

    def combination(self, name: str, number: Mean) -> Judged:
        """A mean of the entries of an array observable, with any positive weights."""
        return self._judge(self.evidence.combination(name, number))

    def all_entries(self, name: str) -> list[Judged]:
        """Every entry of an array in C order, less its quantity, which has a number for each sweep.

        A symmetry makes most entries exact copies of others, and those are judged only once.
        """
        entries, distinct, found = self.evidence.entries(name), dict[bytes, Judged](), []
        for index in np.ndindex(self.ensemble.observables[name].shape):
            if (source := entries.source(index)) not in distinct:
                distinct[source] = self._judge(entries.value(index))._replace(quantity=None)
            found.append(distinct[source])
        return found

    def findings(self) -> list[Finding]:
        """The reasons for the verdicts on `numbers`; the run's come first."""
        doubts = [
            rule.finding(names, names=", ".join(names))
            for rule in self.value_rules
            if (names := [name for name, own in self.numbers.items() if rule in own.failed])
        ]
        return [*self.faults, *self._shortness(), *doubts]

    def reasons(self, name: str, values: Sequence[Judged]) -> list[Finding]:
        """Those of the rules that a number fails, or any of these entries of an array."""
        failed = {rule for value in values for rule in value.failed}
        subject = name if name in self.numbers else f"part of {name}"
        own = [rule.finding([name], names=subject) for rule in self.value_rules if rule in failed]
        return [finding for rule, finding in self._faults if rule in failed] + own

    def _judge(self, value: Value) -> Judged:
        faults = dict.fromkeys(rule for rule, _ in self._faults if value.name not in rule.spares)
        doubts = (rule for rule in self.value_rules if rule.fails(value, self.evidence))
        return Judged(value.quantity, value.estimate, [*faults, *doubts])

    def _shortness(self) -> list[Finding]:
        """Whether the errors of the slowest value are themselves uncertain. This marks no value."""
        ensemble, length = self.ensemble, max(map(len, self.ensemble.sizes))
        times = [own.estimate.tau_int for own in self.numbers.values()]
        slowest = max(
            t or 0.5 for t in (self.evidence.diagnostics["log_weight"]["tau_int"], *times)
        )
        per_chain, in_all = slowest * MIN_INDEPENDENT, 4 * slowest * MIN_INDEPENDENT
        if length < MIN_LENGTH:
            cure = f"a chain needs {MIN_LENGTH} measurements"
            return [warning("too-short", "the run is too short for errors", cure)]
        short, cure = "the run is too short for reliable errors", "raise run.sweeps"
        if length < per_chain or ensemble.measurements < in_all:
            reason = f"{short}: {length} sweeps a chain, at tau_int = {slowest:.2g}"
            return [warning("too-short", reason, cure, link="; ")]
        return [
            warning(
                "too-short",
                f"{short} of {name}: only {count} sweeps measured it",
                cure,
                [name],
                "; ",
            )
            for name, number in ensemble.numbers.items()
            if (count := number.measured.sum()) < in_all
        ]
