"""Reads the study's result files, and carries their errors through any formula."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

# One run, as condense.py describes it. An estimate is [value, error], and absent if not reliable.
Record: TypeAlias = dict[str, Any]
# The records of each series, under names such as "d/spin-full".
Results: TypeAlias = dict[str, list[Record]]
Pair: TypeAlias = tuple[float, float]

RESULTS = Path(__file__).parent.parent / "results"


def read_results(directory: Path = RESULTS) -> Results:
    """Every series of the study."""
    files = {path.stem: json.loads(path.read_text("utf-8")) for path in directory.glob("*.json")}
    return {f"{q}/{name}": series for q in sorted(files) for name, series in files[q].items()}


def having(records: Sequence[Record], name: str) -> list[Record]:
    """The records in which an estimate is reliable."""
    return [record for record in records if name in record]


def time_step(record: Record) -> float:
    """A run's τ, without the rounding of its stored temperature."""
    return float(round(1 / (record["temperature"] * record["slices"]), 5))


def propagate(formula: Callable[[list[float]], float], pairs: Sequence[Sequence[float]]) -> Pair:
    """A formula's value and error to first order, for independent [value, error] pairs."""
    values = [pair[0] for pair in pairs]
    centre, nudge = formula(values), 1e-3
    effects = [
        (formula([*values[:i], value + nudge * error, *values[i + 1 :]]) - centre) / nudge
        for i, (value, error) in enumerate(pairs)
    ]
    return float(centre), math.hypot(*effects)


def time_to_percent(record: Record, name: str) -> float:
    """The price of an estimate: the CPU seconds in which its error falls to 1% of its value."""
    value, error = record[name]
    return float(record["measuring_seconds"] * (100 * error / value) ** 2)
