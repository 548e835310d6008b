"""A scan's summaries and what follows from them, as the JSON document that `analyze` prints."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hpcfermi.job.reading import parse_value, split_values
from hpcfermi.job.values import brief, largest, same, unified
from hpcfermi.model.cautions import scan_cautions
from hpcfermi.scans import continuum, heat_capacity, plateau, thermodynamics, time_step, trends
from hpcfermi.scans.boundaries import boundary_means
from hpcfermi.scans.crossings import condensate_crossings
from hpcfermi.scans.matching import shell_of
from hpcfermi.scans.points import Analysis, Result
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.summary import summarize
from hpcfermi.stats.systematics import systematic_errors
from hpcfermi.storage.header import is_run
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.scans import Point, read_scan, value_name
from hpcfermi.storage.status import run_status
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.support.findings import Finding, Severity, gathered_cautions, listed, warning
from hpcfermi.theory.symmetry import equal_spins

# Each of these gives the points that the next, and then the limits, are taken from.
_STAGES = {"boundary_means": boundary_means, "thermodynamics": thermodynamics.with_pressures}
_LIMITS = {
    "extrapolations": time_step.extrapolations,
    "continuum_limits": continuum.continuum_limits,
    "condensate_crossings": condensate_crossings,
}
# These take the points as they were run.
_TRENDS: dict[str, Callable[[Sequence[Result]], Analysis]] = {
    "heat_capacities": heat_capacity.heat_capacities,
    "gas_heat_capacities": functools.partial(heat_capacity.heat_capacities, of_gas=True),
    "free_energies": trends.free_energies,
    "plateaus": plateau.plateaus,
}
ANALYSES = (*_STAGES, *_LIMITS, *_TRENDS)


def summarize_scan(
    directory: Path, skip: int = 0, exclude: Sequence[str] = ()
) -> tuple[dict[str, Any], list[Result]]:
    """The document, and the points' estimates for drawing. Holds one run in memory at a time.

    `exclude` holds the values of --exclude, which name points to leave out.
    """
    points, excluded = _without(read_scan(directory)[0], exclude)
    analyzed = [_analyze(directory / point.name, point, skip) for point in points]
    entries, (results, twins) = [pair[0] for pair in analyzed], _distinct(analyzed)
    document: dict[str, Any] = {"keys": list(points[0].values), "points": entries}
    findings = [
        finding.at(entry["name"])
        for entry in entries
        for finding in entry["findings"]
        if finding.severity > Severity.CAUTION
    ]
    if unfinished := sum(entry["state"] != "finished" for entry in entries):
        reason = f"{unfinished} of {len(entries)} points are not finished"
        findings.append(warning("unfinished", reason))
    findings += twins + scan_cautions([point.job for point in points])
    staged: Sequence[Result] = results
    analyses = {}
    for name, stage in _STAGES.items():
        staged, analyses[name] = stage(staged)
    analyses |= {name: analysis(staged) for name, analysis in _LIMITS.items()}
    analyses |= {name: analysis(results) for name, analysis in _TRENDS.items()}
    for name, (found, own) in analyses.items():
        document[name] = found
        findings += own
    # Several curves may have met the same obstacle.
    by_point = {entry["name"]: entry["findings"] for entry in entries}
    findings = [*dict.fromkeys(findings), *gathered_cautions(by_point)]
    return document | {"excluded": excluded} | listed(findings), results


def _distinct(analyzed: list[tuple[dict[str, Any], Result]]) -> tuple[list[Result], list[Finding]]:
    """The points with their values unified, and a warning for each that this makes a second copy.

    A stored scan may have values that differ by rounding. The point that has measured most counts.
    """
    groups: dict[tuple[Any, ...], list[tuple[dict[str, Any], Result]]] = {}
    alike = unified([result.values for _, result in analyzed])
    for (entry, result), values in zip(analyzed, alike, strict=True):
        own = dataclasses.replace(result, values=values)
        groups.setdefault(tuple(values.values()), []).append((entry, own))
    results, findings = [], []
    for group in groups.values():
        (best, result), *others = sorted(group, key=lambda pair: -pair[0]["measurements"])
        results.append(result)
        findings += [
            warning(
                "same-point",
                f"{entry['name']} differs from {best['name']} only by rounding, so no fit, curve "
                "or figure uses it",
            )
            for entry, _ in others
        ]
    return results, findings


def _having(points: list[Point], key: str | None, text: str) -> set[str]:
    """The names of the points with this value, up to rounding, or as their names spell it."""
    if key is None:
        return set()
    wanted, scale = parse_value(text), largest(point.values[key] for point in points)
    return {
        point.name
        for point in points
        if same(value := point.values[key], wanted, scale)
        or text.strip() in (value_name(value), brief(value))
    }


def _without(points: list[Point], exclude: Sequence[str]) -> tuple[list[Point], list[str]]:
    """The points that no KEY=VALUE,… describes, and the names of the others."""
    keys = {name: key for key in points[0].values for name in (key, key.split(".")[1])}
    names: set[str] = set()
    for text in exclude:
        pairs = [part.partition("=")[::2] for part in split_values(text)]
        found = set.intersection(*(_having(points, keys.get(k.strip()), v) for k, v in pairs))
        if not found:
            raise InputError(
                f"--exclude {text}: describes no point of the scan; write KEY=VALUE for any of its "
                f"keys, as in {points[0].name}"
            )
        names |= found
    if len(names) == len(points):
        raise InputError("--exclude: leaves no point of the scan; name fewer")
    return [p for p in points if p.name not in names], [p.name for p in points if p.name in names]


def _analyze(path: Path, point: Point, skip: int) -> tuple[dict[str, Any], Result]:
    entry = {"name": point.name, "values": point.values, "state": "waiting", "measurements": 0}
    entry |= {"observables": {}} | listed([])
    result = Result(point.values, point.job, {})
    try:
        if is_run(path):
            ensemble = Ensemble([StoredRun(path)], skip)
            reliability = Reliability(ensemble) if ensemble.measurements else None
            # The lattice's error is what a scan over lattices is there to remove.
            scanned = point.job.geometry.scans.continuum_key in point.values
            summary = summarize(ensemble, False, reliability, ["lattice"] * scanned)
            entry |= summary | {"state": run_status(path, point.job)["state"]}
            if reliability:
                result = _result(point := _with_own_mu(point, reliability), reliability)
    except (InputError, RunError) as error:
        # One bad point must not hide the others.
        entry |= {"state": "damaged"} | listed([warning("unreadable-run", str(error))])
    entry |= {"tuned": point.held | {"mu": point.job["fermions.mu"]}} if point.held else {}
    return entry, result


def _with_own_mu(point: Point, run: Reliability) -> Point:
    """A point whose run has found its own μ holds the density of its p_fermi."""
    if not (point.job.seeks_mu and "density" in run.numbers):
        return point
    target = point.job.theory.gas.nominal_density or 0.0
    held = {"density": target, "error": abs(run.numbers["density"].estimate.value - target)}
    return dataclasses.replace(point, job=run.ensemble.job, held=held)


def _result(point: Point, reliability: Reliability) -> Result:
    """What the analyses across the scan may use of one point."""
    ensemble = reliability.ensemble
    known = {
        name: (number.estimate.value, number.estimate.error)
        for name, number in reliability.numbers.items()
        if number.reliable and number.estimate.error is not None
    }
    if equal_spins(point.job.theory) and "fermions.zeeman" not in point.values:
        # There is nothing to fit or draw.
        known = {name: own for name, own in known.items() if (name, own[0]) != ("magnetization", 0)}
    if not reliability.sound or "average_phase" not in known:
        return Result(point.values, point.job, known)
    physical = tuple(name for name in known if name in ensemble.observables)
    phase, error = known["average_phase"]
    # A fit needs an error, also where a symmetry keeps the phase at 1.
    known["minus_log_phase"] = -math.log(phase), (error or 2 / ensemble.measurements) / phase
    shell = shell_of(reliability) if point.job.geometry.scans.cutoff_key in point.values else None
    systematic, density = systematic_errors(reliability), reliability.density
    state = heat_capacity.state_of(reliability) if "time.temperature" in point.values else None
    needed = thermodynamics.NEEDED if thermodynamics.MU in point.values else ()
    joint = {name: reliability.numbers[name].quantity for name in needed if name in known}
    miss = point.held["error"] / density if point.held and density else 0.0
    known |= {n: (v, math.hypot(e, miss * v)) for n in physical for v, e in [known[n]]}
    result = Result(point.values, point.job, known, physical, shell, systematic, density, state)
    return dataclasses.replace(result, joint=joint, tuned=bool(point.held), miss=miss)
