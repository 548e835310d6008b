"""What the paper's two lattices share: modes in steps along the normal of the Fermi surface."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.job.schema import CountOrZero, Dispersion, Key, Positive
from hpcfermi.model.free_gas import thermal_sum
from hpcfermi.model.geometries.base import Geometry, Scale
from hpcfermi.model.modes import exceeds

if TYPE_CHECKING:
    from hpcfermi.model.job import Job


class PolarGeometry(Geometry):
    """Residual momenta p = j·δp from the Fermi surface, for j = −N_p … N_p."""

    keys: ClassVar[Mapping[str, Key]] = {
        "fermions.dispersion": Key(Dispersion, "linear"),
        "fermions.p_fermi": Key(Positive),
        "fermions.spacing": Key(Positive),
        "fermions.n_radial": Key(CountOrZero),
    }
    volume_key = "fermions.spacing"
    cutoff_key = "fermions.n_radial"

    def __init__(self, job: "Job") -> None:
        super().__init__(job)
        self.p_fermi: float = job["fermions.p_fermi"]
        self.spacing: float = job["fermions.spacing"]
        self.n_radial: int = job["fermions.n_radial"]
        self.curved = job.fermions.dispersion == "quadratic"

    @property
    def side(self) -> float:
        return 2 * math.pi / self.spacing

    @property
    def cutoff(self) -> float:
        return self.n_radial * self.spacing

    @property
    def outer_cutoff(self) -> float:
        return self.cutoff + self.spacing / 2

    def cautions(self) -> list[str]:
        thermal = self.job.fermions.mass * self.job.time.temperature / self.p_fermi
        found = []
        if self.job.run.measure != "phase":
            found.append(
                "this polar lattice is not the Fermi gas at any spacing, so its observables cannot "
                'be compared with the gas\'s: for those use fermions.geometry = "cartesian"'
            )
        if exceeds(thermal, self.cutoff):
            found.append(
                f"the thermal momentum mT/p_F = {thermal:.2g} exceeds the cutoff "
                f"Λ = {self.cutoff:.2g}: raise fermions.n_radial or lower time.temperature"
            )
        if exceeds(self.spacing / 2, thermal):
            found.append(
                f"the thermal momentum mT/p_F = {thermal:.2g} is far below the spacing "
                f"δp = {self.spacing:.2g}: lower fermions.spacing or raise time.temperature"
            )
        return found

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        fermi_energy = self.p_fermi**2 / (2 * self.job.fermions.mass)
        return {
            "g_n0": Scale("gN₀", self.contact_coupling * self.density_of_states),
            "t_over_t_fermi": Scale("T/T_F", self.job.time.temperature / fermi_energy),
            "cutoff_over_k_fermi": Scale("Λ/k_F", self.cutoff / self.p_fermi),
        }

    def thermal_weight(self) -> float:
        # Along one direction, since a scan may change their number with the cutoff.
        residual = np.arange(-self.n_radial, self.n_radial + 1) * self.spacing
        return thermal_sum(self._radial_energies(residual), self.job.time.temperature)

    def _radial_energies(self, residual: Array) -> Array:
        """ε at these distances p from the Fermi surface."""
        return (self.p_fermi * residual + self.curved * residual**2 / 2) / self.job.fermions.mass

    def _energy_bound(self, across: int = 0) -> float:
        """|ε| in the outermost cell, `across` being its squared steps along the Fermi surface."""
        energy = self.p_fermi * self.spacing * self.n_radial
        if self.curved:
            energy += self.spacing**2 * (self.n_radial**2 + across) / 2
        return energy / self.job.fermions.mass

    def _density_of_states(self, cells: float) -> float:
        """N₀, if the Fermi surface has the area of so many cells."""
        return cells * self.job.fermions.mass / (self.p_fermi * self.spacing * self.job.volume)

    def _halves_swapped(self) -> Array:
        """The antipodes, where the second half of the modes lies opposite the first."""
        return np.roll(np.arange(self.mode_count), self.mode_count // 2)
