"""Free fermions on a job's modes and on more ideal ones, which size its systematic errors."""

import functools
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array

# So many times T from the chemical potential, a level is full or empty to double precision.
THERMAL_REACH = 40.0
# The surface Ω_d of the unit sphere in d dimensions.
SOLID_ANGLE = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(100)


def fermi_function(energies: Array, temperature: float) -> Array:
    """The occupation f of free fermions, for energies counted from the chemical potential."""
    return (1 - np.tanh(energies / (2 * temperature))) / 2


def thermal_sum(energies: Array, temperature: float) -> float:
    """Σ f(1 − f)."""
    filled = fermi_function(energies, temperature)
    return float((filled * (1 - filled)).sum())


class FreeGas(NamedTuple):
    """Per volume, and for both spins: the particles, ∂n/∂μ, the kinetic energy, and n↑ − n↓."""

    density: float
    response: float
    energy: float
    magnetization: float
    # Only where this stands for a change: the relative one of C/n², with C the contact.
    contact: float = 0.0


class Levels(NamedTuple):
    """Energies from the bottom of the band, and one spin's states per volume at each."""

    energies: Array
    states: Array
    # The states per volume that are left out, but count as full.
    frozen: float = 0.0
    # How far one spin's levels lie below these, and the other's above.
    zeeman: float = 0.0
    # With unequal masses, how far the up spin's levels lie above these, and the down spin's below.
    asymmetry: Array | float = 0.0

    @classmethod
    def of(cls, both: Array, states: Array, zeeman: float, frozen: float = 0.0) -> "Levels":
        """From a row of energies for each spin, or one for both."""
        up, down = np.broadcast_to(both, (2, len(states)))
        return cls((up + down) / 2, states, frozen, zeeman, (up - down) / 2)

    @property
    def by_spin(self) -> Array:
        """Each spin's energies, without the Zeeman field."""
        return np.array([self.energies + self.asymmetry, self.energies - self.asymmetry])

    def occupations(self, mu: float, temperature: float) -> Array:
        """By spin and level. Unlike `fermi_function`, this keeps its digits in a dilute gas."""
        both = self.by_spin - mu + [[-self.zeeman], [self.zeeman]]
        return np.exp(-np.logaddexp(0, both / temperature))

    def gas(self, mu: float, temperature: float) -> FreeGas:
        """The free gas on these levels."""
        filled, energies = self.occupations(mu, temperature), self.by_spin
        particles = self.states * filled
        return FreeGas(
            float(particles.sum()) + 2 * self.frozen,
            float(np.vdot(particles, 1 - filled)) / temperature,
            float(np.vdot(particles, energies)),
            float((particles[0] - particles[1]).sum()),
        )

    def chemical_potential(self, density: float, temperature: float) -> float | None:
        """The μ at which that gas has this density; None if the levels cannot hold it."""
        import scipy.optimize

        def excess(mu_over_t: float) -> float:
            return self.gas(mu_over_t * temperature, temperature).density / density - 1

        low = (self.by_spin.min() - abs(self.zeeman)) / temperature - THERMAL_REACH
        high = (self.by_spin.max() + abs(self.zeeman)) / temperature + THERMAL_REACH
        if not (density > 0 and excess(low) < 0 < excess(high)):
            return None
        return temperature * scipy.optimize.brentq(excess, low, high)


def bulk_modes(dim: int, edges: Array) -> tuple[Array, Array]:
    """The p² and states per volume of an infinite box, by Gauss's rule between these |p|."""
    halves = np.diff(edges)[:, None] / 2
    momenta, widths = (edges[:-1, None] + halves * (_NODES + 1)).ravel(), halves * _WEIGHTS
    return momenta**2, SOLID_ANGLE[dim] * momenta ** (dim - 1) / (2 * np.pi) ** dim * widths.ravel()


def box_modes(twist: Array, spacing: float, largest: float) -> tuple[Array, Array]:
    """The same for a box's plane waves up to a momentum. +K and −K along an axis are one level."""
    axes = np.add.outer(twist, np.arange(np.ceil(largest / spacing + 1))) * spacing
    copies = functools.reduce(np.multiply.outer, np.where(axes, 2, 1)).ravel()
    squares = functools.reduce(np.add.outer, axes**2).ravel()
    return squares, copies * (spacing / (2 * np.pi)) ** len(axes)
