"""`cartesian`: the Fermi gas itself, in the plane waves of a periodic box.

Both forms have H − μN = Σ (e_P − μ) n_P + g ∫ n↑ n↓. With `cutoff` the modes are a shell around the
Fermi surface, which is the paper's effective theory. With `sites` they fill a cubic zone.
`model/potential.py` gives the interaction a range.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from hpcfermi.closed_forms.free_gas import (
    SOLID_ANGLE,
    THERMAL_REACH,
    Levels,
    box_modes,
    bulk_modes,
    thermal_sum,
)
from hpcfermi.closed_forms.scattering import Matching, ScatteringLength
from hpcfermi.job.one_body_keys import ONE_BODY_KEYS, Trap
from hpcfermi.job.schema import (
    MAX_MODES,
    SPACE_KEYS,
    SPECIES_KEYS,
    Count,
    Dispersion,
    Key,
    Positive,
    Shift,
)
from hpcfermi.job.settings import Settings
from hpcfermi.job.values import exceeds
from hpcfermi.model.geometries.base import BoxGeometry, Geometry
from hpcfermi.model.geometries.facets import Scale
from hpcfermi.model.potential import (
    Potential,
    check_potential,
    exchange_share,
    form_factor,
    has_range,
)
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, caution
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.facets import Continuum, Gas, Surface
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.plane_waves import PlaneWaves


class Cartesian(BoxGeometry):
    """What the two forms share. A mode is an integer vector K, of momentum K·δp."""

    name = "cartesian"
    keys: ClassVar[Mapping[str, Key]] = {
        **SPACE_KEYS,
        "fermions.dispersion": Key(Dispersion, "quadratic"),
        "fermions.p_fermi": Key(Positive | None, None),
        "fermions.spacing": Key(Positive),
        "fermions.cutoff": Key(Positive | None, None),
        "fermions.sites": Key(Count | None, None),
        "fermions.mu": Key(float | None, None),
        "field.scattering_length": Key(ScatteringLength | None, None),
        "field.matching": Key(Matching | None, None),
        "field.potential": Key(Potential, "contact"),
        "field.range": Key(Positive | None, None),
        "field.sites": Key(Count | None, None),
        "field.shift": Key(Shift | None, None),
        **SPECIES_KEYS,
        **ONE_BODY_KEYS,
        "fermions.trap": Key(Trap, None),
    }
    # The key that chooses this form.
    chosen_by: ClassVar[str]
    # What a user calls the error of keeping only some of the box's plane waves.
    _left_out: str
    # Whether λ² = τ|U| even for a contact, in place of Hirsch's value.
    _plain_strength = False
    # Whether it has all the plane waves below a cutoff.
    _is_full = False

    @classmethod
    def of(cls, job: Settings) -> Geometry:
        if (job["fermions.cutoff"] is None) == (job["fermions.sites"] is None):
            raise InputError(
                "fermions.cutoff: give exactly one of cutoff, for a shell around the Fermi "
                "surface, and fermions.sites, for the full theory"
            )
        forms = Cartesian.__subclasses__() if cls is Cartesian else [cls]
        for form in forms:
            if job[form.chosen_by]:
                return form(job)
        raise InputError(f'{cls.chosen_by}: missing; geometry "{cls.name}" needs it')

    def resolve(self) -> dict[str, Any]:
        if self.job.time.scheme != "split":
            raise InputError('time.scheme: geometry "cartesian" needs "split"; remove the key')
        check_potential(self.job)
        if self._matching != "continuous" and self.job["field.scattering_length"] is None:
            raise InputError(
                f'field.matching: "{self._matching}" turns a field.scattering_length into the '
                "coupling; give one, or remove the key"
            )
        return {"field.matching": self._matching, "fermions.mu": self._mu}

    def open_keys(self) -> tuple[str, ...]:
        return ("field.matching",)

    @property
    def _matching(self) -> str:
        default = "continuous" if self.job["field.scattering_length"] is None else "pair"
        return self.job["field.matching"] or default

    @property
    def nominal_density(self) -> float:
        return 2 * SOLID_ANGLE[self.dim] * (self.p_fermi / (2 * math.pi)) ** self.dim / self.dim

    @property
    def _first_order_mu(self) -> float:
        """The μ that keeps the Fermi surface at p_F, to first order in g."""
        return self.fermi_energy + self._coupling * self.nominal_density * self._mean_field

    @cached_property
    def _mean_field(self) -> float:
        """The potential on the Fermi surface over g·n: Hartree's 1, less Fock's exchange."""
        return 1 - (exchange_share(self.job, self.p_fermi) if has_range(self.job) else 1) / 2

    @property
    def _mu(self) -> float:
        return self._first_order_mu if (mu := self.job["fermions.mu"]) is None else mu

    @property
    def _origin(self) -> float:
        # `split` takes the interaction about half-filled modes, whose mean field is put back here.
        return self._mu - self._coupling * (self.frozen + self.mode_count / 2) / self.volume

    @cached_property
    def _self_energy(self) -> Array | float:
        """What a range takes from the exchange with frozen modes, and with half-filled ones."""
        if (values := self.plane_waves.form_factor) is None:
            return 0.0
        places, side = self.plane_waves.places, self.cells[0]
        steps = np.add.outer(self.twist, np.arange(side))
        sizes = np.sqrt(sum(axis**2 for axis in np.ix_(*np.minimum(steps, side - steps))))
        filled = np.where(self.spacing * sizes < self.p_fermi, 1.0, 0.0)
        filled.flat[places] = 0.5
        sums = scipy.fft.ifftn(scipy.fft.fftn(1 - values) * scipy.fft.fftn(filled)).real
        return self._coupling / self.volume * sums.take(places)

    @cached_property
    def plane_waves(self) -> Basis:
        potential = functools.partial(form_factor, self.job) if has_range(self.job) else None
        return PlaneWaves(self.box, self.steps, potential)

    @cached_property
    def interaction(self) -> Interaction:
        plain = super().interaction
        if not (has_range(self.job) or self._plain_strength):
            return plain
        return replace(plain, strength=math.sqrt(self.job.time_step * abs(plain.on_site_coupling)))

    @property
    def _coupling(self) -> float:
        return self.interaction.contact_coupling

    def energies(self, momenta: Array) -> Array:
        sizes = np.linalg.norm(momenta, axis=1)
        if self.job.fermions.dispersion == "quadratic":
            return self._kinetic(sizes**2)
        return self.fermi_energy + self.p_fermi * (sizes - self.p_fermi) / self.mass

    def _kinetic(self, squares: Array) -> Array:
        """p²/2m for each spin."""
        return squares / (2 * np.array(self.masses)[:, None])

    @cached_property
    def gas(self) -> Gas:
        length = self.job["field.scattering_length"]
        return replace(
            super().gas,
            find_surface=self._surface,
            self_energy=self._self_energy if self._potentials is None else 0.0,
            masses=self.masses,
            continuum=Continuum(self.pair_mass, self._mu, self.k_fermi, self._is_full, length),
            nominal_density=self.nominal_density if self.job["fermions.p_fermi"] else None,
            ideal_levels=self._ideal_levels,
        )

    def _surface(self) -> Surface:
        energies, theory = self.theory.levels.energies, self.theory
        level, temperature = self._fermi_level, self.job.time.resolution
        weight = thermal_sum(energies - level, temperature)
        states = self.dim * self.nominal_density / (4 * self.fermi_energy)
        # A mass needs a Fermi surface with more than one level near it.
        near = np.unique((energies / temperature).round(6)) - level / temperature
        liquid = self.dim > 1 and self._coupling >= 0 and (np.abs(near) < 4).sum() > 1
        liquid = liquid and temperature <= level / 2 and not self.particles
        liquid = liquid and theory.is_diagonal and theory.structure.equal_spins
        return Surface(energies - self.fermi_energy, weight, states, level if liquid else None)

    @property
    def _fermi_level(self) -> float:
        return self.fermi_energy

    @property
    def _branch(self) -> str:
        coupling = self._coupling
        return "repulsive" if coupling > 0 else "attractive" if coupling < 0 else "free"

    def k_fermi(self, density: float | None) -> float:
        """The Fermi momentum of a free gas of this density; without one, the job's own."""
        if self.particles and not density:
            density = sum(self.particles) / self.volume
        return self.p_fermi * (density / self.nominal_density if density else 1) ** (1 / self.dim)

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job = self.job
        plain = super().scales() | {
            "branch": Scale("interaction", self._branch),
            "contact_coupling": Scale("bare coupling g", self._coupling),
        }
        if not self.particles:
            plain["beta_mu"] = Scale("βμ", self._mu / job.time.temperature)
        known = density or self.particles or job["fermions.p_fermi"]
        found = self._fermi_scales(density) if known else {}
        return (
            {name: found[name] for name in ("k_fermi_a", "k_fermi_range") if name in found}
            | plain
            | found
        )

    def _fermi_scales(self, density: float | None) -> dict[str, Scale]:
        """The scales that need a Fermi momentum."""
        job, k_fermi = self.job, self.k_fermi(density)
        source = "the measured density" if density else "p_fermi"
        if self.particles:
            source, density = "the particles", sum(self.particles) / self.volume
        density, energy = density or self.nominal_density, k_fermi**2 / (2 * self.pair_mass)
        length = job["field.range"]
        return ({"k_fermi_range": Scale("k_F R", k_fermi * length)} if length else {}) | {
            "k_fermi": Scale(f"k_F, from {source}", k_fermi),
            "g_n0": Scale("gN₀", self._coupling * self.dim * density / (4 * energy)),
            "t_over_t_fermi": Scale("T/T_F", job.time.temperature / energy),
            **({} if self.particles else {"mu_over_e_fermi": Scale("μ/E_F", self._mu / energy)}),
            "particles": Scale("particles in the box, at k_F", density * self.volume),
        }

    def _ideal_levels(self, mu: float) -> dict[str, Levels]:
        reach = THERMAL_REACH * self.job.time.resolution + abs(zeeman := self.theory.zeeman)
        energies = np.array([0, max(mu - reach, 0), max(mu, 0), max(mu, 0) + reach])
        edges = np.unique(np.sqrt(2 * np.outer(self.masses, energies)))
        squares, states = bulk_modes(self.dim, edges)
        bulk = Levels.of(self._kinetic(squares), states, zeeman)
        if (edges[-1] / self.spacing + 1) ** self.dim > 10 * MAX_MODES:
            return {self._left_out: bulk}
        squares, states = box_modes(self.twist, self.spacing, edges[-1])
        return {self._left_out: Levels.of(self._kinetic(squares), states, zeeman), "box": bulk}

    def cautions(self) -> list[Finding]:
        if self.theory.is_ground_state or not self.theory.structure.is_uniform:
            # The levels of a trap are its physics, and so are a ground state's.
            return []
        found, surface = [], self.theory.surface
        # A hot gas in a nearly empty box has no Fermi surface.
        degenerate = self._fermi_level > min(self.theory.levels.energies.min(), 0)
        if degenerate and surface.thermal_weight <= 0.2:
            reason = (
                "hardly any mode lies within T of the Fermi surface, so the box has too few "
                "levels to act as a gas"
            )
            cure = "lower fermions.spacing or raise time.temperature"
            found.append(caution("few-levels", reason, cure))
        warm = surface.liquid_level and exceeds(
            self.job.time.temperature, surface.liquid_level / 10
        )
        if warm and self._coupling and self.job.run.includes("green"):
            reason = (
                "Landau's parameters are those of a cold liquid, and above T = 0.1 E_F only a guide"
            )
            cure = "for effective_mass, quasiparticle_weight and F₀, lower time.temperature"
            found.append(caution("warm-liquid", reason, cure))
        return found
