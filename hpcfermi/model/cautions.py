"""Warnings about a job that runs, but lies outside the range of the method."""

import math
from collections.abc import Sequence

from hpcfermi.fields.fixed_numbers import holds_added_particles
from hpcfermi.job.values import exceeds
from hpcfermi.model.job import Job
from hpcfermi.support.findings import Finding, caution
from hpcfermi.theory.symmetry import Symmetry, equal_spins, find_symmetries

# The keys that tell the spins apart, each with the value at which it does not.
_UNEQUAL = {"ensemble.particles": None, "fermions.zeeman": 0.0, "fermions.mass_ratio": 1.0}


def fewest_slices(job: Job) -> int:
    """How many slices make τ·E ≤ 1, with E the larger of the kinetic and the interaction energy.

    With fewer, the error of the time step is large, and no longer follows its leading power.
    `split` is exact for free fermions, and a coupling matched at the step absorbs its error.
    """
    theory, coupling = job.theory, job.theory.on_site_coupling
    if (job.time.scheme == "split" and not coupling) or theory.interaction.step_match:
        return 1
    energy = max(job.geometry.kinetic_scale, abs(coupling) * theory.basis.site_states)
    return math.ceil(energy / job.time.resolution * (1 - 1e-9))


def cautions(job: Job) -> list[Finding]:
    """The reasons to doubt the job's physics."""
    found = []
    if job.time.scheme == "forward":
        if exceeds(step := job.time_step * job.theory.largest_energy, 0.5):
            reason = f'τ|ε| reaches {step:.2g}, and scheme "forward" needs it well below 1'
            found.append(caution("coarse-step", reason, "raise time.slices"))
        if job.run.measure != "phase":
            reason = (
                'scheme "forward" acts as a Zeeman field even as τ → 0, so its physical '
                "observables are biased"
            )
            found.append(caution("forward", reason, 'use time.scheme = "split"'))
    elif job.time.slices < (fewest := fewest_slices(job)):
        reason = "the time step is coarse, so its error may be far above the statistical one"
        cure = f"raise time.slices to {fewest} or more, and scan it"
        found.append(caution("coarse-step", reason, cure))
    if job.run.includes("green") and job.time.temperature and not holds_added_particles(job.theory):
        reason = (
            "green_function and pair_susceptibility are left out, since they count energies from "
            "fermions.mu, and that is so far from the gas's own that they would overflow"
        )
        cure = "at fixed numbers nothing else needs the key, so remove it, or bring it nearer"
        found.append(caution("far-mu", reason, cure))
    return found + _sign_of_imbalance(job) + job.geometry.cautions()


def _sign_of_imbalance(job: Job) -> list[Finding]:
    """The caution for a job that would have no sign problem if its spins were alike."""
    theory, alike = job.theory, job
    keys = [key for key, plain in _UNEQUAL.items() if job[key] not in (None, plain)]
    if not (theory.attractive and keys) or equal_spins(theory):
        return []
    for key in keys:
        section, name = key.split(".")
        alike = alike.with_keys(section, {name: _UNEQUAL[key]})
    if Symmetry.POSITIVE not in find_symmetries(alike.theory):
        return []
    if theory.particles and len(set(theory.particles)) == 1:
        keys = [key for key in keys if key == "fermions.mass_ratio"]
    if not keys:
        reason = "at fixed numbers fermions.zeeman only costs time"
        return [caution("idle-key", reason, "remove the key")]
    reason = f"{keys[0]} makes the two spins unequal, which brings an attraction a sign problem"
    cure = "watch average_phase, which falls as the gas is cooled or the box enlarged"
    if theory.is_ground_state:
        cure = "watch average_phase, which falls as the projection grows"
    return [caution("unequal-spins", reason, cure)]


def scan_cautions(jobs: Sequence[Job]) -> list[Finding]:
    """The reasons why the jobs of one scan may mislead together."""
    lengths = [(job["field.scattering_length"], job.theory.on_site_coupling) for job in jobs]
    if len({coupling > 0 for a, coupling in lengths if isinstance(a, float) and a > 0}) < 2:
        return []
    reason = (
        "the scan mixes branches: a positive scattering length is a repulsion at some points, and "
        "an attraction with a bound state at others"
    )
    return [caution("mixed-branches", reason, "`hpcfermi check` names each one's")]
