"""The derivative in imaginary time. A fermion matrix is M = D + Y·S, where Y holds the field."""

from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job


@dataclass(frozen=True)
class Stencil:
    """The matrices D and S, which are diagonal in the modes. Each array has the shape (modes,).

    (Dψ)_t = d_next·ψ_{t+1} + d_now·ψ_t, and likewise for S.
    """

    d_next: Array
    d_now: Array
    s_next: Array
    s_now: Array


def build_stencil(job: Job, energies: Array) -> Stencil:
    """The stencil of the job's `time.scheme`, for a species whose modes have these energies."""
    step = job.time_step * energies
    ones = np.ones_like(step)
    if job.time.scheme == "forward":
        return Stencil(ones, step - 1, 0 * ones, ones)
    half = np.exp(step / 2)
    return Stencil(half, -1 / half, half / 2, 0.5 / half)


def field_factor(job: Job) -> complex:
    """The number in Y↑ = factor·Σ: λ in the spin channel and iλ in charge. A float if real."""
    strength = job.geometry.field_strength
    return strength if job.field.channel == "spin" else 1j * strength
