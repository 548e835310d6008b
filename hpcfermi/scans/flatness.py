"""How flat a curve of independent points is known to be.

Its spread is the largest of the true values less the smallest, over their mean. A test of a
constant fit asks whether the spread could be 0, and so passes more easily as the errors grow. An
upper bound on the spread can only get worse.
"""

import math
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import scipy.stats

from hpcfermi.scans.fits import Datum, fit_powers

CONFIDENCE = 0.95
# The fewest points of a range, unless the whole curve has only two.
_FEWEST = 3


class Flatness(TypedDict):
    """The bounds on the spread of some neighbouring points."""

    range: list[float]
    # None if the errors allow a mean of 0.
    constant_to: float | None
    changes_by: float


def constant(data: Sequence[Datum]) -> dict[str, Any]:
    """The weighted mean. Its error is widened if the points scatter by more than theirs."""
    fit = fit_powers(data, [0])
    return fit | {"error": fit["error"] * math.sqrt(max(fit["chi2"] / fit["dof"], 1))}


def flatness(data: Sequence[Datum]) -> list[Flatness]:
    """For each range of two or more points by rising x, the longest and then the highest first.

    The upper bounds hold all together at `CONFIDENCE`, and so do the lower ones. So one may choose
    a range after seeing them.
    """
    size, risk = len(data), 1 - CONFIDENCE
    ranges = [
        data[start : start + count]
        for count in range(size, min(_FEWEST, size) - 1, -1)
        for start in range(size - count, -1, -1)
    ]
    # An upper bound fails only if the pair that truly differs most came out too close, but a lower
    # one if any pair came out too far apart.
    above, below = scipy.stats.norm.isf([risk / len(ranges), risk / (size * (size - 1))])
    return [_bounds(own, above, below) for own in ranges]


def _bounds(data: Sequence[Datum], above: float, below: float) -> Flatness:
    """With the margins `above` and `below`, in standard errors."""
    values, errors = np.array([(own["value"], own["error"]) for own in data]).T
    first, second = np.triu_indices(len(data), 1)
    gaps, noise = np.abs(values[first] - values[second]), np.hypot(errors[first], errors[second])
    mean, error = abs(values.mean()), np.linalg.norm(errors) / len(data)
    least, most = mean - above * error, mean + below * error
    return Flatness(
        range=[data[0]["x"], data[-1]["x"]],
        constant_to=float((gaps + above * noise).max() / least) if least > 0 else None,
        changes_by=float(max((gaps - below * noise).max(), 0) / (most or 1)),
    )
