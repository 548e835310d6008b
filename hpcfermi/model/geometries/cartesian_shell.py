"""The paper's effective theory of the gas: the plane waves near the Fermi surface."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.model.geometries.cartesian import Cartesian
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.model.modes import MAX_MODES, exceeds

# Keeps a mode that lies on the edge of the shell, in units of the spacing.
_EDGE = 1e-9


class CartesianShell(Cartesian):
    """The modes within Λ of the Fermi surface. Those further inside are frozen and full."""

    chosen_by, size_keys = "fermions.cutoff", "fermions.spacing or fermions.cutoff"
    _left_out, _plain_strength = "shell", True

    def resolve(self) -> dict[str, Any]:
        if self.job["field.scattering_length"] is not None:
            raise InputError(
                "field.scattering_length: a shell has none; give field.contact_coupling, or use "
                "the full theory, with fermions.sites in place of fermions.cutoff"
            )
        if (2 * self._reach + 1) ** self.dim > 20 * MAX_MODES:
            raise InputError(f"{self.size_keys}: the box is far too large; raise the spacing")
        if not self.mode_count:
            raise InputError("fermions.cutoff: no mode lies in the shell; raise it")
        if self.lattice[0] <= 2 * self._reach:
            raise InputError(
                f"field.sites: must be at least {2 * self._reach + 1} to tell these modes apart; "
                "raise it, or remove the key"
            )
        return super().resolve() | {"field.sites": self.lattice[0]}

    @property
    def cutoff(self) -> float:
        return self.job["fermions.cutoff"]

    @property
    def _reach(self) -> int:
        """K_max: no component of a mode's K is larger."""
        return math.floor((self.p_fermi + self.cutoff) / self.spacing + _EDGE)

    @cached_property
    def _census(self) -> tuple[Array, int]:
        """The K in the shell, and the number of those inside it."""
        axes = np.ix_(*[np.arange(-self._reach, self._reach + 1)] * self.dim)
        distance = np.sqrt(sum(axis**2 for axis in axes)) * self.spacing - self.p_fermi
        width = self.cutoff + _EDGE * self.spacing
        return np.argwhere(np.abs(distance) <= width) - self._reach, int((distance < -width).sum())

    def momenta(self) -> Array:
        return self._census[0] * self.spacing

    @property
    def mode_count(self) -> int:
        return len(self._census[0])

    @property
    def _frozen(self) -> int:  # type: ignore[override]
        return self._census[1]

    @property
    def lattice(self) -> tuple[int, ...]:
        # The default holds every momentum transfer, so that none wraps around.
        return (self.job["field.sites"] or 4 * self._reach + 1,) * self.dim

    @cached_property
    def scans(self) -> Scans:
        key, sites = "fermions.cutoff", "field.sites"
        return Scans("fermions.spacing", (key, sites), key, (sites,), self.cutoff, self.cutoff)

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        edge = self.p_fermi * self.cutoff / self.mass / self.job.time.temperature
        return super().scales(density) | {
            "cutoff_over_k_fermi": Scale("Λ/k_F", self.cutoff / self.k_fermi(density)),
            "cutoff_energy_over_t": Scale("v_F Λ/T; should be well above 1", edge),
        }

    @property
    def mu_offset(self) -> float:
        """How far μ lies from the value that puts the Fermi surface at p_F."""
        return abs(self._mu - self._first_order_mu)

    def cautions(self) -> list[str]:
        found, depth = super().cautions(), self.p_fermi * self.cutoff / self.mass
        if exceeds(self.job.time.temperature, depth):
            found.append(
                f"the temperature exceeds the shell's energy v_F Λ = {depth:.2g}: raise "
                "fermions.cutoff or lower time.temperature"
            )
        if exceeds(self.mu_offset, depth / 2):
            found.append(
                "fermions.mu puts the Fermi surface far from the middle of the shell: change "
                "fermions.p_fermi with it, or remove it"
            )
        if self.lattice[0] <= 4 * self._reach:
            found.append(
                f"with field.sites below {4 * self._reach + 1} momentum is not conserved "
                "(umklapp), so the Hamiltonian is not the gas's: remove the key"
            )
        return found
