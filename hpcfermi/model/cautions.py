"""Warnings about a job that runs, but lies outside the range of the method."""

import math

from hpcfermi.model.job import Job
from hpcfermi.model.modes import exceeds


def fewest_slices(job: Job) -> int:
    """How many slices make τ·E ≤ 1, with E the larger of the kinetic and the interaction energy.

    With fewer, the error of the time step is large, and no longer follows its leading power.
    `split` is exact for free fermions.
    """
    if job.time.scheme == "split" and not job.on_site_coupling:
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
    return found + job.geometry.cautions()
