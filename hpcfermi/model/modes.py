"""The one-particle states that a geometry keeps, which are called its modes."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array

MAX_MODES = 1_000_000
# The surface Ω_d of the unit sphere in d dimensions.
SOLID_ANGLE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}


@dataclass(frozen=True)
class Modes:
    """Arrays with one entry, or one row of `dim` entries, for each mode P."""

    # K_P, in units of the momentum spacing 2π/side. The field couples to their differences.
    momenta: Array
    # ε_P as it enters the fermion matrix, so measured from the chemical potential.
    energies: Array
    # The group velocity ∂ε/∂p.
    velocities: Array
    # w_P: the volume of the mode's cell in momentum space, over that of a cubic cell.
    weights: Array
    # The index of the mode of opposite momentum, if the geometry `has_antipodes`.
    antipodes: Array | None
    # The index of the mode of opposite energy, if the geometry `has_mirror`.
    mirror: Array | None = None
    # The patch or the direction that each mode belongs to, if the geometry has any.
    sectors: Array | None = None


def grid(shape: tuple[int, ...]) -> Array:
    """The indices of a lattice, one row per point, in C order."""
    return np.indices(shape).reshape(len(shape), -1).T


def index_on_torus(points: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `grid`, for integer points that may lie outside and are wrapped around."""
    return np.asarray(np.ravel_multi_index(tuple(points.T), shape, mode="wrap"))


def exceeds(value: float, limit: float) -> bool:
    """Whether it does by more than rounding, so that round numbers tie in any units."""
    return value > limit * (1 + 1e-9)
