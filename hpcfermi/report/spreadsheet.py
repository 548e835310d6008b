"""Summaries as CSV, one row for each estimate."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hpcfermi.report.tables import printable

_ESTIMATE = ("observable", "index", "value", "error", "tau_int", "reliable")
_NUMBERS = ("value", "error", "tau_int", "systematic_error")
# What the error bar leaves out.
_SYSTEMATIC = ("systematic_error", "cautions")


def run_csv(name: str, summary: Mapping[str, Any]) -> str:
    """The scalars of a run, then each entry of its array observables."""
    rows = [*_estimates({"run": name}, summary)]
    for observable, function in summary.get("functions", {}).items():
        arrays = {key: np.array(function[key]) for key in ("value", "error", "tau_int")}
        reliable = np.array(function["reliable_entries"])
        for index in np.ndindex(arrays["value"].shape):
            row = {"run": name, "observable": observable, "index": " ".join(map(str, index))}
            numbers = {key: array[index] for key, array in arrays.items()}
            rows.append(row | numbers | {"reliable": bool(reliable[index])})
    return _text(["run"], (row | _cautions(summary) for row in rows))


def scan_csv(scan: Mapping[str, Any]) -> str:
    """The scalars of each point, then what follows from them, in rows that name no run."""
    rows: list[dict[str, Any]] = []
    for point in scan["points"]:
        rows += _estimates({"run": point["name"]} | point["values"] | _cautions(point), point)
    suffixes = {"extrapolations": "_extrapolated", "free_energies": "", "plateaus": "_plateau"}
    suffixes["continuum_limits"] = "_continuum"
    for analysis, suffix in suffixes.items():
        fitted = [entry for entry in scan[analysis] if entry["fit"]]
        rows += [e["held"] | e["fit"] | {"observable": e["observable"] + suffix} for e in fitted]
    for entry in (*scan["heat_capacities"], *scan["gas_heat_capacities"]):
        row = entry["held"] | {"observable": entry["observable"], "reliable": True}
        rows += [row | point | {"time.temperature": point["x"]} for point in entry["points"]]
    return _text(["run", *scan["keys"]], (_cautions(scan) | row for row in rows))


def _cautions(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {"cautions": " | ".join(summary["cautions"])}


def _estimates(labels: dict[str, Any], summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    return (labels | {"observable": name} | e for name, e in summary["observables"].items())


def _text(labels: Sequence[str], rows: Iterable[dict[str, Any]]) -> str:
    columns, stream = [*labels, *_ESTIMATE, *_SYSTEMATIC], io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell, columns))
    for row in rows:
        # A plot of the columns would not see the flag, so such numbers are left out.
        shown = row if row["reliable"] else row | dict.fromkeys(_NUMBERS)
        writer.writerow(_cell(shown.get(column)) for column in columns)
    return stream.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return value
