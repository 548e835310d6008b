"""Extrapolation to x → 0, with what higher powers may add, and the reasons not to believe it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Curve
from hpcfermi.stats.constrained import Term, constrained_fit, quality
from hpcfermi.stats.systematics import Sizes, as_json
from hpcfermi.support.findings import Finding, fault

# At the coarsest point, each further power of x is expected to bring about this factor.
_DECLINE, _HIGHER = 0.4, 3
# A coefficient that may be so many times what the points show is free.
_FREE = 1e3


class Form(NamedTuple):
    """How a value approaches its limit."""

    # The entry of the error's budget that its powers count for.
    source: str
    # The leading powers of x, and by how much those after them rise.
    powers: Sequence[int]
    rise: int = 1


@dataclass(frozen=True)
class Limit:
    """One observable's extrapolation along one curve."""

    name: str
    data: list[Datum]
    fit: dict[str, Any]
    # The errors from other sources, which this limit does not remove.
    others: Sizes
    # Why it is not reliable. Each reason has {names}, for all the observables that share it.
    doubts: list[Finding]

    def as_json(self) -> dict[str, Any]:
        """The `fit` of a scan's document."""
        failed = {"failed_rules": [doubt.code for doubt in self.doubts]} if self.doubts else {}
        # With no estimate at all, a sum of 0 would claim that there is no such error.
        others = as_json(self.others) | ({} if self.others else {"systematic_error": None})
        return self.fit | {"reliable": not self.doubts} | failed | others


def _size(data: Sequence[Datum], free: Sequence[int], following: int) -> float:
    """How much the free powers add at the coarsest point. A clear bend counts too, since it may
    have flattened them."""
    end, fits = data[-1]["x"], [(k, fit_powers(data, [0, *free], k)) for k in free]
    squares = [end ** (2 * k) * (own["value"] ** 2 + own["error"] ** 2) for k, own in fits]
    if len(data) > len(free) + 1:
        bend = fit_powers(data, [0, *free, following], following)
        squares.append(end ** (2 * following) * max(bend["value"] ** 2 - 9 * bend["error"] ** 2, 0))
    return math.sqrt(sum(squares))


def fit_limit(data: Sequence[Datum], form: Form, further: Sequence[Term] = ()) -> dict[str, Any]:
    """The limit of two or more points, which come by rising x and may have `further` errors.

    As many leading powers are free as leave a spare point. The next ones should be smaller.
    """
    x, values, errors = np.array([(d["x"], d["value"], d["error"]) for d in data]).T
    free = list(form.powers[: max(len(data) - 2, 1)])
    powers = [*form.powers, *(form.powers[-1] + form.rise * k for k in range(1, _HIGHER + 1))]
    shares = [_FREE if k in free else _DECLINE ** max(k - form.powers[-1], 0) for k in powers]
    units = _size(data, free, powers[len(free)]) * np.array(shares) / x[-1] ** np.array(powers)
    terms = [
        Term(form.source, unit * x**k, "" if k in free else "higher")
        for k, unit in zip(powers, units, strict=True)
    ]
    fit, units = constrained_fit(values, errors, [*terms, *further]), np.append(1, units)
    spread, dof = units[:, None] * fit.spread[: len(units)], fit.dof - len(free)
    # A higher power can absorb any bend of a single spare point, and then would test nothing.
    chi2 = fit_powers(data, [0, *free])["chi2"] if dof == 1 else fit.chi2
    return {
        "value": fit.value,
        "error": fit.error,
        "budget": fit.budget,
        "powers": [0, *powers],
        "free_powers": free,
        "coefficients": (units * fit.parameters[: len(units)]).tolist(),
        "covariance": (spread @ spread.T).tolist(),
        **quality(chi2, dof),
    }


def extrapolate(
    name: str,
    data: list[Datum],
    fit: dict[str, Any],
    others: Sizes,
    doubts: Iterable[Finding],
    next_point: str,
) -> Limit:
    """The `fit_limit` of some data, with all the doubts about it. `next_point` says what to run."""
    doubts = list(doubts)
    if not fit["dof"]:
        reason = "has no spare point to test its form for {names}"
        doubts.append(fault("untested", reason, f"add {next_point}"))
    if not fit["reliable"]:
        cure = f"add {next_point}, and leave the coarsest out with `hpcfermi analyze DIR --exclude`"
        doubts.append(fault("poor-fit", "fits {names} poorly", cure))
    return Limit(name, data, fit, others, doubts)


def limit_findings(
    symbol: str, curve: Curve, doubts: Iterable[tuple[Finding, Sequence[str]]]
) -> list[Finding]:
    """Each doubt about the limit of this symbol once, with all the observables that it is for."""
    names: dict[Finding, list[str]] = {}
    for doubt, own in doubts:
        names.setdefault(doubt, []).extend(own)
    named = (doubt.naming(own) for doubt, own in names.items())
    return [curve.about(replace(own, reason=f"{symbol} {own.reason}")) for own in named]
