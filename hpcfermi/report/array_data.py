"""Entries of an array observable, as the points of a figure."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcfermi.scans.fits import Datum
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array


def array_data(run: Reliability, name: str, places: Iterable[tuple[float, Any]]) -> list[Datum]:
    """An array observable at each x, given with the index that selects it; NaN if unreliable."""
    entry, data = run.entries(name), []
    for x, index in places:
        found = (judged := entry(index)).estimate
        value = found.value if judged.reliable else math.nan
        data.append(Datum(x=x, value=value, error=found.error or math.nan))
    return data


def scaled(datum: Datum, factor: float) -> Datum:
    """With its value and its error multiplied."""
    return Datum(x=datum["x"], value=factor * datum["value"], error=factor * datum["error"])


def equal_sizes(sizes: Array) -> list[tuple[float, Array]]:
    """Each distinct size, with the index that selects the entries which have it."""
    labels = (sizes / (np.abs(sizes).max() or 1)).round(9)
    return [(float(sizes[labels == own][0]), labels == own) for own in np.unique(labels)]
