"""How the study's tables write a number."""

import math
from collections.abc import Iterable, Iterator, Sequence

from .results import Record

Table = Iterator[Iterable[object]]


def written(pair: Sequence[float] | None, scale: float = 1.0) -> str:
    """A value with the error of its last digits in brackets."""
    if pair is None:
        return "not reliable"
    value, error = pair[0] * scale, pair[1] * scale
    if not error:
        return f"{value:g}"
    decimals = max(-math.floor(math.log10(error / 1.95)), 0)
    return f"{value:.{decimals}f}({error * 10**decimals:.0f})".replace("-", "−")


def phase_of(record: Record) -> str:
    """The average phase, or its bound."""
    if "phase_below" in record:
        return f"< {record['phase_below']:.2f}"
    return written(record.get("average_phase"))
