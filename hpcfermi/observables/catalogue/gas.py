"""The observables to hold against theory and experiment: per volume, with frozen modes counted.

Most are formulas in the series of `equal_time.py`, so a run that lacks them gains them for free.
"""

import math
from typing import Any

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.observables import needs
from hpcfermi.observables.base import DENSITY_LAW, POSITIVE, SPIN_LAW, Observable
from hpcfermi.observables.catalogue.equal_time import (
    DoubleOccupancy,
    Filling,
    SpinSusceptibility,
    stays_whole,
)
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import equal_spins
from hpcfermi.theory.theory import Theory


class _PerVolume(Observable):
    has_continuum_limit, pairs_like_spins = True, False

    needs = needs.PHYSICAL

    @property
    def _modes_per_volume(self) -> float:
        return self.theory.modes / self.theory.volume


class Density(_PerVolume):
    """(⟨N↑ + N↓⟩ + 2·frozen modes)/V."""

    name, label = "density", "particles per volume"
    series = ("filling",)
    variance, bounds = "dn_dmu", POSITIVE

    @property
    def fixed_value(self) -> Any:
        return self.average(Filling(self.theory).fixed_value)

    @property
    def unit(self) -> float:
        return self._modes_per_volume

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return change.density

    def average(self, *means: Any) -> Any:
        frozen = 2 * self.theory.ensemble.frozen / self.theory.volume
        return means[0] * self._modes_per_volume + frozen


class Magnetization(_PerVolume):
    """⟨N↑ − N↓⟩/V. Only unequal spins that are free to turn over have a series of their own."""

    name, label = "magnetization", "n↑ − n↓ per volume"

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._varies = not (equal_spins(theory) or theory.particles)
        # A repulsion forms moments, which hold a chain at one N↑ − N↓.
        self.variance = "dm_dh" if self._varies and not theory.attractive else None

    @property
    def series(self) -> tuple[str, ...]:
        return (self.name if self._varies else "filling",)

    @property
    def fixed_value(self) -> Any:
        up, down = self.theory.particles or (0, 0)
        return math.nan if self._varies else (up - down) / self.theory.volume

    @property
    def unit(self) -> float:
        return self._modes_per_volume

    def shows_trap(self, series: Array) -> bool:
        return bool(self.variance) and stays_whole(series * self.theory.volume)

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float | None:
        return change.magnetization if self._varies else None

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return {self.name: (up - down).sum(axis=1) / self.theory.volume} if self._varies else {}

    def average(self, *means: Any) -> Any:
        return means[0] if self._varies else means[0] * 0.0 + self.fixed_value


class _Susceptibility(_PerVolume):
    bounds = POSITIVE

    needs = needs.PHYSICAL + needs.OPEN_NUMBERS

    @property
    def unit(self) -> float:
        return self._modes_per_volume / self.theory.time.temperature

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return value * change.response / own.response if own.response else change.response


class DensityResponseToMu(_Susceptibility):
    """β(⟨N²⟩ − ⟨N⟩²)/V."""

    name, label = "dn_dmu", "∂n/∂μ"
    series = ("filling_squared", "filling")
    coupling_law = DENSITY_LAW

    def average(self, *means: Any) -> Any:
        (squared, filling), theory = means, self.theory
        return (squared - filling * filling) * (
            theory.modes**2 / (theory.time.temperature * theory.volume)
        )


class SpinResponseToField(_Susceptibility):
    """β var(N↑ − N↓)/V: the response of n↑ − n↓ to a field h that adds −h(N↑ − N↓) to H."""

    name, label = "dm_dh", "∂(n↑ − n↓)/∂h"
    coupling_law = SPIN_LAW

    @property
    def series(self) -> tuple[str, ...]:
        return SpinSusceptibility(self.theory).series

    def average(self, *means: Any) -> Any:
        return SpinSusceptibility(self.theory).average(*means) * self._modes_per_volume


class EnergyDensity(_PerVolume):
    """⟨Σ e_P n_P + U Σ n↑n↓⟩/V, with no −μN. A shell leaves out too much of it."""

    name, label = "energy_density", "energy per volume"
    series = ("kinetic_energy", "filling", "double_occupancy")

    needs = needs.PHYSICAL + needs.WHOLE_ZONE + needs.CONTACT

    @property
    def unit(self) -> float:
        return self._modes_per_volume * self.theory.largest_energy

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return change.energy

    def average(self, *means: Any) -> Any:
        (kinetic, filling, pairs), theory = means, self.theory
        per_site = kinetic + filling * theory.energy_origin + pairs * theory.interaction.pair_energy
        return per_site * self._modes_per_volume


class InteractionEnergy(_PerVolume):
    """g⟨n↑(x) n↓(x)⟩ on a shell, with the frozen modes as a uniform density."""

    name, label = "interaction_energy", "interaction energy per volume"
    series = ("double_occupancy", "filling")
    has_continuum_limit = False

    needs = needs.PHYSICAL + needs.SHELL + needs.CONTACT

    @property
    def unit(self) -> float:
        return abs(self.theory.interaction.contact_coupling) * self._modes_per_volume**2

    def estimate(self, sample: Sample) -> Any:
        return {"double_occupancy": DoubleOccupancy(self.theory).estimate(sample)}

    def average(self, *means: Any) -> Any:
        (pairs, filling), theory = means, self.theory
        frozen = theory.ensemble.frozen / theory.sites
        per_site = pairs + filling * (frozen * theory.modes / theory.sites) + frozen**2
        return per_site * (theory.on_site_coupling * theory.sites / theory.volume)


class Contact(_PerVolume):
    """Tan's contact per volume, C = m²g²⟨n↑(x) n↓(x)⟩. Each spin has n(p) → C/p⁴ at large p."""

    name, label = "contact", "Tan's contact per volume"
    series, bounds = ("double_occupancy",), POSITIVE

    needs = needs.FULL_GAS + needs.CONTACT

    @property
    def unit(self) -> float:
        if matched := self.theory.interaction.step_match:
            return matched.pair_contact
        assert self.theory.gas.continuum
        return (self.theory.gas.continuum.mass * self.theory.on_site_coupling) ** 2

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float | None:
        if self.theory.particles:
            return value * change.contact or None
        return value * (change.contact + 2 * change.density / own.density)

    def average(self, *means: Any) -> Any:
        return means[0] * self.unit
