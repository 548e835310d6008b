"""The limit of some readings, whose errors are known in shape but only roughly in size.

A reading is the limit, plus its noise, plus some terms. Each term's coefficient is expected to be
of order 1, so what the readings cannot fix of it becomes part of the limit's error. That is the
constrained fit of Lepage et al. (hep-lat/0110175). How large "order 1" is, the readings decide too.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.stats

from hpcfermi.support.arrays import Array

# A fit that is less likely than this does not describe its readings.
_MIN_P_VALUE = 1e-3
NOISE = "noise"
# A family's size is _MEDIAN·2^x, with x normal and one of these. Its root mean square is then 1.
_OCTAVES, _MEDIAN = np.arange(-3.0, 8.0), 2 ** -np.log(2)


def quality(chi2: float, dof: int) -> dict[str, Any]:
    """How well any fit describes its readings. Without a spare one, nothing speaks against it."""
    chance = float(scipy.stats.chi2.sf(chi2, dof)) if dof else None
    reliable = chance is None or chance >= _MIN_P_VALUE
    return {"reliable": reliable, "chi2": chi2, "dof": dof, "p_value": chance}


class Term(NamedTuple):
    """One part of the readings' systematic error."""

    # The entry of the error's budget that it counts for.
    source: str
    # What a coefficient of 1 adds to each reading.
    shape: Array
    # Terms of one family share a size that the readings decide. Without one, the size is 1.
    family: str = ""


def columns(terms: Sequence[Term], sizes: Mapping[str, float]) -> Array:
    """What each term is expected to add to each reading; by (reading, term)."""
    return np.column_stack([term.shape * sizes.get(term.family, 1.0) for term in terms])


@dataclass(frozen=True)
class Fit:
    """The limit is `weights` times the readings."""

    value: float
    weights: Array
    # What each column of `spread` counts for: the readings' noise, and then the terms.
    sources: list[str]
    # Each term's coefficient counts as one more reading, of 0 ± its size. So does a size that
    # is surprisingly large.
    chi2: float
    dof: int
    sizes: dict[str, float]
    # The limit and each term's coefficient, and a square root of their covariance.
    parameters: Array
    spread: Array

    def budget_of(self, index: int) -> dict[str, float]:
        """The parts of the error of one of the `parameters`, by source. They add in quadrature."""
        budget: dict[str, float] = {}
        for source, part in zip(self.sources, self.spread[index], strict=True):
            budget[source] = float(np.hypot(budget.get(source, 0.0), part))
        return budget

    @property
    def budget(self) -> dict[str, float]:
        """That of the limit."""
        return self.budget_of(0)

    @property
    def error(self) -> float:
        """One standard deviation, with all the parts of `budget`."""
        return float(np.linalg.norm(list(self.budget.values())))

    def elsewhere(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """The readings that it foresees where its terms have these shapes, and their errors."""
        shapes = np.column_stack([np.ones(len(terms[0].shape)), *(term.shape for term in terms)])
        return shapes @ self.parameters, np.linalg.norm(shapes @ self.spread, axis=1)


def _equations(values: Array, errors: Array, shapes: Array) -> Array:
    """A row for each weighted reading and each prior: its factors of the parameters, and its value.

    The first parameter is the limit, from the best reading and in units of its error.
    """
    count = shapes.shape[1]
    readings = [np.full(len(values), errors.min()), shapes, values - values[errors.argmin()]]
    return np.vstack([np.column_stack(readings) / errors[:, None], np.eye(count, count + 2, 1)])


def _solve(values: Array, errors: Array, shapes: Array) -> tuple[Array, float]:
    """The parameters' response to each weighted reading and prior, and χ²."""
    equations = _equations(values, errors, shapes)
    (vectors, triangle), data = np.linalg.qr(equations[:, :-1]), equations[:, -1]
    response = np.linalg.solve(triangle, vectors.T)
    response[0] *= errors.min()
    return response, float(np.sum((data - vectors @ (vectors.T @ data)) ** 2))


def _sizes(values: Array, errors: Array, terms: Sequence[Term]) -> dict[str, float]:
    """The root mean square of each family's size, given the readings."""
    families = sorted({term.family for term in terms} - {""})
    octaves = np.array(list(itertools.product(_OCTAVES, repeat=len(families))))
    tried = np.tile(_equations(values, errors, columns(terms, {})), (len(octaves), 1, 1))
    for column, term in enumerate(terms, 1):
        if term.family:
            own = octaves[:, families.index(term.family), None]
            tried[:, : len(values), column] *= _MEDIAN * 2**own
    # The diagonal of each triangle gives the volume of the posterior, and then the root of χ².
    diagonals = np.diagonal(np.linalg.qr(tried, mode="r"), axis1=1, axis2=2)
    widths, residual = np.split(np.abs(diagonals), [len(terms) + 1], axis=1)
    logs = -np.log(widths).sum(axis=1) - ((residual**2).sum(axis=1) + (octaves**2).sum(axis=1)) / 2
    chances = np.exp(logs - logs.max())
    sizes = _MEDIAN * np.sqrt(chances @ 4**octaves / chances.sum())
    return dict(zip(families, sizes.tolist(), strict=True))


def constrained_fit(values: Array, errors: Array, terms: Sequence[Term]) -> Fit:
    """From independent readings with these errors, and at least one term."""
    # An exact reading, such as a free gas gives, is still only known up to rounding.
    errors = np.maximum(errors, 1e-10 * np.abs(values).max() or 1e-14)
    sizes = _sizes(values, errors, terms)
    response, chi2 = _solve(values, errors, columns(terms, sizes))
    chi2 += sum(math.log2(size / _MEDIAN) ** 2 for size in sizes.values() if size > 2)
    response *= np.array([1, *(sizes.get(term.family, 1.0) for term in terms)])[:, None]
    count, origin = len(values), values[errors.argmin()]
    parameters = response[:, :count] @ ((values - origin) / errors)
    parameters[0] += origin
    sources = [NOISE] * count + [term.source for term in terms]
    weights = response[0, :count] / errors
    return Fit(float(parameters[0]), weights, sources, chi2, count - 1, sizes, parameters, response)
