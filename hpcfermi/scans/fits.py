"""Weighted least squares through the independent points of a scan."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from hpcfermi.stats.constrained import quality


class Datum(TypedDict):
    """One point of a curve."""

    x: float
    value: float
    error: float


def fit_powers(data: Sequence[Datum], powers: Sequence[int], wanted: int = 0) -> dict[str, Any]:
    """The fit of Σ c_k x^k. Its value and error are those of the coefficient of x^wanted."""
    x, y, errors = np.array([(d["x"], d["value"], d["error"]) for d in data]).T
    # An exact value, such as a free gas gives, is still only known up to rounding.
    errors = np.maximum(errors, 1e-10 * np.abs(y).max() or 1e-14)
    units = np.abs(x).max() ** np.array(powers, dtype=float)
    design = x[:, None] ** np.array(powers) / units / errors[:, None]
    response = np.linalg.pinv(design)
    coefficients = response @ (y / errors)
    chi2, dof = float(((design @ coefficients - y / errors) ** 2).sum()), len(x) - len(powers)
    place = list(powers).index(wanted)
    return {
        "value": float(coefficients[place] / units[place]),
        "error": float(np.linalg.norm(response[place]) / units[place]),
        "powers": list(powers),
        "coefficients": (coefficients / units).tolist(),
        **quality(chi2, dof),
    }
