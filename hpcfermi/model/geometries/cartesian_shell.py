"""The paper's effective theory of the gas: the plane waves near the Fermi surface."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.job.schema import MAX_MODES
from hpcfermi.job.values import exceeds
from hpcfermi.model.geometries.cartesian import Cartesian
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, caution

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
        for key in ("fermions.trap", "fermions.external", "fermions.mass_ratio"):
            if self.job[key] != self.keys[key].default:
                raise InputError(
                    f"{key}: a shell lies around one Fermi surface of a uniform gas; use the full "
                    "theory, with fermions.sites in place of fermions.cutoff"
                )
        if (2 * self._reach + 1) ** self.dim > 20 * MAX_MODES:
            raise InputError(f"{self.size_keys}: the box is far too large; raise the spacing")
        if not self.mode_count:
            raise InputError("fermions.cutoff: no mode lies in the shell; raise it")
        if self.cells[0] <= self._width:
            raise InputError(
                f"field.sites: must be at least {self._width + 1} to tell these modes apart; "
                "raise it, or remove the key"
            )
        return super().resolve() | {"field.sites": self.cells[0]}

    @property
    def cutoff(self) -> float:
        return self.job["fermions.cutoff"]

    @property
    def _reach(self) -> int:
        """K_max: no component of a mode's K is larger."""
        return math.floor((self.p_fermi + self.cutoff) / self.spacing + _EDGE)

    @property
    def _width(self) -> int:
        """No component of a momentum transfer is larger, in steps of δp."""
        return 2 * self._reach + bool(self.twist.any())

    @cached_property
    def _census(self) -> tuple[Array, int]:
        """The K in the shell, and the number of those inside it."""
        steps = np.arange(lowest := self._reach - self._width, self._reach + 1)
        axes = np.ix_(*np.add.outer(self.twist, steps))
        distance = np.sqrt(sum(axis**2 for axis in axes)) * self.spacing - self.p_fermi
        width = self.cutoff + _EDGE * self.spacing
        return np.argwhere(np.abs(distance) <= width) + lowest, int((distance < -width).sum())

    def momenta(self) -> Array:
        return (self._census[0] + self.twist) * self.spacing

    @property
    def mode_count(self) -> int:
        return len(self._census[0])

    @property
    def frozen(self) -> int:  # type: ignore[override]
        return self._census[1]

    @property
    def cells(self) -> tuple[int, ...]:
        # The default holds every momentum transfer, so that none wraps around.
        return (self.job["field.sites"] or 2 * self._width + 1,) * self.dim

    @cached_property
    def scans(self) -> Scans:
        key, sites = "fermions.cutoff", "field.sites"
        return Scans("fermions.spacing", (key, sites), key, (sites,), self.cutoff)

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        edge = self.p_fermi * self.cutoff / self.mass / self.job.time.temperature
        return super().scales(density) | {
            "cutoff_over_k_fermi": Scale("Λ/k_F", self.cutoff / self.k_fermi(density)),
            "cutoff_energy_over_t": Scale("v_F Λ/T", edge, "should be well above 1"),
        }

    @property
    def mu_offset(self) -> float:
        """How far either spin's μ lies from the value that puts its Fermi surface at p_F."""
        if not self.particles:
            return abs(self._mu - self._first_order_mu) + abs(self.theory.zeeman)
        ratios = 2 * np.array(self.particles) / (self.volume * self.nominal_density)
        return self.fermi_energy * float(np.abs(ratios ** (2 / self.dim) - 1).max())

    def cautions(self) -> list[Finding]:
        found, depth = super().cautions(), self.p_fermi * self.cutoff / self.mass
        if exceeds(self.job.time.temperature, depth):
            reason = f"the temperature exceeds the shell's energy v_F Λ = {depth:.2g}"
            cure = "raise fermions.cutoff or lower time.temperature"
            found.append(caution("thin-shell", reason, cure))
        if exceeds(self.mu_offset, depth / 2):
            by_field = 2 * abs(self.theory.zeeman) > self.mu_offset
            key = "fermions.zeeman" if by_field else "fermions.mu"
            key = "ensemble.particles" if self.particles else key
            reason = f"{key} puts the Fermi surface far from the middle of the shell"
            cure = "change fermions.p_fermi or the cutoff with it, or remove it"
            found.append(caution("off-centre", reason, cure))
        if self.cells[0] <= 2 * self._width:
            reason = (
                f"with field.sites below {2 * self._width + 1} momentum is not conserved "
                "(umklapp), so the Hamiltonian is not the gas's"
            )
            found.append(caution("umklapp", reason, "remove the key"))
        return found
