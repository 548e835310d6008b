"""What follows from a scan in the volume."""

from collections.abc import Sequence

from hpcfermi.model.job import Job
from hpcfermi.scans.fits import fit_powers
from hpcfermi.scans.points import Analysis, Result, curves, entry
from hpcfermi.support.findings import fault, warning


def contact_coupling(job: Job) -> float:
    """The continuum g."""
    return job.theory.interaction.contact_coupling


def cutoff(job: Job) -> float:
    """Λ."""
    return job.geometry.scans.cutoff


def free_energies(results: Sequence[Result]) -> Analysis:
    """Δf in average phase = A·exp(−βVΔf)."""
    entries, findings, geometry = [], [], results[0].job.geometry
    for curve in curves(results, geometry.scans.volume_key, geometry.scans.volume_companions):
        data = curve.data("minus_log_phase", lambda job: job.theory.volume / job.time.resolution)
        if missing := len(curve.results) - len(data):
            reason = f"Δf leaves out {missing} volume(s) without a trustworthy phase"
            findings.append(curve.about(warning("left-out", reason, concerns=["delta_f"])))
        if len(data) < 2:
            continue
        entries.append(entry("delta_f", curve, data, fit := fit_powers(data, [0, 1], 1)))
        if not fit["reliable"]:
            reason = "the phase is not exponential in these volumes"
            findings.append(curve.about(fault("poor-fit", reason, concerns=["delta_f"])))
        key = geometry.scans.cutoff_key or geometry.scans.continuum_key
        moves = key and curve.changes(cutoff, 0.1)
        if moves or curve.changes(contact_coupling, 0.1):
            reason = (
                "Δf mixes theories, as the cutoff or the contact coupling changes with the volume"
            )
            cure = f"choose {key} to keep the cutoff" if moves else "give field.contact_coupling"
            findings.append(curve.about(warning("mixed-theories", reason, cure, ["delta_f"])))
    return entries, findings
