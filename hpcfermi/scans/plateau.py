"""The paper's test of validity: do low-energy observables depend on the cutoff Λ?

docs/scans.md derives the estimate of how much drift the running of mass and coupling allows.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from hpcfermi.model.job import Job
from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Analysis, Curve, Result, curves, entry
from hpcfermi.scans.trends import contact_coupling, cutoff
from hpcfermi.stats.gamma import Estimate, estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.findings import Finding, warning

_FLAT = 0.01


def low_energy_observables(run: Reliability) -> Iterator[tuple[str, int, Estimate]]:
    """The name, `stoner_sign` and value per volume of each that is reliable.

    Arrays are taken at k = (δp, 0, …).
    """
    ensemble, job = run.ensemble, run.ensemble.job
    for name, observable in ensemble.observables.items():
        # The gas's own observables are those per mode, already taken per volume.
        repeated = observable.per_mode and job.theory.basis.is_physical
        if (law := observable.coupling_law) is None or repeated:
            continue
        sign = law.screening
        if not observable.shape:
            judged = run.numbers[name]
        elif job.theory.lattice[0] > 1:
            judged = run.entries(name)((1, *[0] * (job.theory.dim - 1)))
        else:
            continue
        if judged.reliable and observable.per_mode:
            per_volume = ensemble.numbers[name] * (job.theory.modes / job.theory.volume)
            yield f"{name}_per_volume", sign, estimate(ensemble.with_errors(per_volume))
        elif judged.reliable:
            yield name, sign, judged.estimate


def fermi_surface_coupling(job: Job) -> float:
    """gN₀, with N₀ one spin's density of states per volume."""
    return contact_coupling(job) * job.theory.surface.density_of_states


def running(low: Job, high: Job, stoner_sign: int) -> float | None:
    """The relative change that running may cause between two cutoffs; None past an instability."""
    strength = fermi_surface_coupling(low)
    inner, outer = (job.geometry.scans.outer_cutoff for job in (low, high))
    log = math.log(outer / inner)
    if (stoner := 1 + stoner_sign * strength) <= 0 or 1 + strength * log <= 0:
        return None
    coupling = strength**2 * log / (1 + strength * log)
    phase_space = log if low.theory.dim == 1 else (outer - inner) / low["fermions.p_fermi"]
    return coupling / stoner + strength**2 * phase_space


def _step(name: str, low: Result, high: Result) -> dict[str, Any]:
    """The relative drift between neighbouring cutoffs, and what could explain it."""
    (first, first_error), (second, second_error) = low.known[name], high.known[name]
    scale = max(abs(first), abs(second)) or 1.0
    drift, error = (second - first) / scale, math.hypot(first_error, second_error) / scale
    thermal = 1 - low.job.theory.surface.thermal_weight / (
        high.job.theory.surface.thermal_weight or 1
    )
    flow = running(low.job, high.job, low.low_energy[name])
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


def plateaus(results: Sequence[Result]) -> Analysis:
    """Each low-energy observable against Λ, at fixed volume and contact coupling."""
    entries, findings, geometry = [], [], results[0].job.geometry
    for curve in curves(
        results, geometry.scans.cutoff_key, (*geometry.scans.cutoff_companions, "time.slices")
    ):
        if curve.changes(contact_coupling):
            reason = "no plateau test, as the continuum coupling changes with Λ"
            cure = "give field.contact_coupling in place of field.coupling"
            findings.append(warning("no-plateau", reason, cure))
            continue
        findings += _artefacts(curve)
        for name in curve.names(lambda result: result.low_energy):
            known = sorted(curve.having(name), key=lambda result: cutoff(result.job))
            if len(known) > 1:
                data = curve.data(name, cutoff)
                steps = [_step(name, *pair) for pair in itertools.pairwise(known)]
                entries.append(entry(name, curve, data, _flat_range(data)) | {"steps": steps})
    return entries, findings


def _artefacts(curve: Curve) -> list[Finding]:
    """The reasons why a curve cannot test the cutoff alone."""
    jobs = [result.job for result in curve.results]
    if jobs[0].run.measure == "phase":
        cure = 'set run.measure = "basic" or "all"'
        return [warning("no-plateau", "the plateau test needs observables", cure)]
    return jobs[0].geometry.plateau_cautions(jobs)
