"""The derivative in imaginary time. A fermion matrix is M = D + Y·S, where Y holds the field."""

from dataclasses import dataclass

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array


@dataclass(frozen=True)
class Stencil:
    """All of one species' matrix M = D + (sign·Y + offset)·S but Y. Arrays have the shape (modes,).

    D and S are diagonal in the modes: (Sψ)_t = s_next·ψ_{t+1} + s_now·ψ_t, and likewise d_next and
    d_now for D + offset·S.
    """

    d_next: Array
    d_now: Array
    s_next: Array
    s_now: Array
    # exp(τε/2).
    half: Array
    # These two let both species share one Y, also with an attraction or a shifted field.
    sign: int = 1
    offset: complex = 0.0

    @property
    def view(self) -> tuple[int, complex]:
        """How the species sees Y. Species with equal views share the factors of 1 + Y/2."""
        return self.sign, self.offset


def build_stencil(job: Job, energies: Array, sign: int, offset: complex) -> Stencil:
    """The stencil of the job's `time.scheme`, for a species whose modes have these energies."""
    step = job.time_step * energies
    ones, half = np.ones_like(step), np.exp(step / 2)
    if job.time.scheme == "forward":
        return Stencil(ones, step - 1, 0 * ones, ones, half)
    after, now = (1 + offset / 2) * half, (offset / 2 - 1) / half
    return Stencil(after, now, half / 2, 0.5 / half, half, sign, offset)


def field_factor(job: Job) -> complex:
    """The number in Y↑ = factor·Σ: λ in the spin channel and iλ in charge.

    λ is imaginary for an attraction. The factor is a float exactly if the matrices can be real.
    """
    strength, spin = job.geometry.interaction.strength, job.field.channel == "spin"
    if spin == job.attractive:
        return 1j * strength
    real = strength if spin else -strength
    return complex(real) if job.shift else real


def time_step_order(job: Job) -> int:
    """The power of τ in the leading error of an observable.

    A slice of `split` is exp(−τH) to second order only if the φ_x commute.
    """
    return 2 if job.time.scheme == "split" and job.structure.orthonormal_sites else 1
