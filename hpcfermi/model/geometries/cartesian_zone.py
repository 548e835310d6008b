"""The full theory of the gas, as lattice studies of cold atoms define it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import SOLID_ANGLE, Levels
from hpcfermi.closed_forms.scattering import (
    ZONE_FACTOR,
    StepMatch,
    bare_coupling,
    binds_pair,
    effective_range,
    lattice_binding,
    match_step,
    meetings,
)
from hpcfermi.job.settings import Settings
from hpcfermi.model.geometries.cartesian import Cartesian
from hpcfermi.model.geometries.external import external_energies, flat_external
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.model.potential import has_range
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, caution
from hpcfermi.theory.box import grid
from hpcfermi.theory.facets import Gas
from hpcfermi.theory.interaction import Interaction

# The τk_c²/2m from which the edge of the zone hardly shows in the second virial coefficient.
_SMOOTH_STEP = 3.5


class CartesianZone(Cartesian):
    """The full theory: N momenta along each axis, and a field on the N sites that go with them."""

    chosen_by = size_keys = "fermions.sites"
    _left_out, _is_full = "lattice", True

    def resolve(self) -> dict[str, Any]:
        if self.job["field.sites"] is not None:
            raise InputError("field.sites: the full theory's field has fermions.sites; remove it")
        if self.job.fermions.dispersion != "quadratic":
            raise InputError(
                'fermions.dispersion: the full theory is "quadratic"; remove the key, or give '
                "fermions.cutoff in place of fermions.sites"
            )
        job, trap = self.job, self.job["fermions.trap"]
        if isinstance(trap, tuple) and len(trap) != self.dim:
            raise InputError(
                f"fermions.trap: the gas has {self.dim} dimension(s); give one frequency, or a "
                f"list of {self.dim}"
            )
        return super().resolve() | flat_external(job, self.box)

    def open_keys(self) -> tuple[str, ...]:
        return *super().open_keys(), "fermions.mu"

    def __init__(self, job: Settings) -> None:
        for key in ("fermions.trap", "fermions.external"):
            if (
                job[key] is not None
                and job["fermions.mu"] is None
                and not job["ensemble.particles"]
            ):
                raise InputError(
                    f"{key}: the gas has no one density there, and so no fermions.p_fermi; say how "
                    "many particles it has, with ensemble.particles or fermions.mu"
                )
        super().__init__(job)

    def _stand_in_for_p_fermi(self) -> float:
        """That of the fixed numbers. With a μ it is only a unit, which no result depends on."""
        job = self.job
        if self.particles:
            pairs = max(sum(self.particles), 1) / 2
            return self.spacing * (pairs * self.dim / SOLID_ANGLE[self.dim]) ** (1 / self.dim)
        if job["fermions.mu"] is None:
            raise InputError(
                "fermions.p_fermi: missing; say how dense the gas is, with that Fermi momentum, "
                "with fermions.mu, or with ensemble.particles"
            )
        return math.sqrt(2 * self.mass * max(job["fermions.mu"], job.time.temperature))

    @property
    def cells(self) -> tuple[int, ...]:
        return (self.job["fermions.sites"],) * self.dim

    def momenta(self) -> Array:
        return (grid(self.cells) - self.cells[0] // 2 + self.twist) * self.spacing

    @cached_property
    def _trap(self) -> Array | None:
        """½mω²x², for each spin and site."""
        if (frequencies := self.job["fermions.trap"]) is None:
            return None
        squares = ((self.box.places * frequencies) ** 2).sum(axis=1) / 2
        return np.outer(self.masses, squares)

    def potential(self) -> Array | None:
        external = external_energies(self.job, self.box)
        if self._trap is None:
            return external
        return self._trap.reshape(2, *self.cells) + (0 if external is None else external)

    def _ideal_levels(self, mu: float) -> dict[str, Levels]:
        """In a trap, those of a finer lattice. The density at the edge tells what the box adds."""
        if self._potentials is None or not self._potentials.any():
            return super()._ideal_levels(mu)
        if self.job["fermions.external"] is not None:
            return {}
        finer = type(self)(self.job.with_keys("fermions", {"sites": 2 * self.cells[0] + 1}))
        both = np.array([own.bare_levels for own in finer.bare_operators])
        states = np.full(both.shape[1], 1 / self.volume)
        return {"lattice": Levels.of(both, states, self.theory.zeeman)}

    @cached_property
    def interaction(self) -> Interaction:
        return replace(super().interaction, step_match=self._step_match)

    @property
    def cutoff(self) -> float:
        """k_c, as `closed_forms/scattering.py` defines it."""
        return ZONE_FACTOR[self.dim] * self.cells[0] * self.spacing / 2

    @property
    def _contact_coupling(self) -> float | None:
        if (length := self.job["field.scattering_length"]) is None:
            return super()._contact_coupling
        if self._step_match:
            return self._step_match.coupling * self.volume / self.mode_count
        return bare_coupling(self.dim, self.pair_mass, length, self.cutoff)

    @property
    def side(self) -> float:
        """The distance b between sites."""
        return 2 * math.pi / (self.cells[0] * self.spacing)

    @cached_property
    def _step_match(self) -> StepMatch | None:
        if self._matching == "continuous" or self.job["field.scattering_length"] is None:
            return None
        pair = self.dim, self.pair_mass, self.job["field.scattering_length"]
        bound = self._matching == "pair" and binds_pair(*pair, self.cutoff)
        return match_step(*pair, self.side, self.job.time_step, bound)

    @cached_property
    def binding(self) -> float:
        """The energy by which this lattice and its time step bind a pair; 0 if they do not."""
        coupling = self.interaction.on_site_coupling
        return lattice_binding(self.dim, self.pair_mass, self.side, self._resolved_step, coupling)

    @property
    def range_term(self) -> float:
        """What the lattice and its step add to 1/g, per energy of the collision."""
        step = self._resolved_step
        return step * meetings(self.dim, self.pair_mass, self.side, step, 0.0, power=1)

    @property
    def _resolved_step(self) -> float:
        """The time step, but none so small that sums over it take long and change nothing."""
        return max(self.job.time_step, 1e-4 / self.kinetic_scale)

    @cached_property
    def _fermi_level(self) -> float:
        """The lowest e with e + g·n(e)/2 = μ for a contact, n(e) being the free density there.

        This is where mean-field theory puts the Fermi surface. A given μ need not match p_F.
        """
        levels, mu, temperature = self.theory.levels, self._mu, self.job.time.resolution
        if self.particles:
            density = sum(self.particles) / self.volume
            return levels.chemical_potential(density, temperature) or 0.0

        def image(level: float) -> float:
            return mu - self._coupling * levels.gas(level, temperature).density * self._mean_field

        low, high = sorted((mu, image(mu)))
        for _ in range(50):
            if self._coupling < 0:
                # The images rise toward the lowest solution, and never pass it.
                low, high = high, image(high)
            elif image(middle := (low + high) / 2) > middle:
                low = middle
            else:
                high = middle
            if high - low < 1e-3 * temperature:
                break
        return high

    @property
    def kinetic_scale(self) -> float:
        return self.cutoff**2 / (2 * self.mass)

    @cached_property
    def gas(self) -> Gas:
        # Once μ is given, p_F only sets the scales of `check`.
        return replace(
            super().gas,
            trap=self._trap,
            keys_at_density=lambda n: (
                {"fermions.p_fermi": self.k_fermi(n)} if self._potentials is None else {}
            ),
        )

    @cached_property
    def scans(self) -> Scans:
        edge = (self.cells[0] * self.spacing / 2) ** 2 / (2 * max(self.masses))
        if self._step_match:
            # The time step cuts energies off too, and a molecule must span several sites.
            edge = min(edge, 2 / self.job.time_step) - 5 * self._step_match.binding
        return Scans(
            "fermions.spacing",
            ("fermions.sites",),
            cutoff=self.cutoff,
            continuum_key="fermions.sites",
            continuum_powers=self._continuum_powers(),
            needed_powers=1 + self._feels_the_edge,
            # A sum over modes is the midpoint rule for odd N and the trapezoidal one for even N. In
            # a box of fixed size the two differ at the leading order in 1/k_c.
            continuum_family=("even", "odd")[self.cells[0] % 2],
            is_far_from_continuum=edge <= self._fermi_level + 3 * self.job.time.temperature,
        )

    @property
    def _feels_the_edge(self) -> bool:
        """Whether an error in 1/k_c³ rivals the effective range's on every lattice within reach.

        It has the other sign, and comes from the edge of the zone. A large time step cuts that off.
        """
        step = self.job.time_step * self.kinetic_scale * self.mass / self.pair_mass
        return self.dim == 3 and self._coupling < 0 and step < _SMOOTH_STEP

    def _continuum_powers(self) -> list[int] | str:
        job = self.job
        if has_range(job) and self._coupling:
            return "with a field.potential the error follows no known power; compare the lattices"
        if job["field.scattering_length"] is None and self._coupling:
            if self.dim == 1 and job["field.contact_coupling"] is not None:
                return [1, 2]
            return "a fixed bare coupling has no such limit; give field.scattering_length"
        if self.dim > 1 and self._coupling > 0:
            return "the repulsive branch has no such limit in two or three dimensions"
        # The scattering length takes up the leading error. The next is that of the effective range.
        return [1, 3] if self._feels_the_edge else [4 - self.dim]

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job, scales = self.job, super().scales(density)
        note = "" if self._step_match else "0 in continuous time"
        step = job.time_step * self.kinetic_scale
        scales["step_at_cutoff"] = Scale("step at the cutoff, τ·k_c²/2m", step, note)
        if self._coupling and not has_range(job):
            if self.dim == 3:
                found = effective_range(self.pair_mass, self.side, self._resolved_step)
                scales["effective_range"] = Scale("effective range", found, "0 in the continuum")
            if self._coupling < 0:
                scales["binding_energy"] = Scale(
                    "binding energy of a pair", self.binding, self._true_binding
                )
        return scales

    @property
    def _true_binding(self) -> str:
        if (length := self.job["field.scattering_length"]) is None:
            return ""
        true = 1 / (self.pair_mass * length**2) if isinstance(length, float) and length > 0 else 0
        return f"{true:.4g} in the continuum"

    def _fermi_scales(self, density: float | None) -> dict[str, Scale]:
        if not self.theory.structure.is_uniform:
            return self._trap_scales(density)
        scales, k_fermi = super()._fermi_scales(density), self.k_fermi(density)
        if (length := self.job["field.scattering_length"]) is not None:
            value = length if isinstance(length, str) else k_fermi * length
            scales = {"k_fermi_a": Scale("k_F a", value)} | scales
        ratio = Scale("k_F/k_c", k_fermi / self.cutoff, "0 in the continuum")
        return scales | {"k_fermi_over_cutoff": ratio}

    def _trap_scales(self, density: float | None) -> dict[str, Scale]:
        """With the Fermi energy of as many free fermions in the trap."""
        frequencies = np.broadcast_to(self.job["fermions.trap"] or 0.0, self.dim)
        count = sum(self.particles) if self.particles else (density or 0) * self.volume
        if not (count and frequencies.all()):
            return {}
        energy = (math.factorial(self.dim) * count / 2 * frequencies.prod()) ** (1 / self.dim)
        k_fermi = math.sqrt(2 * self.pair_mass * energy)
        return {
            "trap_t_over_t_fermi": Scale("T/T_F, of the trap", self.job.time.temperature / energy),
            "k_fermi_over_cutoff": Scale(
                "k_F/k_c, at its centre", k_fermi / self.cutoff, "0 in the continuum"
            ),
            "particles": Scale("particles in the trap", count),
        }

    def cautions(self) -> list[Finding]:
        if not self.scans.is_far_from_continuum:
            return super().cautions()
        reason = "the gas reaches the edge of the zone, so this lattice is far from the continuum"
        cure = f"raise fermions.sites{' and time.slices' * bool(self._step_match)}"
        return [*super().cautions(), caution("zone-edge", reason, cure)]
