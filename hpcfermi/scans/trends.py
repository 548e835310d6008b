"""What follows from a scan in the temperature or the volume.

Each analysis returns its entries for the JSON document, and its warnings.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from hpcfermi.model.job import Job
from hpcfermi.scans.derived import (
    MOST_NEGLECTED,
    derived_warnings,
    judged,
    moves_time_step,
    quotient_error,
)
from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Curve, Result, curves

Findings: TypeAlias = tuple[list[dict[str, Any]], list[str]]


def contact_coupling(job: Job) -> float:
    """The continuum g."""
    return job.geometry.interaction.contact_coupling


def cutoff(job: Job) -> float:
    """Λ."""
    return job.geometry.scans.cutoff


def entry(name: str, curve: Curve, data: list[Datum], fit: dict[str, Any] | None) -> dict[str, Any]:
    """The form that all analyses share."""
    return {"observable": name, "held": curve.held, "points": data, "fit": fit}


def heat_capacities(results: Sequence[Result]) -> Findings:
    """d⟨H⟩/dT per mode, between neighbouring temperatures. H includes −μN, so μ is held."""
    entries, warnings = [], []
    for curve in curves(results, "time.temperature", ("time.slices",)):
        job = curve.results[0].job
        # `heat_capacity.py` needs only the equal-time observables of a gas with a contact.
        contact = job.geometry.gas.is_physical and job.structure.site_rank == 1
        of_gas = contact and job.run.measure != "phase"
        if not of_gas and any(result.job.run.measure != "all" for result in curve.results):
            warnings.append('the heat capacity needs the energy: set run.measure = "all"')
        known = sorted(curve.having("energy"), key=lambda result: result.job.time.temperature)
        if obstacle := changing_mu(curve, known):
            warnings.append(obstacle)
        elif slopes := list(itertools.starmap(_slope, itertools.pairwise(known))):
            entries.append(entry("heat_capacity", curve, slopes, None))
            warnings += derived_warnings(curve, "temperature", entries[-1:])
    return entries, warnings


def changing_mu(curve: Curve, known: Sequence[Result]) -> str | None:
    """The warning, if these points of a curve in the temperature differ in μ."""
    differs = len({result.job["fermions.mu"] for result in known}) > 1
    text = "no heat capacity: mu changes with the temperature; give it"
    return curve.about(text) if differs else None


def _slope(low: Result, high: Result) -> Datum:
    """The difference quotient of two independent points, at their middle."""
    (first, first_error), (second, second_error) = low.known["energy"], high.known["energy"]
    step = high.job.time.temperature - low.job.time.temperature
    share = quotient_error(low.job, high.job)
    value, error = (second - first) / step, math.hypot(first_error, second_error) / step
    fails = {
        # A mode cannot hold much more than 1.
        "narrow-interval": error > 1,
        "wide-interval": share > MOST_NEGLECTED,
        "time-step": moves_time_step(low.job, high.job),
    }
    middle = low.job.time.temperature + step / 2
    return judged(middle, value, error, {"interval": share * abs(value)}, fails)


def free_energies(results: Sequence[Result]) -> Findings:
    """Δf in average phase = A·exp(−βVΔf)."""
    entries, warnings, geometry = [], [], results[0].job.geometry
    for curve in curves(results, geometry.scans.volume_key, geometry.scans.volume_companions):
        data = curve.data("minus_log_phase", lambda job: job.volume / job.time.temperature)
        if missing := len(curve.results) - len(data):
            warnings.append(
                curve.about(f"Δf leaves out {missing} volume(s) without a trustworthy phase")
            )
        if len(data) < 2:
            continue
        entries.append(entry("delta_f", curve, data, fit := fit_powers(data, [0, 1], 1)))
        if not fit["reliable"]:
            warnings.append(curve.about("the phase is not exponential in these volumes"))
        key = geometry.scans.cutoff_key or geometry.scans.continuum_key
        drifts = key and curve.changes(cutoff, 0.1)
        if drifts or curve.changes(contact_coupling, 0.1):
            link = f"choose {key} to keep the cutoff" if drifts else ""
            warnings.append(
                curve.about(
                    "Δf mixes theories, as the cutoff or the contact coupling changes with the "
                    f"volume: {link or 'give field.contact_coupling'}"
                )
            )
    return entries, warnings
