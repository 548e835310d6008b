"""What follows from a scan in the time step, the temperature or the volume.

Each analysis returns its entries for the JSON document, and its warnings.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from hpcfermi.job.schema import Job
from hpcfermi.stats.fits import Datum, fit_powers
from hpcfermi.stats.points import Curve, Result, curves

Findings: TypeAlias = tuple[list[dict[str, Any]], list[str]]

# The others describe the auxiliary field, and are no property of the fermions' Hamiltonian.
_PHYSICAL = (
    *("filling", "kinetic_energy", "energy", "double_occupancy", "compressibility"),
    *("spin_susceptibility", "pair_susceptibility", "conductivity"),
)
_SIZE_KEYS = ("fermions.n_radial", "fermions.n_directions", "fermions.n_transverse", "field.sites")


def leading_power(job: Job) -> int:
    """The power of τ in the leading error of an observable.

    A slice of `split` is exp(−τH) to second order only if the sites' orbitals are orthogonal. On
    a shell or on patches they overlap, also where each site has rank one.
    """
    return 2 if job.time.scheme == "split" and job.fermions.geometry == "cubic" else 1


def contact_coupling(job: Job) -> float:
    """The continuum g, whichever coupling the job gives."""
    return job.on_site_coupling * job.volume / math.prod(job.lattice)


def cutoff(job: Job) -> float:
    """Λ."""
    return job["fermions.n_radial"] * job["fermions.spacing"]


def entry(name: str, curve: Curve, data: list[Datum], fit: dict[str, Any] | None) -> dict[str, Any]:
    """The form that all analyses share."""
    return {"observable": name, "held": curve.held, "points": data, "fit": fit}


def extrapolations(results: Sequence[Result]) -> Findings:
    """Each observable at τ → 0."""
    entries, warnings = [], []
    for curve in curves(results, "time.slices", ()):
        job, poor = curve.results[0].job, []
        for name in _PHYSICAL:
            data = curve.data(name, lambda job: job.time_step)
            if len(data) < 2:
                continue
            powers = [0, leading_power(job)]
            # The linear term can be small beside the next, and then a line misleads.
            if powers[1] == 1 and len(data) > 2:
                powers.append(2)
            entries.append(entry(name, curve, data, fit := fit_powers(data, powers)))
            poor += [] if fit["reliable"] else [name]
        if poor:
            warnings.append(curve.about(f"τ → 0 fits {', '.join(poor)} poorly: use more slices"))
        if job.time.scheme == "forward":
            warnings.append(curve.about('"forward" keeps a Zeeman field as τ → 0: use "split"'))
    return entries, warnings


def heat_capacities(results: Sequence[Result]) -> Findings:
    """d⟨H⟩/dT per mode, between neighbouring temperatures. H includes −μN, so μ is held."""
    entries, warnings = [], []
    for curve in curves(results, "time.temperature", ("time.slices",)):
        energies = curve.data("energy", lambda job: job.time.temperature)
        if any(result.job.run.measure != "all" for result in curve.results):
            warnings.append('the heat capacity needs the energy: set run.measure = "all"')
        if len(energies) < 2:
            continue
        slopes = list(itertools.starmap(_slope, itertools.pairwise(energies)))
        entries.append(entry("heat_capacity", curve, slopes, None))
        if curve.changes(lambda job: job.time_step, 0.05):
            warnings.append(
                "the heat capacity includes the change of the time-step error with temperature: "
                "link time.slices to time.temperature so that τ is fixed"
            )
    return entries, warnings


def _slope(low: Datum, high: Datum) -> Datum:
    step = high["x"] - low["x"]
    return Datum(
        x=low["x"] + step / 2,
        value=(high["value"] - low["value"]) / step,
        error=math.hypot(low["error"], high["error"]) / step,
    )


def free_energies(results: Sequence[Result]) -> Findings:
    """Δf in average phase = A·exp(−βVΔf)."""
    entries, warnings = [], []
    for key in ("fermions.spacing", "fermions.sites"):
        for curve in curves(results, key, _SIZE_KEYS):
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
            drifts = key == "fermions.spacing" and curve.changes(cutoff, 0.1)
            if drifts or curve.changes(contact_coupling, 0.1):
                warnings.append(
                    curve.about(
                        "Δf mixes theories, as Λ or the contact coupling changes with the volume: "
                        "link fermions.n_radial to the spacing, and give field.contact_coupling"
                    )
                )
    return entries, warnings
