"""What the paper's two lattices share: modes in steps along the normal of the Fermi surface."""

import abc
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from hpcfermi.closed_forms.free_gas import thermal_sum
from hpcfermi.job.schema import SPACE_KEYS, CountOrZero, Dispersion, Key, Positive
from hpcfermi.job.settings import Settings
from hpcfermi.job.values import exceeds
from hpcfermi.model.geometries.base import BoxGeometry
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding, caution
from hpcfermi.theory.facets import Gas, Surface


class PolarGeometry(BoxGeometry):
    """Residual momenta p = j·δp from the Fermi surface, for j = −N_p … N_p."""

    keys: ClassVar[Mapping[str, Key]] = {
        **SPACE_KEYS,
        "fermions.dispersion": Key(Dispersion, "linear"),
        "fermions.p_fermi": Key(Positive),
        "fermions.spacing": Key(Positive),
        "fermions.n_radial": Key(CountOrZero),
    }

    def __init__(self, job: Settings) -> None:
        super().__init__(job)
        self.n_radial: int = job["fermions.n_radial"]
        self.cutoff = self.n_radial * self.spacing
        self.curved = job.fermions.dispersion == "quadratic"

    def cautions(self) -> list[Finding]:
        thermal, found = self.mass * self.job.time.temperature / self.p_fermi, []
        if self.job.run.measure != "phase":
            reason = (
                "this polar lattice is not the Fermi gas at any spacing, so its observables cannot "
                "be compared with the gas's"
            )
            cure = 'for those use fermions.geometry = "cartesian"'
            found.append(caution("not-the-gas", reason, cure))
        named = f"the thermal momentum mT/p_F = {thermal:.2g}"
        if exceeds(thermal, self.cutoff):
            reason = f"{named} exceeds the cutoff Λ = {self.cutoff:.2g}"
            cure = "raise fermions.n_radial or lower time.temperature"
            found.append(caution("thin-shell", reason, cure))
        if exceeds(self.spacing / 2, thermal):
            reason = f"{named} is far below the spacing δp = {self.spacing:.2g}"
            cure = "lower fermions.spacing or raise time.temperature"
            found.append(caution("few-levels", reason, cure))
        return found

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        coupling = self.interaction.contact_coupling
        return {
            "g_n0": Scale("gN₀", coupling * self.theory.surface.density_of_states),
            "t_over_t_fermi": Scale("T/T_F", self.job.time.temperature / self.fermi_energy),
            "cutoff_over_k_fermi": Scale("Λ/k_F", self.cutoff / self.p_fermi),
        }

    @cached_property
    def gas(self) -> Gas:
        return Gas(self._surface)

    def _surface(self) -> Surface:
        # Along one direction, since a scan may change their number with the cutoff.
        residual = np.arange(-self.n_radial, self.n_radial + 1) * self.spacing
        weight = thermal_sum(self._radial_energies(residual), self.job.time.temperature)
        states = self._surface_cells * self.mass / (self.p_fermi * self.spacing * self.volume)
        return Surface(self.theory.energies[0], weight, states)

    @property
    @abc.abstractmethod
    def _surface_cells(self) -> float:
        """The plane waves of the box in a layer δp thick along the Fermi surface."""

    def _scans(self, companions: tuple[str, ...], with_cutoff: tuple[str, ...] = ()) -> Scans:
        """Given the further keys that go with the volume, and those that also go with Λ."""
        key = "fermions.n_radial"
        return Scans("fermions.spacing", (key, *companions), key, with_cutoff, self.cutoff)

    def _radial_energies(self, residual: Array) -> Array:
        """ε at these distances p from the Fermi surface."""
        return (self.p_fermi * residual + self.curved * residual**2 / 2) / self.mass
