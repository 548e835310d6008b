"""Warnings about a job that runs, but lies outside the range of the method."""

import math
from collections.abc import Sequence

from hpcfermi.fields.fixed_numbers import holds_added_particles
from hpcfermi.model.job import Job
from hpcfermi.theory.modes import exceeds
from hpcfermi.theory.symmetry import Symmetry, equal_spins, find_symmetries


def fewest_slices(job: Job) -> int:
    """How many slices make τ·E ≤ 1, with E the larger of the kinetic and the interaction energy.

    With fewer, the error of the time step is large, and no longer follows its leading power.
    `split` is exact for free fermions, and a coupling matched at the step absorbs its error.
    """
    if (job.time.scheme == "split" and not job.on_site_coupling) or job.geometry.gas.step_match:
        return 1
    interaction = abs(job.on_site_coupling) * job.geometry.modes.weights.sum() / job.sites
    energy = max(job.geometry.kinetic_scale, interaction)
    return math.ceil(energy / job.time.temperature * (1 - 1e-9))


def cautions(job: Job) -> list[str]:
    """One line for each reason to doubt the job's physics."""
    found = []
    if job.time.scheme == "forward":
        if exceeds(step := job.time_step * job.geometry.largest_energy, 0.5):
            found.append(
                f'τ|ε| reaches {step:.2g}, and scheme "forward" needs it well below 1: '
                "raise time.slices"
            )
        if job.run.measure != "phase":
            found.append(
                'scheme "forward" acts as a Zeeman field even as τ → 0, so its physical '
                'observables are biased: use time.scheme = "split"'
            )
    elif job.time.slices < (fewest := fewest_slices(job)):
        found.append(
            "the time step is coarse, so its error may be far above the statistical one: raise "
            f"time.slices to {fewest} or more, and scan it"
        )
    if job.run.measure == "all" and not holds_added_particles(job):
        found.append(
            "green_function and pair_susceptibility are left out, since they count energies from "
            "fermions.mu, and that is so far from the gas's own that they would overflow: at fixed "
            "numbers nothing else needs the key, so remove it, or bring it nearer"
        )
    return found + _sign_of_imbalance(job) + job.geometry.cautions()


def _sign_of_imbalance(job: Job) -> list[str]:
    """The warning for a job that would have no sign problem if its spins were alike."""
    if not job.on_site_coupling or not (job.zeeman or job.particles) or equal_spins(job):
        return []
    alike = job.with_keys("fermions", {"zeeman": 0.0}).with_keys("ensemble", {"particles": None})
    if not job.attractive or Symmetry.POSITIVE not in find_symmetries(alike):
        return []
    if job.particles and len(set(job.particles)) == 1:
        return ["at fixed numbers fermions.zeeman only costs time: remove the key"]
    return [
        f"{'ensemble.particles' if job.particles else 'fermions.zeeman'} makes the two spins "
        "unequal, which brings an attraction a sign problem: watch average_phase, which falls as "
        "the gas is cooled or the box enlarged"
    ]


def scan_cautions(jobs: Sequence[Job]) -> list[str]:
    """The reasons why the jobs of one scan may mislead together."""
    lengths = [(job["field.scattering_length"], job.on_site_coupling) for job in jobs]
    found = []
    if len({coupling > 0 for a, coupling in lengths if isinstance(a, float) and a > 0}) > 1:
        found.append(
            "the scan mixes branches: a positive scattering length is a repulsion at some points, "
            "and an attraction with a bound state at others; `hpcfermi check` names each one's"
        )
    return found
