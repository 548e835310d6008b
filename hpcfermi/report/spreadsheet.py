"""Summaries as CSV, one row for each estimate."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hpcfermi.job.values import brief
from hpcfermi.report.tables import printable

_ESTIMATE = ("observable", "index", "value", "error", "tau_int", "reliable")
_NUMBERS = ("value", "error", "tau_int", "systematic_error")
# What the error bar leaves out.
_SYSTEMATIC = ("systematic_error", "cautions")
# Where the site of a profile lies.
_AXES = ("x", "y", "z")
# A scan's analyses: what a fit adds to its observable's name, and the key along a curve.
_FITS = {
    "continuum_limits": "_continuum",
    "condensate_crossings": "_crossing",
    "boundary_means": "_boundary_mean",
    "extrapolations": "_extrapolated",
    "free_energies": "",
    "plateaus": "_plateau",
}
_CURVES = {"thermodynamics": "fermions.mu"}
_CURVES |= dict.fromkeys(("heat_capacities", "gas_heat_capacities"), "time.temperature")


def run_csv(name: str, summary: Mapping[str, Any]) -> str:
    """The scalars of a run, then each entry of its array observables."""
    rows = [*_estimates({"run": name}, summary)]
    for observable, function in summary.get("functions", {}).items():
        arrays = {key: np.array(function[key]) for key in ("value", "error", "tau_int")}
        reliable = np.array(function["reliable_entries"])
        for index in np.ndindex(arrays["value"].shape):
            row = {"run": name, "observable": observable, "index": " ".join(map(str, index))}
            numbers = {key: array[index] for key, array in arrays.items()}
            if "positions" in function:
                row |= zip(_AXES, function["positions"][index[0]], strict=False)
            rows.append(row | numbers | {"reliable": bool(reliable[index])})
    axes = [axis for axis in _AXES if any(axis in row for row in rows)]
    return _text(["run"], (row | _cautions(summary) for row in rows), axes)


def scan_csv(scan: Mapping[str, Any]) -> str:
    """The text of `scan_rows`."""
    return _text(["run", *scan["keys"]], _scan_estimates(scan))


def solve_csv(document: Mapping[str, Any]) -> str:
    """Each result of each gas, with its whole error."""
    points = document["points"]
    rows = (row for own in points for row in _estimates(own["gas"] | _cautions(own), own))
    return _text(list(points[0]["gas"]), rows)


def scan_rows(scan: Mapping[str, Any]) -> list[dict[str, Any]]:
    """What follows from a scan, in rows that name no run, and then the scalars of each point."""
    return list(_rows(["run", *scan["keys"], *_ESTIMATE, *_SYSTEMATIC], _scan_estimates(scan)))


def _scan_estimates(scan: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for analysis, suffix in _FITS.items():
        fitted = [entry for entry in scan[analysis] if entry["fit"]]
        rows += [e["held"] | e["fit"] | {"observable": e["observable"] + suffix} for e in fitted]
    for analysis, key in _CURVES.items():
        for entry in scan[analysis]:
            row = entry["held"] | {"observable": entry["observable"]}
            rows += [row | point | {key: point["x"]} for point in entry["points"]]
    for point in scan["points"]:
        rows += _estimates({"run": point["name"]} | point["values"] | _cautions(point), point)
    return (_cautions(scan) | row for row in rows)


def _cautions(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {"cautions": " | ".join(summary["cautions"])}


def _estimates(labels: dict[str, Any], summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    return (labels | {"observable": name} | e for name, e in summary["observables"].items())


def _rows(columns: Sequence[str], estimates: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in estimates:
        # A plot of the columns would not see the flag, so such numbers are left out.
        shown = row if row["reliable"] else row | dict.fromkeys(_NUMBERS)
        yield {column: shown.get(column) for column in columns}


def _text(
    labels: Sequence[str], estimates: Iterable[dict[str, Any]], last: Sequence[str] = ()
) -> str:
    columns = *labels, *_ESTIMATE, *_SYSTEMATIC, *last
    writer = csv.writer(stream := io.StringIO())
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row.values()) for row in _rows(columns, estimates))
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
    return brief(value) if isinstance(value, tuple) else value
