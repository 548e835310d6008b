"""The values of keys: in Python's own types, equal but for rounding, and in a few letters."""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# Numbers that are closer than this are one. It covers the rounding of a float32.
_RELATIVE = 1e-7
# What `numpy.arange` may leave of a zero, as a share of its largest value.
_NEAR_ZERO = 1e-14
_LONGEST_TEXT = 40


def plain(value: Any) -> Any:
    """With NumPy's numbers and arrays, at any depth, as Python's numbers and lists."""
    if isinstance(value, np.floating):
        return float(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def same(first: Any, second: Any, scale: float = 0.0) -> bool:
    """Whether two values differ by rounding at most, among numbers of up to this size."""
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if {type(first), type(second)} in ({float}, {float, int}):
        return math.isclose(first, second, rel_tol=_RELATIVE, abs_tol=_NEAR_ZERO * scale)
    return bool(first == second)


def exceeds(value: float, limit: float) -> bool:
    """Whether it does by more than rounding, so that round numbers tie in any units."""
    return value > limit * (1 + 1e-9)


def largest(values: Iterable[Any]) -> float:
    """The `scale` that `same` takes for these values."""
    return max((abs(value) for value in values if isinstance(value, float)), default=0.0)


def unified(points: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """These values by key, each replaced by the first under its key that is the `same`."""
    firsts: dict[str, dict[Any, Any]] = {}
    for key in points[0]:
        values = list(dict.fromkeys(point[key] for point in points))
        scale, own = largest(values), firsts.setdefault(key, {})
        for value in values:
            own[value] = next((v for v in own.values() if same(v, value, scale)), value)
    return [{key: firsts[key][value] for key, value in point.items()} for point in points]


def brief(value: Any) -> str:
    """The value as text; a long table as "table-" and its checksum."""
    is_long = len(text := str(value)) > _LONGEST_TEXT and isinstance(value, tuple | dict)
    return f"table-{zlib.crc32(text.encode()):08x}" if is_long else text
