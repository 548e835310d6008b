"""Landau's parameters of a cold gas: formulas in G(τ, p) and the responses.

Each compares with the free gas of the same density on the same modes, which cancels the spacing of
the levels and the thermal tail beyond the cutoff.
"""

import math
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.job.schema import Level
from hpcfermi.observables import needs
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue.gas import Density, DensityResponseToMu, SpinResponseToField


class _Landau(Observable):
    level: Level = "green"
    series: tuple[str, ...] = ("green_function", "filling")

    needs = needs.LIQUID

    def _free_level(self, density: float) -> float:
        """The μ of that free gas."""
        levels, temperature = self.theory.levels, self.theory.time.temperature
        return math.nan if (mu := levels.chemical_potential(density, temperature)) is None else mu

    def _quasiparticles(self, green: Any, filling: Any) -> tuple[Any, Any]:
        """Z and m*/m, from the modes near the Fermi surface."""
        theory, temperature = self.theory, self.theory.time.temperature
        step, times = theory.time_step, np.arange(theory.time.slices + 1)
        waves = np.exp(1j * np.pi * times / theory.time.slices)
        waves[[0, -1]] /= 2
        # For an energy E this sum is ½ coth(τ(E − iπT)/2), at any time step. So solving for E − iπT
        # gives ε + Σ(iπT) − iπT, with the self-energy Σ.
        sums = green.linear(lambda rows: waves @ rows)
        with np.errstate(all="ignore"):
            value, slope = np.arctanh(0.5 / sums.value), 2 / (1 - 4 * sums.value**2)
            poles = sums.through(value, slope) * (2 / step)
            bare = theory.levels.energies
            level = self._free_level(Density(theory).average(filling).value)
            filled = fermi_function(bare - level, temperature)
            weights = filled * (1 - filled) / (filled @ (1 - filled))
            offsets = bare - weights @ bare
            line = weights * offsets / (weights @ offsets**2)
            inverse_weight = poles.linear(lambda rows: rows.imag @ weights) / (-np.pi * temperature)
            return inverse_weight**-1, inverse_weight / poles.linear(lambda rows: rows.real @ line)


class EffectiveMass(_Landau):
    """m*/m = (1/Z)/(1 + ∂Re Σ/∂e), with e the kinetic energy."""

    name, label = "effective_mass", "m*/m, from the self-energy"

    def average(self, *means: Any) -> Any:
        return self._quasiparticles(*means)[1]


class QuasiparticleWeight(_Landau):
    """Z = 1/(1 − Im Σ(iπT)/πT)."""

    name, label = "quasiparticle_weight", "Z, from the self-energy"

    def average(self, *means: Any) -> Any:
        return self._quasiparticles(*means)[0]


class _Interaction(_Landau):
    """F₀, from a response = (m*/m)/(1 + F₀) times the free one."""

    def _parameter(self, green: Any, filling: Any, response: Any) -> Any:
        density, temperature = Density(self.theory).average(filling), self.theory.time.temperature
        level, nudge = self._free_level(density.value), 1e-3 * temperature
        below, free, above = (
            self.theory.levels.gas(level + sign * nudge, temperature).response
            for sign in (-1, 0, 1)
        )
        reference = density.through(free, (above - below) / (2 * nudge * free))
        return self._quasiparticles(green, filling)[1] * reference / response - 1


class SymmetricInteraction(_Interaction):
    name, label = "landau_f0s", "Landau's F₀ˢ"
    series = (*_Landau.series, "filling_squared")

    def average(self, *means: Any) -> Any:
        green, filling, squared = means
        response = DensityResponseToMu(self.theory).average(squared, filling)
        return self._parameter(green, filling, response)


class AntisymmetricInteraction(_Interaction):
    name, label = "landau_f0a", "Landau's F₀ᵃ"
    series = (*_Landau.series, "spin_susceptibility")

    def average(self, *means: Any) -> Any:
        green, filling, spin = means
        return self._parameter(green, filling, SpinResponseToField(self.theory).average(spin))
