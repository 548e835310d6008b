"""The observables to hold against theory and experiment: per volume, with frozen modes counted.

Most are formulas in the series of `equal_time.py`, so a run that lacks them gains them for free.
"""

from typing import Any

from hpcfermi.model.free_gas import FreeGas
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue.equal_time import DoubleOccupancy, Filling
from hpcfermi.observables.sample import Sample


class _PerVolume(Observable):
    has_continuum_limit = True

    @property
    def applies(self) -> bool:
        return self.job.geometry.gas.is_physical

    @property
    def _modes_per_volume(self) -> float:
        return self.job.modes / self.job.volume


class Density(_PerVolume):
    """(⟨N↑ + N↓⟩ + 2·frozen modes)/V."""

    name, label = "density", "particles per volume"
    series = ("filling",)
    variance = "dn_dmu"

    @property
    def fixed_value(self) -> Any:
        return self.average(Filling(self.job).fixed_value)

    @property
    def unit(self) -> float:
        return self._modes_per_volume

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return change.density

    def average(self, *means: Any) -> Any:
        frozen = 2 * self.job.geometry.gas.frozen_modes / self.job.volume
        return means[0] * self._modes_per_volume + frozen


class _Susceptibility(_PerVolume):
    @property
    def unit(self) -> float:
        return self._modes_per_volume / self.job.time.temperature

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return abs(value) * change.response / own.response if own.response else change.response


class DensityResponseToMu(_Susceptibility):
    """β(⟨N²⟩ − ⟨N⟩²)/V."""

    name, label = "dn_dmu", "∂n/∂μ"
    series = ("filling_squared", "filling")
    stoner_sign = 1

    def average(self, *means: Any) -> Any:
        (squared, filling), job = means, self.job
        return (squared - filling * filling) * (job.modes**2 / (job.time.temperature * job.volume))


class SpinResponseToField(_Susceptibility):
    """β⟨(N↑ − N↓)²⟩/V: the response of n↑ − n↓ to a field h that adds −h(N↑ − N↓) to H."""

    name, label = "dm_dh", "∂(n↑ − n↓)/∂h"
    series = ("spin_susceptibility",)
    stoner_sign = -1

    def average(self, *means: Any) -> Any:
        return means[0] * self._modes_per_volume


class EnergyDensity(_PerVolume):
    """⟨Σ e_P n_P + U Σ n↑n↓⟩/V, with no −μN. A shell leaves out too much of it."""

    name, label = "energy_density", "energy per volume"
    series = ("kinetic_energy", "filling", "double_occupancy")

    @property
    def applies(self) -> bool:
        return super().applies and self.job.structure.orthonormal_sites

    @property
    def unit(self) -> float:
        return self._modes_per_volume * self.job.geometry.largest_energy

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return change.energy

    def average(self, *means: Any) -> Any:
        (kinetic, filling, pairs), job = means, self.job
        gas = job.geometry.gas
        pair_energy = gas.step_match.pair_energy if gas.step_match else job.on_site_coupling
        per_site = kinetic + filling * gas.energy_origin + pairs * pair_energy
        return per_site * self._modes_per_volume


class InteractionEnergy(_PerVolume):
    """g⟨n↑(x) n↓(x)⟩ on a shell, with the frozen modes as a uniform density."""

    name, label = "interaction_energy", "interaction energy per volume"
    series = ("double_occupancy", "filling")
    has_continuum_limit, yields_name = False, True

    @property
    def applies(self) -> bool:
        structure = self.job.structure
        return super().applies and structure.site_rank == 1 and not structure.orthonormal_sites

    @property
    def unit(self) -> float:
        return abs(self.job.geometry.interaction.contact_coupling) * self._modes_per_volume**2

    def estimate(self, sample: Sample) -> Any:
        return {"double_occupancy": DoubleOccupancy(self.job).estimate(sample)}

    def average(self, *means: Any) -> Any:
        (pairs, filling), job = means, self.job
        frozen = job.geometry.gas.frozen_modes / job.sites
        per_site = pairs + filling * (frozen * job.modes / job.sites) + frozen**2
        return per_site * (job.on_site_coupling * job.sites / job.volume)


class Contact(_PerVolume):
    """Tan's contact per volume, C = m²g²⟨n↑(x) n↓(x)⟩. Each spin has n(p) → C/p⁴ at large p."""

    name, label = "contact", "Tan's contact per volume"
    series = ("double_occupancy",)

    @property
    def applies(self) -> bool:
        return bool(self.job.geometry.scans.continuum_key) and self.job.structure.orthonormal_sites

    @property
    def unit(self) -> float:
        if matched := self.job.geometry.gas.step_match:
            return matched.pair_contact
        return (self.job.fermions.mass * self.job.on_site_coupling) ** 2

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float:
        return 2 * abs(value) * change.density / own.density

    def average(self, *means: Any) -> Any:
        return means[0] * self.unit
