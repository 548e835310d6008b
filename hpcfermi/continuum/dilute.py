"""A gas so dilute that a box would hardly ever hold two particles. It needs no runs.

Its virial series to second order is exact to better than a chain could tell.
"""

import math

import numpy as np
import scipy.optimize

from hpcfermi.continuum.gas import WAVELENGTH, Gas
from hpcfermi.continuum.models import HotGas, pair_in_continuum
from hpcfermi.continuum.state import DENSITY, RESULTS, as_state, free_gas
from hpcfermi.support.arrays import Array

# The largest phase-space density of atoms and pairs together.
_DILUTE = 0.003
# The next order changes the pair's part by about so many times that density.
_NEXT_ORDER = 3.0


def _phase_space_density(gas: Gas, mu: float) -> float:
    pairs = max(pair_in_continuum(gas).log_z, 0) * (WAVELENGTH / math.sqrt(2)) ** gas.dim
    return math.exp(mu) + pairs * math.exp(2 * mu)


def _rough_mu(gas: Gas) -> float:
    return math.log(HotGas(gas, gas.density).fugacity) if gas.density else gas.mu or 0.0


def is_dilute(gas: Gas) -> bool:
    """Whether it is such a gas, and interacts."""
    if gas.ground or gas.is_free:
        return False
    return _phase_space_density(gas, min(_rough_mu(gas), 0)) < _DILUTE


def _state(gas: Gas, doubted: float) -> Array:
    """With the pair's part changed by so many of its errors."""
    pair = pair_in_continuum(gas)

    def at(mu: float) -> Array:
        free, change = free_gas(gas.dim, mu), doubted * _NEXT_ORDER * _phase_space_density(gas, mu)
        added = np.array([2 * pair.log_z, pair.energy, pair.contact, 4 * pair.log_z, 0])
        # A pair has no spin, but one beside an atom has.
        added = added * (1 + change) + [
            0,
            0,
            0,
            0,
            pair.log_z * doubted * _NEXT_ORDER * math.exp(mu),
        ]
        values = [free.density, free.energy, 0, free.response, free.response]
        return as_state(mu, values + math.exp(2 * mu) * added)

    mu = _rough_mu(gas)
    if density := gas.density:
        mu = scipy.optimize.brentq(lambda x: at(x)[DENSITY] - math.log(density), mu - 1, mu + 1)
    return at(mu)


def virial_results(gas: Gas) -> dict[str, tuple[float, float]]:
    """Each of the `RESULTS`, and what the next order may add to it."""
    best, doubted = _state(gas, 0), _state(gas, 1)
    return {
        name: (value := own.value(gas, best), abs(own.value(gas, doubted) - value))
        for name, own in RESULTS.items()
    }
