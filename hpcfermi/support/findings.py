"""The one kind of thing that a user is warned of, about a job, a run, a value or a fit."""

import enum
from dataclasses import dataclass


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

    def __str__(self) -> str:
        return f"{self.reason}: {self.cure}" if self.cure else self.reason


def caution(code: str, reason: str, cure: str = "") -> Finding:
    """A reason to doubt the physics of a job that runs."""
    return Finding(code, Severity.CAUTION, reason, cure)
