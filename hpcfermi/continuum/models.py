"""Rough models of a gas, which guide the first run and give the shapes of a lattice's errors.

The hot one is a classical mixture of atoms and pairs. It is exact to second order in the fugacity.
"""

import functools
import math

import numpy as np
import scipy.optimize

from hpcfermi.closed_forms.virial import Virial, in_continuum
from hpcfermi.continuum.gas import WAVELENGTH, Gas, fermi_density, fermi_momentum
from hpcfermi.continuum.state import free_mu, state_changes
from hpcfermi.support.arrays import Array

# An E_F/T that is far out of reach.
_COLDEST = 1e6


@functools.lru_cache(maxsize=64)
def pair_in_continuum(gas: Gas) -> Virial:
    """What one pair adds."""
    if gas.is_free:
        return Virial(0.0, 0.0, 0.0)
    return in_continuum(gas.dim, 1.0, 1.0, gas.strength, not gas.is_repulsive)


class HotGas:
    """The mixture of a given density. A repulsion is too weak to change its fugacity."""

    def __init__(self, gas: Gas, density: float) -> None:
        states, pair = 2 / WAVELENGTH**gas.dim, pair_in_continuum(gas)
        root = math.sqrt(states**2 + 8 * max(pair.log_z, 0) * density)
        self.fugacity = 2 * density / (states + root)
        self._atoms = states * self.fugacity * np.array([1, gas.dim / 2, 0, 1, 1])
        self._pairs = self._added(pair._replace(log_z=max(pair.log_z, 0)))
        # The values of `MEASURED`.
        self.per_volume = self._atoms + self._pairs
        self.unpaired = self._atoms[0] / density

    def _added(self, pair: Virial) -> Array:
        added = [2 * pair.log_z, pair.energy, pair.contact, 4 * pair.log_z, 0]
        return self.fugacity**2 * np.array(added)

    def change(self, difference: Virial) -> Array:
        """What its state gains at fixed μ, if the pair's coefficients change by so much."""
        return state_changes(self.per_volume) @ self._added(difference)

    @property
    def slopes(self) -> Array:
        """The derivative of its state by ln n, but for that of μ."""
        by_mu = state_changes(self.per_volume) @ (self._atoms + 2 * self._pairs)
        return by_mu * self.per_volume[0] / self.per_volume[3]


def crowding(dim: int, density: float) -> float:
    """The share of the interaction's effects that takes more than two particles."""
    return -math.expm1(-density * WAVELENGTH**dim / 2)


def interaction_share(gas: Gas, mu: float, density: float) -> float:
    """How far μ is from a free gas's of that density: 0 for none, and 1 for far."""
    scale = math.hypot(1, fermi_momentum(gas.dim, density) ** 2 / 2)
    return 0.0 if gas.is_free else math.tanh(2 * abs(mu - free_mu(gas.dim, density)) / scale)


def guessed_mu(gas: Gas, density: float) -> float:
    """That of the mixture, and the Fermi pressure of its unpaired atoms."""
    hot, free = HotGas(gas, density), free_mu(gas.dim, density)
    if gas.is_repulsive:
        # The mean field, up to what impenetrable particles would have.
        most = max(free_mu(1, 2 * density) - free, math.log(2))
        return free + 1 / (2 * gas.strength / density + 1 / most)
    pressure = free - math.log(density * WAVELENGTH**gas.dim / 2)
    return math.log(hot.fugacity) + math.sqrt(hot.unpaired) * pressure


def guessed_fermi_energy(gas: Gas) -> float:
    """It is exact if the gas was given a density."""

    def excess(log_density: float) -> float:
        return guessed_mu(gas, math.exp(log_density)) - (gas.mu or 0.0)

    if gas.density:
        return fermi_momentum(gas.dim, gas.density) ** 2 / 2
    most = math.log(fermi_density(gas.dim, _COLDEST))
    found = most if excess(most) < 0 else scipy.optimize.brentq(excess, -80, most, xtol=1e-3)
    return fermi_momentum(gas.dim, math.exp(found)) ** 2 / 2
