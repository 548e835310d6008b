"""The one line that tells a reader of the report whether to trust a run or a scan."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from hpcfermi.scans.summary import ANALYSES
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.findings import Severity


class Verdict(NamedTuple):
    """How far the results can be trusted, and the first reason for that."""

    level: Literal["sound", "doubtful", "unsound"]
    reason: str

    @property
    def headline(self) -> str:
        """The level in words."""
        words = {"sound": "Reliable", "doubtful": "Use with care", "unsound": "Not reliable"}
        return words[self.level]


def run_verdict(summary: Mapping[str, Any], reliability: Reliability | None) -> Verdict:
    """`reliability` is None for a run without measurements."""
    if reliability is None:
        return Verdict("unsound", "there are no measurements")
    if reliability.faults:
        return Verdict("unsound", reliability.faults[0].reason)
    if summary["findings"]:
        return Verdict("doubtful", summary["findings"][0].reason)
    return Verdict("sound", f"all checks pass on {summary['measurements']} measurements")


def scan_verdict(scan: Mapping[str, Any], any_sound: bool) -> Verdict:
    """`any_sound` says whether some point has measurements, and no fault as a whole."""
    points = scan["points"]
    if not any(point["measurements"] for point in points):
        return Verdict("unsound", "there are no measurements")
    if warned := sum(any(f.severity > Severity.CAUTION for f in p["findings"]) for p in points):
        reason = f"{warned} of {len(points)} points have warnings"
        return Verdict("doubtful" if any_sound else "unsound", reason)
    if scan["findings"]:
        return Verdict("doubtful", scan["findings"][0].reason)
    fits = [entry["fit"] for name in ANALYSES for entry in scan[name] if entry["fit"]]
    if untested := sum(fit.get("dof") == 0 for fit in fits):
        reason = f"{untested} of {len(fits)} fits have no spare point to test their form"
        return Verdict("doubtful", reason)
    and_fits = f" and {len(fits)} fits" if fits else ""
    return Verdict("sound", f"all checks pass on {len(points)} points{and_fits}")


def solve_verdict(document: Mapping[str, Any]) -> Verdict:
    """That of the document of `solve`."""
    values = [own for point in document["points"] for own in point["observables"].values()]
    if document["findings"]:
        sound = any(own["reliable"] for own in values)
        return Verdict("doubtful" if sound else "unsound", document["findings"][0].reason)
    count = sum(len(point["lattices"]) for point in document["points"])
    return Verdict("sound", f"all checks pass on {count} lattices")
