"""The paper's test of validity: at a matched coupling, do observables depend on the cutoff Λ?"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from hpcfermi.observables.base import SPIN_LAW
from hpcfermi.scans.flatness import Flatness, constant, flatness
from hpcfermi.scans.points import Analysis, Curve, Result, curves, entry
from hpcfermi.scans.trends import contact_coupling, cutoff
from hpcfermi.stats.gamma import estimate
from hpcfermi.support.findings import Finding, caution, warning

# A plateau is known to be constant to this share.
TOLERANCE = 0.05
# Along it the number of modes grows by this factor at least, since near cutoffs always agree.
_GROWTH = 4 / 3
_COUPLING = "field.contact_coupling"


def plateaus(results: Sequence[Result]) -> Analysis:
    """Each low-energy observable against Λ, in one box."""
    entries: list[dict[str, Any]] = []
    findings, scans = [], results[0].job.geometry.scans
    companions = (*scans.cutoff_companions, "time.slices", _COUPLING)
    for curve in curves(results, scans.cutoff_key, companions):
        if obstacle := _obstacle(curve):
            findings.append(obstacle)
            continue
        jobs, matching = [result.job for result in curve.results], _matching(curve)
        findings += jobs[0].geometry.plateau_cautions(jobs)
        findings += map(curve.about, _unmatched(curve, matching))
        for name in curve.names(lambda result: result.shell.readings if result.shell else ()):
            entries += _tested(name, curve, matching)
    return entries, findings


def _obstacle(curve: Curve) -> Finding | None:
    first = curve.results[0]
    if curve.changes(contact_coupling) and _COUPLING not in first.values:
        reason = "no plateau test, as the continuum coupling changes with Λ"
        return warning("no-plateau", reason, f"give {_COUPLING} in place of field.coupling")
    if first.job.run.measure == "phase":
        cure = 'set run.measure = "basic" or "all"'
        return warning("no-plateau", "the plateau test needs observables", cure)
    return None


def _matching(curve: Curve) -> str:
    """Where the coupling at each Λ comes from."""
    job = curve.results[0].job
    if curve.changes(contact_coupling):
        return "linked"
    return "susceptibility" if contact_coupling(job) and not job.theory.particles else "none"


def _unmatched(curve: Curve, matching: str) -> Iterator[Finding]:
    link = f"link {_COUPLING} to the cutoff"
    if matching == "none" and contact_coupling(curve.results[0].job):
        reason = "fixed numbers have no spin susceptibility, so the plateau is at one bare coupling"
        yield caution("unmatched", reason, link)
    lost = [own.job for own in curve.results if own.shell and not own.shell.coupling]
    if matching == "susceptibility" and lost:
        places = ", ".join(f"{own:.4g}" for own in sorted(map(cutoff, lost)))
        reason = (
            f"the plateau test leaves out Λ = {places}, where the spin susceptibility cannot match "
            "the coupling, as it is too noisy or not that of a normal liquid"
        )
        yield warning("unmatched", reason, f"raise run.sweeps, or {link}")


def _tested(name: str, curve: Curve, matching: str) -> Iterator[dict[str, Any]]:
    """The entry of one observable, if it is known at two cutoffs."""
    moves = matching == "susceptibility"
    shells = [
        (result, result.shell)
        for result in sorted(curve.results, key=lambda result: cutoff(result.job))
        if result.shell and (result.shell.coupling or not moves)
    ]
    points: list[Any] = []
    for result, shell in shells:
        if not (reading := shell.readings.get(name)):
            continue
        measured, law = estimate(reading.quantity), reading.law
        value, error = measured.value, measured.error or 0.0
        point: dict[str, Any] = {"x": cutoff(result.job), "modes": result.job.theory.modes}
        point["measured"], coupling = _pair(value, error), (contact_coupling(result.job), 0.0)
        if moves and shell.coupling and (widest := shells[-1][1].coupling):
            coupling = shell.coupling.matched(widest.effective.value)
            if law != SPIN_LAW:
                value, error = shell.coupling.moved(reading, widest.effective.value)
        point |= _pair(value, math.hypot(error, result.miss * value))
        points.append(point | {"contact_coupling": _pair(*coupling)})
    if len(points) < 2:
        return
    # What has the law of χ is flat because of the matching, also one by `tune --dm-dh`.
    is_reference = law == SPIN_LAW and matching != "none"
    ranges = [] if is_reference else _wide_ranges(points)
    fit = _plateau(points, ranges)
    verdict = "reference" if is_reference else "plateau" if fit else _why_none(ranges)
    more = {"matching": matching, "verdict": verdict, "ranges": ranges}
    yield entry(name, curve, points, fit) | more


def _pair(value: float, error: float) -> dict[str, float]:
    return {"value": value, "error": error}


def _wide_ranges(points: list[Any]) -> list[Flatness]:
    modes = {point["x"]: point["modes"] for point in points}
    return [
        own
        for own in flatness(points)
        if modes[own["range"][1]] >= _GROWTH * modes[own["range"][0]]
    ]


def _plateau(points: list[Any], ranges: list[Flatness]) -> dict[str, Any] | None:
    """The constant through the first of the ranges that is flat enough."""
    for own in ranges:
        if (bound := own["constant_to"]) is not None and bound <= TOLERANCE:
            low, high = own["range"]
            fit = constant([point for point in points if low <= point["x"] <= high])
            # Precise points may differ significantly, and still by little.
            return fit | own | {"reliable": True, "systematic_error": bound * abs(fit["value"])}
    return None


def _why_none(ranges: list[Flatness]) -> str:
    if not ranges:
        return "narrow"
    return "changes" if all(own["changes_by"] > TOLERANCE for own in ranges) else "undecided"
