"""Totals over the box, and profiles on its sites. Sites are numbered in C order."""

import math
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE, Observable
from hpcfermi.observables.catalogue.gas import Density, EnergyDensity, Magnetization
from hpcfermi.observables.sample import Sample
from hpcfermi.theory.symmetry import equal_spins, has_mirror
from hpcfermi.theory.theory import Theory


class _Total(Observable):
    """Another observable, times the volume."""

    has_continuum_limit, pairs_like_spins = True, False
    per_volume: type[Observable]

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._own = own = self.per_volume(theory)
        self.needs, self.variance, self.bounds = own.needs, own.variance, own.bounds

    @property
    def series(self) -> tuple[str, ...]:
        return self._own.series

    @property
    def fixed_value(self) -> Any:
        return self._own.fixed_value * self.theory.volume

    @property
    def unit(self) -> float:
        return self._own.unit * self.theory.volume

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float | None:
        size = self._own.systematic_error(value / self.theory.volume, own, change)
        return size and size * self.theory.volume

    def average(self, *means: Any) -> Any:
        return self._own.average(*means) * self.theory.volume


class Particles(_Total):
    name, label, per_volume = "particles", "particles in the box", Density


class TotalEnergy(_Total):
    """⟨H₀ + U Σ n↑n↓⟩, with every one-body term but μ and a Zeeman field."""

    name, label, per_volume = "total_energy", "energy in the box", EnergyDensity


class TrapEnergy(Observable):
    """⟨Σ ½mω²x²⟩."""

    name, label, needs = "trap_energy", "the trap's part of the energy", needs.TRAP
    has_continuum_limit, pairs_like_spins, bounds = True, False, POSITIVE

    @property
    def unit(self) -> float:
        return self.theory.largest_energy

    @property
    def fixed_value(self) -> Any:
        return math.nan if np.any(np.asarray(self.theory.gas.trap)) else 0.0

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        # In a harmonic trap it is about half of the energy, by the virial theorem.
        return change.energy * self.theory.volume / 2

    def estimate(self, sample: Sample) -> Any:
        return np.einsum("sox,sx->o", sample.site_densities, np.asarray(self.theory.gas.trap))


class Profile(Observable):
    """⟨n↑ ± n↓⟩ on each site. It has a series of its own only if the sites can differ."""

    needs, pairs_like_spins = needs.WHOLE_ZONE, False
    sign: int
    per_volume: type[Observable]

    @property
    def varies(self) -> bool:
        """Whether they can."""
        return self.theory.box.per_cell > 1 or not self.theory.structure.is_uniform

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.theory.sites,)

    @property
    def series(self) -> tuple[str, ...]:
        return (self.name,) if self.varies else self.per_volume(self.theory).series

    @property
    def fixed_value(self) -> Any:
        return math.nan if self.varies else self._on_site(self.per_volume(self.theory).fixed_value)

    def _on_site(self, per_volume: Any) -> Any:
        return per_volume * (self.theory.volume / self.theory.sites)

    def estimate(self, sample: Sample) -> Any:
        if not self.varies:
            return {}
        (up, down), box = sample.site_densities, self.theory.box
        values = (up + self.sign * down).reshape(len(up), -1, box.per_cell)
        if self.theory.structure.is_uniform:
            values = np.broadcast_to(values.mean(axis=1, keepdims=True), values.shape)
        return values.reshape(up.shape)

    def average(self, *means: Any) -> Any:
        if self.varies:
            return means[0]
        each = self._on_site(self.per_volume(self.theory).average(*means))
        return each.linear(lambda rows: rows[:, None].repeat(self.theory.sites, axis=1))


class SiteDensity(Profile):
    name, label, sign, per_volume = "site_density", "particles on each site", 1, Density
    bounds = 0.0, 2.0

    @property
    def fixed_value(self) -> Any:
        return 1.0 if has_mirror(self.theory) else super().fixed_value


class SiteMagnetization(Profile):
    name, label, sign = "site_magnetization", "n↑ − n↓ on each site", -1
    per_volume, bounds = Magnetization, (-1.0, 1.0)

    @property
    def varies(self) -> bool:
        return super().varies and not equal_spins(self.theory)
