"""One fit of all the runs to the continuum, since no βμ alone pins the lattice's error down.

The log of an observable is a(βμ) + (b₀ + b₁βμ)·x + h(βμ)·s. Here x = √(τT), to which the effective
range is proportional at this step. s is +1 with one antiperiodic axis and −1 with two, so a(βμ) is
their mean in the continuum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfermi.arrays import Array


class Reading(NamedTuple):
    """An observable in one run."""

    beta_mu: float
    slices: int
    axes: int
    value: float
    error: float


class Form(NamedTuple):
    """What the lattice's error is taken to be."""

    # That of the polynomial in βμ which multiplies x.
    degree: int = 1
    # A further power of x, with one coefficient for all βμ in units of the Fermi momentum.
    bend: int | None = None


class Fit(NamedTuple):
    """By rising βμ, the limits and their statistical errors."""

    values: Array
    errors: Array
    chi2: float
    dof: int


def fit(readings: Sequence[Reading], form: Form, k_fermi: dict[float, float]) -> Fit:
    """By weighted least squares. `k_fermi` has that of each βμ, roughly."""
    beta_mu, slices, axes, values, errors = np.transpose(readings)
    own, x = np.equal.outer(sorted(k_fermi), beta_mu), slices**-0.5
    columns = [*own, *own * (3 - 2 * axes), *(x * beta_mu**k for k in range(form.degree + 1))]
    if form.bend:
        columns.append((x * [k_fermi[place] for place in beta_mu]) ** form.bend)
    design, logs = (np.array(columns) * values / errors).T, np.log(values) * values / errors
    response = np.linalg.pinv(design)
    limits = np.exp((response @ logs)[: len(own)])
    chi2 = float(((design @ response @ logs - logs) ** 2).sum())
    spread = limits * np.linalg.norm(response[: len(own)], axis=1)
    return Fit(limits, spread, chi2, len(readings) - len(columns))
