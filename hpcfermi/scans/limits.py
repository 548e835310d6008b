"""Extrapolation to x → 0: its systematic error, and the reasons not to believe it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Curve
from hpcfermi.stats.systematics import Sizes, as_json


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
    # Why it is not reliable, by the name that JSON has for it: a reason with {names}, and a cure.
    doubts: Mapping[str, str]

    def as_json(self) -> dict[str, Any]:
        """The `fit` of a scan's document."""
        own = {} if self.shift is None else {"fit": abs(self.shift)}
        failed = {"failed_rules": list(self.doubts)} if self.doubts else {}
        return self.fit | {"reliable": not self.doubts} | failed | as_json(own | self.others)


def extrapolate(
    name: str,
    data: list[Datum],
    powers: Sequence[int],
    others: Sizes,
    doubts: Mapping[str, str],
    next_point: str,
) -> Limit:
    """The limit of two or more points, which come by rising x.

    `powers` begins with 0, and ends with one more than a fit should need. The fit takes as many of
    the others as leave a spare point. Its systematic error is the larger of two changes: from
    dropping the coarsest point, and from adding the next power. `next_point` says what to run.
    """
    count = min(max(len(data) - 1, 2), len(powers) - 1)
    fit, shift, doubts = fit_powers(data, powers[:count]), None, dict(doubts)
    if fit["dof"]:
        variants = fit_powers(data[:-1], powers[:count]), fit_powers(data, powers[: count + 1])
        shift = max((variant["value"] - fit["value"] for variant in variants), key=abs)
    else:
        doubts["untested"] = f"has no spare point to test its form for {{names}}: add {next_point}"
    if not fit["reliable"]:
        doubts["poor-fit"] = (
            f"fits {{names}} poorly: add {next_point}, and leave the coarsest out with --exclude"
        )
    return Limit(name, data, fit, shift, others, doubts)


def limit_warnings(symbol: str, curve: Curve, pairs: Iterable[tuple[str, str]]) -> list[str]:
    """One warning for each text, from pairs of an observable's name and a text with {names}."""
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return [curve.about(f"{symbol} {t.format(names=', '.join(own))}") for t, own in names.items()]
