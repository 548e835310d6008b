"""What a rule is: a name, a test, the reason that a user is given, and a cure."""

import abc
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

from hpcfermi.stats.evidence import Evidence, Value
from hpcfermi.support.findings import Finding, fault


class Rule:
    """The words of a rule. `reason` and `cure` may hold {fields}, for what the test has found."""

    # How JSON and the manual call it.
    name: ClassVar[str]
    reason: ClassVar[str]
    cure: ClassVar[str]
    # In place of a cure that would raise the temperature of a ground state.
    cure_at_zero: ClassVar[str] = ""
    is_at_zero = False

    def finding(self, concerns: Iterable[str] = (), /, **found: Any) -> Finding:
        """What a user is told of a failure."""
        cure = self.cure_at_zero if self.is_at_zero and self.cure_at_zero else self.cure
        return fault(self.name, self.reason.format(**found), cure.format(**found), concerns)


class RunRule(Rule, abc.ABC):
    """A run that fails one has no reliable value, but for those that the rule spares."""

    spares: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        """The fields of a finding, for each way in which the run fails."""


class ValueRule(Rule, abc.ABC):
    """A value that fails one is not reliable. The field {names} lists all that do."""

    @abc.abstractmethod
    def fails(self, value: Value, run: Evidence) -> bool:
        """Whether this value of the run does."""
