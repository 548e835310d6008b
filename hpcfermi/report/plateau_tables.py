"""The plateau test in words and in rows of text."""

import math
from collections.abc import Mapping
from typing import Any

from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.flatness import CONFIDENCE
from hpcfermi.scans.plateau import TOLERANCE

_UNTESTED = {
    "reference": "no test: it sets the coupling",
    "narrow": "no test: the cutoffs are too close together",
}


def _percent(share: float, up: bool) -> str:
    """A bound with one or two digits, rounded so that it still holds."""
    unit = 1 if share >= 0.03 else 0.1
    return f"{unit * (max(math.ceil(100 * share / unit), 1) if up else 100 * share // unit):.12g}%"


def _shown(entry: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The range that the verdict speaks of: the plateau, or else the one that comes nearest."""
    if entry["verdict"] == "changes":
        return min(entry["ranges"], key=lambda own: own["changes_by"])
    open_ranges = (own for own in entry["ranges"] if own["changes_by"] <= TOLERANCE)
    flattest = min(open_ranges, key=lambda own: own["constant_to"] or math.inf, default=None)
    return entry["fit"] or flattest


def plateau_verdict(entry: Mapping[str, Any]) -> str:
    """How flat an observable is known to be."""
    if (shown := _shown(entry)) is None:
        return _UNTESTED[entry["verdict"]]
    if entry["verdict"] == "changes":
        return f"no plateau: changes by {_percent(shown['changes_by'], up=False)} or more"
    if (bound := shown["constant_to"]) is None or bound >= 1:
        return "undecided: too noisy for a bound"
    words = f"constant to {_percent(bound, up=True)}"
    return f"plateau: {words}" if entry["fit"] else f"undecided: only known to be {words}"


def _verdict_rows(entry: Mapping[str, Any]) -> list[tuple[str, ...]]:
    shown, fit = _shown(entry), entry["fit"]
    span = "{:.4g} to {:.4g}".format(*shown["range"]) if shown else "-"
    return [
        (entry["observable"], span, format_estimate(fit) if fit else "-", plateau_verdict(entry))
    ]


def _point_rows(entry: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Only where the analysis has moved the values."""
    return [
        (
            entry["observable"],
            f"{point['x']:.4g}",
            format_estimate(point["measured"]),
            format_estimate(point["contact_coupling"]),
            "-" if entry["verdict"] == "reference" else format_estimate(point),
        )
        for point in entry["points"]
        if entry["matching"] == "susceptibility"
    ]


# For each table: its title, its headings, and the rows of one entry.
PLATEAU_TABLES = (
    (
        f"Plateau in Λ: a range that is constant to {TOLERANCE:.0%} or better, "
        f"at {CONFIDENCE:.0%} confidence",
        ("observable", "Λ", "value ± error", "verdict"),
        _verdict_rows,
    ),
    (
        "The coupling is matched: each shell is moved to the widest one's 1/χ₀ − 1/χ",
        ("observable", "Λ", "as measured", "matched g", "at that g"),
        _point_rows,
    ),
)
