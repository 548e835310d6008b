"""The gas in its own units, with k_F and E_F = T_F those of a free gas at the measured density.

All are formulas in the observables of `gas.py`, so a run that lacks them gains them for free.
"""

import math
from functools import cached_property
from typing import Any, ClassVar

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE, Observable
from hpcfermi.observables.catalogue import gas
from hpcfermi.observables.catalogue.currents import SuperfluidDensity
from hpcfermi.theory.facets import Continuum
from hpcfermi.theory.theory import Theory

# A box with fewer particles has no Fermi momentum to speak of.
_EMPTY = 1e-30


def free_gas(theory: Theory) -> FreeGas:
    """The infinite one at the μ, h and T of a uniform gas."""
    assert theory.gas.continuum
    *_, levels = theory.gas.ideal_levels(mu := theory.gas.continuum.mu).values()
    return levels.gas(mu, theory.time.temperature)


def _has_length(theory: Theory) -> bool:
    length = theory.gas.continuum and theory.gas.continuum.scattering_length
    return isinstance(length, float) and length != 0


_LENGTH = needs.need("a finite scattering length", _has_length)


class _InGasUnits(Observable):
    """Another observable, or 1, over its `scale` at the measured density."""

    has_continuum_limit = in_gas_units = True
    pairs_like_spins = False
    needs = needs.GAS + needs.UNIFORM
    top: ClassVar[type[Observable] | None] = None

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._top, self._density = self.top(theory) if self.top else None, gas.Density(theory)
        if self._top and self._top.bounds == POSITIVE:
            self.bounds = POSITIVE

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        """It must be a power of the density."""
        raise NotImplementedError

    @property
    def refusal(self) -> str | None:
        return super().refusal or (self._top.refusal if self._top else None)

    @property
    def _gas(self) -> Continuum:
        assert self.theory.gas.continuum
        return self.theory.gas.continuum

    @property
    def series(self) -> tuple[str, ...]:
        return *self._density.series, *(self._top.series if self._top else ())

    @property
    def fixed_value(self) -> Any:
        top = self._top.fixed_value if self._top else 1.0
        return top / self._scale(self._density.fixed_value)[0]

    def _scale(self, density: float) -> tuple[float, float]:
        """Its value at a density, and its power."""
        k_fermi = self._gas.k_fermi

        def at(n: float) -> float:
            return self.scale(n, k_fermi(n), k_fermi(n) ** 2 / (2 * self._gas.mass))

        if not (density * self.theory.volume > _EMPTY and (value := at(density))):
            return math.nan, math.nan
        return value, math.log2(at(2 * density) / value)

    def average(self, *means: Any) -> Any:
        density = self._density.average(means[0])
        value, power = self._scale(float(density.value))
        inverse = density.through(1 / value, -power / (value * density.value))
        return inverse * self._top.average(*means[1:]) if self._top else inverse

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float | None:
        scale, power = self._scale(own.density)
        top = self._top.systematic_error(value * scale, own, change) if self._top else 0.0
        return None if top is None else top / scale - power * value * change.density / own.density


class Temperature(_InGasUnits):
    name, label = "t_over_t_fermi", "T/T_F"

    needs = needs.GAS + needs.UNIFORM + needs.WARM

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return fermi_energy / self.theory.time.temperature


class ScatteringLength(_InGasUnits):
    name, label = "k_fermi_a", "k_F a"

    needs = needs.GAS + needs.UNIFORM + _LENGTH

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return 1 / (k_fermi * float(self._gas.scattering_length or 0))


class DensityOverFree(_InGasUnits):
    """A shell has none, since its μ holds the mean field of the frozen modes."""

    name, label = "density_over_free", "n/n₀"

    needs = needs.FULL_GAS + needs.UNIFORM + needs.OPEN_NUMBERS

    @cached_property
    def _free_density(self) -> float:
        return free_gas(self.theory).density

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return self._free_density / density


class EnergyOverFree(_InGasUnits):
    """Over the energy of that free gas at T = 0."""

    name, label, top = "energy_over_free", "E/E_FG", gas.EnergyDensity

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return density * fermi_energy / (1 + 2 / self.theory.dim)


class ReducedContact(_InGasUnits):
    name, label, top = "reduced_contact", "C/(N k_F^(4−d))", gas.Contact

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return density * k_fermi ** (4 - self.theory.dim)


class _Response(_InGasUnits):
    """Over that of the free gas at T = 0."""

    needs = needs.GAS + needs.UNIFORM + needs.EQUAL_MASSES

    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return self.theory.dim * density / (2 * fermi_energy)


class SusceptibilityOverFree(_Response):
    name, label, top = "chi_over_free", "χ/χ₀", gas.SpinResponseToField


class CompressibilityOverFree(_Response):
    name, label, top = "kappa_over_free", "κ/κ₀", gas.DensityResponseToMu


class _Share(_InGasUnits):
    def scale(self, density: float, k_fermi: float, fermi_energy: float) -> float:
        return density


class Polarization(_Share):
    name, label, top = "polarization", "(N↑ − N↓)/N", gas.Magnetization

    needs = needs.GAS + needs.UNIFORM + needs.UNEQUAL_SPINS


class SuperfluidFraction(_Share):
    name, label, top, level = "superfluid_fraction", "n_s/n", SuperfluidDensity, "all"
    spans_pairs = True
