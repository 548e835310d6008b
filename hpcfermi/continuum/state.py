"""The state of a gas as a vector of six numbers, and the results that are formulas in those."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.closed_forms.free_gas import THERMAL_REACH, FreeGas, Levels, bulk_modes
from hpcfermi.continuum.gas import WAVELENGTH, Gas, fermi_momentum
from hpcfermi.support.arrays import Array

# A state has μ, ln n, and per particle the energy, the contact, ∂n/∂μ and the spin susceptibility.
MU, DENSITY, ENERGY, CONTACT, RESPONSE, SPIN = range(6)
# The observables of a run that all but μ come from.
MEASURED = ("density", "energy_density", "contact", "dn_dmu", "dm_dh")


def as_state(mu: float, per_volume: Any) -> Array:
    """From the values of `MEASURED`."""
    return np.array([mu, math.log(per_volume[0]), *np.divide(per_volume[1:], per_volume[0])])


def state_changes(per_volume: Array) -> Array:
    """The matrix that turns small changes of those values into changes of the state."""
    matrix = np.eye(6, 5, -1)
    matrix[ENERGY:, 0] = -per_volume[1:] / per_volume[0]
    return matrix / per_volume[0]


def fermi_energy(dim: int, state: Array) -> float:
    """That of a free gas with the state's density."""
    return fermi_momentum(dim, math.exp(state[DENSITY])) ** 2 / 2


def thermal_edges(mu: float) -> Array:
    """The momenta between which the occupation of a free gas is smooth. The last ones are empty."""
    energies = [0, max(mu - THERMAL_REACH, 0), max(mu, 0), max(mu, 0) + THERMAL_REACH]
    return np.unique(np.sqrt(2 * np.array(energies)))


def _bulk(dim: int, mu: float) -> Levels:
    squares, states = bulk_modes(dim, thermal_edges(mu))
    return Levels(squares / 2, states)


def free_gas(dim: int, mu: float) -> FreeGas:
    """The infinite one."""
    return _bulk(dim, mu).gas(mu, 1.0)


def free_mu(dim: int, density: float) -> float:
    """The chemical potential at which that has this density."""
    found = _bulk(dim, fermi_momentum(dim, density) ** 2 / 2).chemical_potential(density, 1.0)
    # Only a gas that has long been classical lies below the range of that search.
    return math.log(density * WAVELENGTH**dim / 2) if found is None else found


def _pressure(gas: Gas, state: Array) -> float:
    return float(gas.pressure(state[ENERGY], state[CONTACT]))


class Result(NamedTuple):
    """One number that is reported of a gas."""

    symbol: str
    meaning: str
    # Of the gas, its state and its Fermi energy.
    formula: Callable[[Gas, Array, float], float]

    def value(self, gas: Gas, state: Array) -> float:
        """In this state."""
        return float(self.formula(gas, state, fermi_energy(gas.dim, state)))

    def gradient(self, gas: Gas, state: Array) -> Array:
        """By the entries of the state."""
        steps = 1e-5 * np.diag(np.where(np.arange(6) > DENSITY, 1 + np.abs(state), 1))
        changes = [self.value(gas, state + own) - self.value(gas, state - own) for own in steps]
        return np.array(changes) / (2 * steps.diagonal())


RESULTS = {
    "density_over_free": Result(
        "n/n₀",
        "the density, over a free gas's at the same μ and T",
        lambda gas, s, _: math.exp(s[DENSITY]) / free_gas(gas.dim, s[MU]).density,
    ),
    "t_over_t_fermi": Result("T/T_F", "the temperature", lambda gas, s, e: 1 / e),
    "mu_over_e_fermi": Result("μ/E_F", "the chemical potential", lambda gas, s, e: s[MU] / e),
    "energy_over_free": Result(
        "E/E_FG",
        "the energy, over a free gas's at T = 0",
        lambda gas, s, e: s[ENERGY] * (1 + 2 / gas.dim) / e,
    ),
    "reduced_contact": Result(
        "C/(N k_F^(4−d))",
        "Tan's contact",
        lambda gas, s, e: s[CONTACT] / (2 * e) ** (2 - gas.dim / 2),
    ),
    "chi_over_free": Result(
        "χ/χ₀",
        "the spin susceptibility, over a free gas's at T = 0",
        lambda gas, s, e: s[SPIN] * 2 * e / gas.dim,
    ),
    "kappa_over_free": Result(
        "κ/κ₀",
        "the compressibility, over a free gas's at T = 0",
        lambda gas, s, e: s[RESPONSE] * 2 * e / gas.dim,
    ),
    "pressure_over_free": Result(
        "P/P₀",
        "the pressure, over a free gas's at the same μ and T",
        lambda gas, s, _: (
            _pressure(gas, s)
            * math.exp(s[DENSITY])
            / (2 / gas.dim * free_gas(gas.dim, s[MU]).energy)
        ),
    ),
    "entropy_per_particle": Result(
        "S/N", "the entropy per particle", lambda gas, s, _: s[ENERGY] + _pressure(gas, s) - s[MU]
    ),
}
WITHOUT_MU = ("t_over_t_fermi", "energy_over_free", "reduced_contact")


def results_of(gas: Gas) -> list[str]:
    """The names of those that it has. At fixed numbers there is no μ, and no response."""
    return list(WITHOUT_MU if gas.has_fixed_numbers else RESULTS)
