"""The verdict on values that come from neighbouring points of a scan: C, P and S.

They are made of reliable values only, so these rules are about the steps between the points.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hpcfermi.scans.points import Curve
from hpcfermi.stats.systematics import Sizes, as_json
from hpcfermi.support.findings import Finding, fault

# Beyond this share of a value, the estimate of a formula's error is no longer to be trusted.
MOST_NEGLECTED = 0.1
# By the name that JSON has for each rule: its reason, and its cure.
_RULES = {
    "narrow-interval": (
        "the runs differ by too little beside their errors",
        "scan temperatures that lie further apart, or raise run.sweeps",
    ),
    "wide-interval": (
        "a difference quotient over so wide an interval is no derivative",
        "scan temperatures in between",
    ),
    "time-step": (
        "the change of the time-step error with temperature is part of it",
        "link time.slices to time.temperature so that τ is fixed",
    ),
    "integral": (
        "the integral over μ is too rough",
        "scan from a lower fermions.mu, in steps of T or less",
    ),
    "negative": (
        "it is negative, which thermodynamics forbids",
        "see the systematic errors of the points",
    ),
}


def judged(x: float, value: float, error: float, sizes: Sizes, fails: Mapping[str, Any]) -> Any:
    """A point of a curve. `fails` has the outcome of each rule but `negative`."""
    point = {"x": x, "value": value, "error": error} | as_json(sizes)
    # Rounding may leave an exact zero slightly negative.
    is_negative = value < -4 * error - math.hypot(*sizes.values()) - 1e-12
    failed = [rule for rule, does in {**fails, "negative": is_negative}.items() if does]
    point["reliable"] = not failed and math.isfinite(value)
    return point | ({"failed_rules": failed} if failed else {})


def derived_findings(curve: Curve, key: str, entries: Iterable[Mapping[str, Any]]) -> list[Finding]:
    """One for each rule that some point of these entries fails. `key` is what their x is."""
    failures: dict[str, list[tuple[str, str]]] = {}
    for entry in entries:
        for point in entry["points"]:
            for rule in point.get("failed_rules", ()):
                failures.setdefault(rule, []).append((entry["observable"], f"{point['x']:.6g}"))
    findings = []
    for rule, pairs in failures.items():
        names, places = (dict.fromkeys(own) for own in zip(*pairs, strict=True))
        why, cure = _RULES[rule]
        reason = f"no reliable {', '.join(names)} at {key} = {', '.join(places)}, since {why}"
        findings.append(curve.about(fault(rule, reason, cure, names)))
    return findings
