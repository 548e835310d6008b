"""The one kind of thing that a user is warned of, about a job, a run, a value or a fit."""

import enum
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any


class Severity(enum.IntEnum):
    """What a finding does to the values that it concerns."""

    # Their error bars hold, but the job may be far from the physics that is wanted.
    CAUTION = 1
    # Something is missing or uncertain, but no value is marked.
    WARNING = 2
    # They are not reliable.
    FAULT = 3


@dataclass(frozen=True)
class Finding:
    """As text it is the sentence for the user. Code asks its fields, and never reads that."""

    # How JSON and the manual call this kind of finding.
    code: str
    severity: Severity
    reason: str
    cure: str = ""
    # The names of the observables that it is about; none for a whole job, run or scan.
    concerns: tuple[str, ...] = ()
    # What stands between the reason and the cure in the sentence.
    link: str = ": "

    def __str__(self) -> str:
        return self.reason + self.link + self.cure if self.cure else self.reason

    def at(self, place: str) -> "Finding":
        """The same, for a reader who must be told which run, point or curve is meant."""
        return replace(self, reason=f"{place}: {self.reason}")

    def naming(self, names: Iterable[str]) -> "Finding":
        """The same about these observables, which are listed where the reason has {names}."""
        own = tuple(names)
        return replace(self, reason=self.reason.format(names=", ".join(own)), concerns=own)

    def as_json(self) -> dict[str, Any]:
        """An entry of a document's `findings`."""
        return {
            "code": self.code,
            "severity": self.severity.name.lower(),
            "concerns": list(self.concerns),
            "reason": self.reason,
            "cure": self.cure,
        }


def caution(code: str, reason: str, cure: str = "") -> Finding:
    """A reason to doubt the physics of a job that runs."""
    return Finding(code, Severity.CAUTION, reason, cure)


def warning(
    code: str, reason: str, cure: str = "", concerns: Iterable[str] = (), link: str = ": "
) -> Finding:
    """Something that is missing or uncertain, and marks no value."""
    return Finding(code, Severity.WARNING, reason, cure, tuple(concerns), link)


def fault(code: str, reason: str, cure: str = "", concerns: Iterable[str] = ()) -> Finding:
    """A reason why values are not reliable. Its code is among their `failed_rules`."""
    return Finding(code, Severity.FAULT, reason, cure, tuple(concerns))


def listed(findings: Iterable[Finding]) -> dict[str, Any]:
    """The part of a document that has these. They stay `Finding`s until it leaves the package."""
    own = list(findings)
    return {
        "warnings": [str(finding) for finding in own],
        "cautions": [str(finding) for finding in own if finding.severity is Severity.CAUTION],
        "findings": own,
    }


def plain(document: Any) -> Any:
    """A document as a script gets it, with a dictionary for each finding."""
    if isinstance(document, dict):
        return {key: plain(entry) for key, entry in document.items()}
    if isinstance(document, list):
        return [plain(entry) for entry in document]
    return document.as_json() if isinstance(document, Finding) else document


def in_one_line(findings: Iterable[Finding]) -> str:
    """For the message of an exception."""
    return "; ".join(map(str, findings))


def gathered_cautions(by_point: Mapping[str, Iterable[Finding]]) -> Iterator[Finding]:
    """Each kind of caution in a scan once, in the words of the last point that has it."""
    kinds: dict[str, list[tuple[str, Finding]]] = {}
    for name, findings in by_point.items():
        for finding in findings:
            if finding.severity is Severity.CAUTION:
                kinds.setdefault(finding.code, []).append((name, finding))
    for *others, (name, finding) in kinds.values():
        yield finding.at(name + f", and alike at {len(others)} other point(s)" * bool(others))
