"""The paper's test of validity: do low-energy observables depend on the cutoff Λ?

docs/analysis.md derives the estimate of how much drift the running of mass and coupling allows.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.job.schema import SOLID_ANGLE, Job
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.fits import Datum, fit_powers
from hpcfermi.stats.points import Curve, Result, curves
from hpcfermi.stats.trends import Findings, contact_coupling, cutoff, entry

CUTOFF_KEY = "fermions.n_radial"
# Each observable, and the sign s of its Stoner factor 1/(1 + sλ).
_LOW_ENERGY = {
    "compressibility_per_volume": 1,
    "spin_susceptibility_per_volume": -1,
    "density_response": 1,
    "spin_response": -1,
    "conductivity": 0,
}
_FLAT = 0.01


def low_energy_observables(ensemble: Ensemble) -> dict[str, Any]:
    """Those that the scalars do not yet hold per volume. Responses are at k = (δp, 0, …)."""
    job, scalars = ensemble.job, ensemble.scalars()
    values = {
        f"{name}_per_volume": scalars[name] * (job.modes / job.volume)
        for name in ("compressibility", "spin_susceptibility")
        if name in scalars
    }
    for name in ("density_response", "spin_response"):
        if name in ensemble.function_names() and job.lattice[0] > 1:
            values[name] = ensemble.function(name)[1]((1, *[0] * (job.fermions.dim - 1)))
    return values


def fermi_surface_coupling(job: Job) -> float:
    """λ = gN₀, with N₀ one spin's density of states per volume."""
    dim, p_fermi, spacing = job.fermions.dim, job["fermions.p_fermi"], job["fermions.spacing"]
    if job.fermions.geometry == "patches":
        states = 2.0 * math.prod(job.lattice[1:])
    else:
        states = SOLID_ANGLE[dim] * (p_fermi / spacing) ** (dim - 1)
    return contact_coupling(job) * states * job.fermions.mass / (p_fermi * spacing * job.volume)


def running(low: Job, high: Job, stoner_sign: int) -> float | None:
    """The relative change that running may cause between two cutoffs; None past Stoner's point."""
    strength = fermi_surface_coupling(low)
    if (stoner := 1 + stoner_sign * strength) <= 0:
        return None
    # The outermost cells reach half a spacing beyond Λ.
    inner, outer = (cutoff(job) + job["fermions.spacing"] / 2 for job in (low, high))
    log = math.log(outer / inner)
    coupling = strength**2 * log / (1 + strength * log)
    phase_space = log if low.fermions.dim == 1 else (outer - inner) / low["fermions.p_fermi"]
    return coupling / stoner + strength**2 * phase_space


def _thermal_weight(job: Job) -> float:
    """Σ f(1 − f) along one direction, to which a free gas's responses at k = 0 are proportional."""
    momenta = np.arange(-job[CUTOFF_KEY], job[CUTOFF_KEY] + 1) * job["fermions.spacing"]
    curved = job.fermions.dispersion == "quadratic"
    energies = (job["fermions.p_fermi"] * momenta + curved * momenta**2 / 2) / job.fermions.mass
    return float((1 - np.tanh(energies / (2 * job.time.temperature)) ** 2).sum() / 4)


def _step(name: str, low: Result, high: Result) -> dict[str, Any]:
    """The relative drift between neighbouring cutoffs, and what could explain it."""
    (first, first_error), (second, second_error) = low.known[name], high.known[name]
    scale = max(abs(first), abs(second)) or 1.0
    drift, error = (second - first) / scale, math.hypot(first_error, second_error) / scale
    thermal = 1 - _thermal_weight(low.job) / _thermal_weight(high.job)
    flow = running(low.job, high.job, _LOW_ENERGY[name])
    return {
        "cutoffs": [cutoff(low.job), cutoff(high.job)],
        "drift": drift,
        "error": error,
        "thermal": thermal,
        "running": flow,
        "explained": None if flow is None else abs(drift) <= thermal + flow + 3 * error + 1e-9,
    }


def _flat_range(data: list[Datum]) -> dict[str, Any] | None:
    """The constant through the most neighbouring cutoffs that allow one, the highest first."""
    for count in range(len(data), min(3, len(data)) - 1, -1):
        for start in range(len(data) - count, -1, -1):
            window = data[start : start + count]
            if (fit := fit_powers(window, [0]))["p_value"] >= _FLAT:
                return fit | {"range": [window[0]["x"], window[-1]["x"]]}
    return None


def plateaus(results: Sequence[Result]) -> Findings:
    """Each low-energy observable against Λ, at fixed volume and contact coupling."""
    entries, warnings = [], []
    companions = ("fermions.n_directions", "field.sites", "time.slices")
    for curve in curves(results, CUTOFF_KEY, companions):
        if curve.changes(contact_coupling):
            warnings.append(
                "no plateau test, as the continuum coupling changes with Λ: give "
                "field.contact_coupling in place of field.coupling"
            )
            continue
        warnings += _artefacts(curve)
        for name in _LOW_ENERGY:
            known = sorted(curve.having(name), key=lambda result: cutoff(result.job))
            if len(known) > 1:
                data = curve.data(name, cutoff)
                steps = [_step(name, *pair) for pair in itertools.pairwise(known)]
                entries.append(entry(name, curve, data, _flat_range(data)) | {"steps": steps})
    return entries, warnings


def _artefacts(curve: Curve) -> list[str]:
    job, found = curve.results[0].job, []
    if job.run.measure == "phase":
        return ['the plateau test needs observables: set run.measure = "basic" or "all"']
    if job.fermions.geometry != "shell":
        return []
    if curve.changes(lambda job: job["fermions.n_directions"]):
        found.append(
            "the number of directions changes with Λ, and the density of states with it: "
            "fix fermions.n_directions"
        )
    if job.field.window == "disc" and job.fermions.dim > 1:
        found.append('the window "disc" biases comparisons across Λ: use "exact" or "nearest"')
    return found
