"""Extrapolation to x → 0: its systematic error, and the reasons not to believe it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Curve
from hpcfermi.stats.systematics import Sizes, as_json
from hpcfermi.support.findings import Finding, fault


@dataclass(frozen=True)
class Limit:
    """One observable's extrapolation along one curve."""

    name: str
    data: list[Datum]
    fit: dict[str, Any]
    # How far the limit moves under another form of the fit; None if no point is spare for that.
    shift: float | None
    # The errors from other sources, which this limit does not remove.
    others: Sizes
    # Why it is not reliable. Each reason has {names}, for all the observables that share it.
    doubts: list[Finding]

    def as_json(self) -> dict[str, Any]:
        """The `fit` of a scan's document."""
        own = {} if self.shift is None else {"fit": abs(self.shift)}
        failed = {"failed_rules": [doubt.code for doubt in self.doubts]} if self.doubts else {}
        return self.fit | {"reliable": not self.doubts} | failed | as_json(own | self.others)


def extrapolate(
    name: str,
    data: list[Datum],
    powers: Sequence[int],
    others: Sizes,
    doubts: Iterable[Finding],
    next_point: str,
) -> Limit:
    """The limit of two or more points, which come by rising x.

    `powers` begins with 0, and ends with one more than a fit should need. The fit takes as many of
    the others as leave a spare point. Its systematic error is the larger of two changes: from
    dropping the coarsest point, and from adding the next power. `next_point` says what to run.
    """
    count = min(max(len(data) - 1, 2), len(powers) - 1)
    fit, shift, doubts = fit_powers(data, powers[:count]), None, list(doubts)
    if fit["dof"]:
        variants = fit_powers(data[:-1], powers[:count]), fit_powers(data, powers[: count + 1])
        shift = max((variant["value"] - fit["value"] for variant in variants), key=abs)
    else:
        reason = "has no spare point to test its form for {names}"
        doubts.append(fault("untested", reason, f"add {next_point}"))
    if not fit["reliable"]:
        cure = f"add {next_point}, and leave the coarsest out with --exclude"
        doubts.append(fault("poor-fit", "fits {names} poorly", cure))
    return Limit(name, data, fit, shift, others, doubts)


def limit_findings(
    symbol: str, curve: Curve, doubts: Iterable[tuple[Finding, Sequence[str]]]
) -> list[Finding]:
    """Each doubt about the limit of this symbol once, with all the observables that it is for."""
    names: dict[Finding, list[str]] = {}
    for doubt, own in doubts:
        names.setdefault(doubt, []).extend(own)
    named = (doubt.naming(own) for doubt, own in names.items())
    return [curve.about(replace(own, reason=f"{symbol} {own.reason}")) for own in named]
