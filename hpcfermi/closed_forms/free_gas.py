"""Free fermions on a job's modes and on more ideal ones, which size its systematic errors."""

from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array

# So many times T from the chemical potential, a level is full or empty to double precision.
THERMAL_REACH = 40.0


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

    def gas(self, mu: float, temperature: float) -> FreeGas:
        """The free gas on these levels."""
        # Unlike `fermi_function`, this keeps its digits in a dilute gas.
        both = np.add.outer([-self.zeeman, self.zeeman], self.energies - mu)
        filled = np.exp(-np.logaddexp(0, both / temperature))
        particles = self.states * filled
        return FreeGas(
            float(particles.sum()) + 2 * self.frozen,
            float(np.vdot(particles, 1 - filled)) / temperature,
            float(particles.sum(axis=0) @ self.energies),
            float((particles[0] - particles[1]).sum()),
        )

    def chemical_potential(self, density: float, temperature: float) -> float | None:
        """The μ at which that gas has this density; None if the levels cannot hold it."""
        import scipy.optimize

        def excess(mu_over_t: float) -> float:
            return self.gas(mu_over_t * temperature, temperature).density / density - 1

        low = (self.energies.min() - abs(self.zeeman)) / temperature - THERMAL_REACH
        high = (self.energies.max() + abs(self.zeeman)) / temperature + THERMAL_REACH
        if not (density > 0 and excess(low) < 0 < excess(high)):
            return None
        return temperature * scipy.optimize.brentq(excess, low, high)
