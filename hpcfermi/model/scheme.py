"""The time derivative: M = D + Y·S, with D and S diagonal in the modes."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.job.schema import Job


@dataclass(frozen=True)
class Stencil:
    """D = d_next·T + d_now and S = s_next·T + s_now, one entry per mode."""

    d_next: Array
    d_now: Array
    s_next: Array
    s_now: Array


def build_stencil(job: Job, energies: Array) -> Stencil:
    """The stencil of a species whose modes have these energies."""
    step = job.time_step * energies
    ones = np.ones_like(step)
    if job.time.scheme == "forward":
        return Stencil(ones, step - 1, 0 * ones, ones)
    half = np.exp(step / 2)
    return Stencil(half, -1 / half, half / 2, 0.5 / half)


def field_strength(job: Job) -> complex:
    """The factor in Y↑ = factor·Σ: λ in the spin channel, where it is a float, and iλ in charge."""
    tanh_b = math.sqrt(math.tanh(job.time_step * job.on_site_coupling / 4))
    strength = 2 * (math.atanh(tanh_b) if job.time.scheme == "forward" else tanh_b)
    return strength if job.field.channel == "spin" else 1j * strength


def suits_position_space(job: Job) -> bool:
    """Whether the lattice is cubic, with a (1 − Y/2)/(1 + Y/2) that is always safely invertible.

    A Gaussian field can bring that factor to 0 or to a pole.
    """
    ising_split = job.field.distribution == "ising" and job.time.scheme == "split"
    gentle = job.time_step * (job.largest_energy + job.on_site_coupling) < 4
    return job.fermions.geometry == "cubic" and ising_split and gentle
