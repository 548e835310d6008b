"""One fit of all the runs to the continuum, since no βμ alone pins the lattice's error down.

The log of an observable is

    a(βμ) + (b₀ + b₁βμ)·x + (c₀ + c₁βμ)·x³ + h₁(βμ)·s₁ + h₂(βμ)·s₂,

with x the side of a cell. s₁ and s₂ are the first two harmonics of the boundary conditions, whose
mean over the antiperiodic axes is 0. So a(βμ) is that mean in the continuum.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.unitary.runs import SPACING, Point
from hpcfermi.arrays import Array


class Form(NamedTuple):
    """What the lattice's error is taken to be."""

    powers: tuple[int, ...] = (1, 3)
    # That of the polynomial in βμ which multiplies each power.
    degree: int = 1
    # Whether the first harmonic changes with the lattice.
    moving_boundaries: bool = False


# How far a limit moves under these is its error from the form of the fit.
OTHER_FORMS = Form(powers=(1, 2)), Form(powers=(1, 4)), Form(degree=2), Form(moving_boundaries=True)


class Fit(NamedTuple):
    """By rising βμ, the limits and their statistical errors."""

    values: Array
    errors: Array
    chi2: float
    dof: int


def harmonics(axes: int) -> tuple[float, float]:
    """The means of cos θ and of cos θ·cos θ' over the box's axes, with θ = 0 or π."""
    return 1 - 2 * axes / 3, 1.0 if axes in (0, 3) else -1 / 3


def _row(point: Point, places: Sequence[float], form: Form) -> list[Any]:
    own, cell = np.equal(places, point.beta_mu), 7 * SPACING / (point.sites * point.spacing)
    first, second = harmonics(point.axes)
    lattice = [cell**p * point.beta_mu**k for p in form.powers for k in range(form.degree + 1)]
    return [*own, *own * first, *own * second, *lattice, *[first * cell] * form.moving_boundaries]


def fit(points: Sequence[Point], values: Array, errors: Array, form: Form) -> Fit:
    """By weighted least squares."""
    places, weights = sorted({point.beta_mu for point in points}), values / errors
    design = np.array([_row(point, places, form) for point in points]) * weights[:, None]
    response, logs = np.linalg.pinv(design), np.log(values) * weights
    limits = np.exp((response @ logs)[: len(places)])
    chi2 = float(((design @ response @ logs - logs) ** 2).sum())
    spread = limits * np.linalg.norm(response[: len(places)], axis=1)
    return Fit(limits, spread, chi2, len(points) - design.shape[1])
