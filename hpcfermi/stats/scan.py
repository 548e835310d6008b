"""A scan's summaries and what follows from them, as the JSON document that `analyze` prints."""

import math
from pathlib import Path
from typing import Any

from hpcfermi.errors import InputError, RunError
from hpcfermi.stats import continuum, plateau, trends
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.points import Result
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.header import is_run
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.scans import Point, read_scan
from hpcfermi.storage.status import run_status

ANALYSES = {
    "extrapolations": trends.extrapolations,
    "continuum_limits": continuum.continuum_limits,
    "heat_capacities": trends.heat_capacities,
    "free_energies": trends.free_energies,
    "plateaus": plateau.plateaus,
}


def summarize_scan(directory: Path, skip: int = 0) -> tuple[dict[str, Any], list[Result]]:
    """The document, and the points' estimates for drawing. Holds one run in memory at a time."""
    points = read_scan(directory)[0]
    analyzed = [_analyze(directory / point.name, point, skip) for point in points]
    entries, results = [pair[0] for pair in analyzed], [pair[1] for pair in analyzed]
    document: dict[str, Any] = {"keys": list(points[0].values), "points": entries}
    warnings = [f"{entry['name']}: {text}" for entry in entries for text in entry["warnings"]]
    if unfinished := sum(entry["state"] != "finished" for entry in entries):
        warnings.append(f"{unfinished} of {len(entries)} points are not finished")
    warnings += points[0].job.geometry.scan_cautions([point.job for point in points])
    for name, analysis in ANALYSES.items():
        document[name], own = analysis(results)
        warnings += own
    return document | {"warnings": list(dict.fromkeys(warnings))}, results


def _analyze(path: Path, point: Point, skip: int) -> tuple[dict[str, Any], Result]:
    entry = {"name": point.name, "values": point.values, "state": "waiting", "measurements": 0}
    entry |= {"observables": {}, "warnings": []}
    result = Result(point.values, point.job, {})
    try:
        if is_run(path):
            ensemble = Ensemble([StoredRun(path)], skip)
            summary = summarize(ensemble)
            entry |= summary | {"state": run_status(path, point.job)["state"]}
            result = _result(point, ensemble, summary)
    except (InputError, RunError) as error:
        # One bad point must not hide the others.
        entry |= {"state": "damaged", "warnings": [str(error)]}
    return entry, result


def _result(point: Point, ensemble: Ensemble, summary: dict[str, Any]) -> Result:
    """What the analyses across the scan may use of one point."""
    known = {
        name: (e["value"], e["error"])
        for name, e in summary["observables"].items()
        if e["reliable"] and e["error"] is not None
    }
    # Any reweighted observable would do: they are reliable together.
    if "field_mean" not in known:
        return Result(point.values, point.job, known)
    physical, signs = tuple(name for name in known if name in ensemble.observables), {}
    phase, error = known["average_phase"]
    # Where no sign has turned yet, the error is what one would have changed.
    known["minus_log_phase"] = -math.log(phase), (error or 2 / ensemble.measurements) / phase
    if point.job.geometry.cutoff_key in point.values:
        for name, sign, quantity in plateau.low_energy_observables(ensemble):
            if (e := estimate(quantity)).error is not None:
                known[name], signs[name] = (e.value, e.error), sign
    return Result(point.values, point.job, known, physical, signs)
