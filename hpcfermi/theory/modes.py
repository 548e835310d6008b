"""The one-particle states that a geometry keeps, which are called its modes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfermi.support.arrays import Array

MAX_MODES = 1_000_000
# The surface Ω_d of the unit sphere in d dimensions.
SOLID_ANGLE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}


@dataclass(frozen=True)
class Modes:
    """Arrays with one entry, or one row of `dim` entries, for each mode P."""

    # K_P, in steps of the box's reciprocal lattice. The field couples to their differences.
    momenta: Array
    # ε_P of the up and the down spin, measured from the chemical potential. Shape (2, modes).
    spin_energies: Array
    # Their mean.
    energies: Array
    # w_P: the volume of the mode's cell in momentum space, over that of a cubic cell.
    weights: Array
    # Sets of momenta K, usually just `momenta`. Σ is the mean of the matrices that they give.
    vertex_momenta: tuple[Array, ...]
    # The patch or the direction that each mode belongs to, its wedge, if the geometry has any.
    wedges: Array | None = None

    @classmethod
    def of(cls, momenta: Array, energies: Array, **others: Any) -> "Modes":
        """With one row of energies or two, and by default the weights and vertex of plane waves."""
        both = np.broadcast_to(energies, (2, len(momenta)))
        defaults: dict[str, Any] = {"weights": np.ones(len(momenta)), "vertex_momenta": (momenta,)}
        return cls(momenta, both, both.mean(axis=0), **(defaults | others))

    @property
    def twist(self) -> Array:
        """For plane waves, ½ along each antiperiodic axis and 0 along a periodic one."""
        return np.rint(2 * self.momenta[0]) % 2 / 2

    @property
    def steps(self) -> Array:
        """For plane waves, the integers K − `twist`."""
        return np.rint(self.momenta - self.twist).astype(int)


def grid(shape: tuple[int, ...]) -> Array:
    """The indices of a lattice, one row per point, in C order."""
    return np.indices(shape).reshape(len(shape), -1).T


def index_on_torus(points: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `grid`, for integer points that may lie outside and are wrapped around."""
    return np.asarray(np.ravel_multi_index(tuple(points.T), shape, mode="wrap"))


def reflected(values: Array) -> Array:
    """f(−k), for f on a lattice in FFT order."""
    return np.roll(np.flip(values), 1, tuple(range(values.ndim)))


def exceeds(value: float, limit: float) -> bool:
    """Whether it does by more than rounding, so that round numbers tie in any units."""
    return value > limit * (1 + 1e-9)
