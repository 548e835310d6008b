"""A scan's summaries and what follows from them, as the JSON document that `analyze` prints."""

import math
from pathlib import Path
from typing import Any

from hpcfermi.errors import InputError, RunError
from hpcfermi.stats import continuum, plateau, trends
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.points import Result
from hpcfermi.stats.reliability import Reliability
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
            reliability = Reliability(ensemble) if ensemble.measurements else None
            summary = summarize(ensemble, reliability=reliability)
            entry |= summary | {"state": run_status(path, point.job)["state"]}
            result = _result(point, reliability) if reliability else result
    except (InputError, RunError) as error:
        # One bad point must not hide the others.
        entry |= {"state": "damaged", "warnings": [str(error)]}
    return entry, result


def _result(point: Point, reliability: Reliability) -> Result:
    """What the analyses across the scan may use of one point."""
    ensemble = reliability.ensemble
    known = {
        name: (e.value, e.error)
        for name, e in reliability.estimates.items()
        if reliability.is_reliable(name) and e.error is not None
    }
    if not reliability.sound or "average_phase" not in known:
        return Result(point.values, point.job, known)
    physical, signs = tuple(name for name in known if name in ensemble.observables), {}
    phase, error = known["average_phase"]
    # A fit needs an error, also where a symmetry keeps the phase at 1.
    known["minus_log_phase"] = -math.log(phase), (error or 2 / ensemble.measurements) / phase
    if point.job.geometry.cutoff_key in point.values:
        for name, sign, quantity in plateau.low_energy_observables(ensemble):
            if (e := estimate(quantity)).error is not None and _is_reliable(reliability, name):
                known[name], signs[name] = (e.value, e.error), sign
    return Result(point.values, point.job, known, physical, signs)


def _is_reliable(reliability: Reliability, name: str) -> bool:
    """For a name of `plateau.low_energy_observables`."""
    if name in reliability.ensemble.function_names():
        dim = reliability.ensemble.job.fermions.dim
        return reliability.entries(name)((1, *[0] * (dim - 1))).reliable
    return reliability.is_reliable(name.removesuffix("_per_volume"))
