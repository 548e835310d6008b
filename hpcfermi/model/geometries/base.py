"""A geometry: the modes of the fermions, and the lattice of the field that couples them."""

import abc
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels, thermal_sum
from hpcfermi.job.schema import Key
from hpcfermi.job.settings import Settings
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.facets import Gas, Scale, Scans, Surface
from hpcfermi.theory.interaction import Interaction, on_site_interaction
from hpcfermi.theory.modes import Modes
from hpcfermi.theory.structure import Structure


class Geometry(abc.ABC):
    """A geometry states its `lattice`, `cell`, `momenta` and `energies`, and gets the rest.

    It declares no symmetry: `structure` derives them. For a tight-binding model, start from
    `Lattice`. Sizes must be cheap, since they are asked for before a job is known to fit.
    """

    # The value of `fermions.geometry`.
    name: ClassVar[str]
    # The keys that this geometry adds to the common ones, by "section.key".
    keys: ClassVar[Mapping[str, Key]]
    # The keys that set the number of modes, as an error message should name them.
    size_keys: str

    def __init__(self, job: Settings) -> None:
        self.job = job

    @classmethod
    def of(cls, job: Settings) -> "Geometry":
        """The geometry of a job. One with several forms chooses among its subclasses here."""
        return cls(job)

    def resolve(self) -> dict[str, Any]:
        """Raise InputError if the keys break a rule; return the defaults that follow from them."""
        return {}

    def open_keys(self) -> tuple[str, ...]:
        """Those of its defaults that are no physics, but the program's own choice; see `Job`."""
        return ()

    def cautions(self) -> list[str]:
        """One sentence for each reason to doubt the physics of a job that runs."""
        return []

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        """The job in the terms that physicists compare theories by, under their JSON names.

        A gas takes its Fermi momentum from the `density`, once that has been measured.
        """
        return {}

    # What a geometry states.

    @property
    @abc.abstractmethod
    def lattice(self) -> tuple[int, ...]:
        """The number of sites along each axis of the field."""

    @property
    @abc.abstractmethod
    def cell(self) -> Array:
        """The step from one site to the next along each of those axes, one vector a row."""

    @abc.abstractmethod
    def momenta(self) -> Array:
        """The Cartesian momentum p of each mode. Shape (modes, dim)."""

    @abc.abstractmethod
    def energies(self, momenta: Array) -> Array:
        """The energy at any momenta, without μ; in two rows, up and down, if the spins differ."""

    @property
    def mode_count(self) -> int:
        """The number n of modes of one species. By default they fill the zone."""
        return math.prod(self.lattice)

    # What follows.

    @property
    def volume(self) -> float:
        """That of the periodic box."""
        return abs(float(np.linalg.det(self.cell))) * math.prod(self.lattice)

    @cached_property
    def reciprocal(self) -> Array:
        """The plane waves of the box are the integer combinations K of these rows."""
        return 2 * np.pi * np.linalg.inv(self.cell * np.array(self.lattice)[:, None]).T

    @cached_property
    def modes(self) -> Modes:
        """The numbers that the fermion matrices are made of."""
        momenta = self.momenta()
        steps = momenta @ np.linalg.inv(self.reciprocal)
        if np.abs(steps - self._twist - (whole := np.rint(steps - self._twist))).max() < 1e-9:
            steps = whole + self._twist
        energies = self.energies(momenta) - self._origin + self._self_energy
        return Modes.of(steps, energies - self.job.zeeman * np.array([[1], [-1]]))

    @cached_property
    def velocities(self) -> Array:
        """The group velocity ∂ε/∂p of each mode."""
        slopes, antipodes = self.velocities_at(self.momenta()), self.structure.antipodes
        return slopes if antipodes is None else (slopes - slopes[antipodes]) / 2

    def velocities_at(self, momenta: Array) -> Array:
        """The same at any momenta, by differences of the fourth order."""
        step = 2e-3 * np.abs(self.reciprocal).max()

        def rise(shift: Array) -> Array:
            change = self.energies(points + shift) - self.energies(points - shift)
            return change.reshape(-1, len(points)).mean(axis=0)

        # The edge of a zone is +p and −p at once, and has the mean of their velocities.
        zone, points = self.reciprocal * np.array(self.lattice)[:, None], momenta
        if self.interaction.is_physical:
            places = momenta @ np.linalg.inv(zone)
            points = np.vstack([momenta - np.rint(places + e) @ zone for e in (1e-9, -1e-9)])
        shifts = step * np.eye(len(self.lattice))
        slopes = np.transpose([8 * rise(shift) - rise(2 * shift) for shift in shifts]) / (12 * step)
        return slopes.reshape(-1, *momenta.shape).mean(axis=0)

    @cached_property
    def largest_energy(self) -> float:
        """An upper bound on |ε|, which sets how often products of slices are stabilized."""
        return float(np.abs(self.modes.spin_energies).max())

    @property
    def kinetic_scale(self) -> float:
        """The kinetic energy that a time step must resolve: by default half the band's width."""
        return float(np.ptp(self.modes.energies)) / 2

    @cached_property
    def interaction(self) -> Interaction:
        """The coupling to the field."""
        sites, coupling = math.prod(self.lattice), self._contact_coupling
        return on_site_interaction(self.job, self.volume, sites, coupling)

    @cached_property
    def structure(self) -> Structure:
        """The symmetries. Building it refuses modes that the vertex cannot represent."""
        return Structure(self.modes, self.interaction, self.lattice, self.reciprocal)

    @cached_property
    def surface(self) -> Surface:
        """The free Fermi surface, by default at ε = 0."""
        energies, temperature = self.modes.energies, self.job.time.temperature
        weight = thermal_sum(energies, temperature)
        return Surface(energies, weight, weight / (temperature * self.volume))

    @cached_property
    def gas(self) -> Gas:
        """The modes as a physical gas."""
        bare = self.modes.energies - self._self_energy + self._origin
        levels = Levels(bare, self.modes.weights / self.volume, zeeman=self.job.zeeman)
        return Gas(self.interaction.is_physical, levels, self._origin)

    @cached_property
    def scans(self) -> Scans:
        """What a scan can be fitted along."""
        return Scans()

    @property
    def _twist(self) -> Array:
        """What antiperiodic axes add to each component of an integer K."""
        count = self.job["fermions.antiperiodic_axes"] or 0
        return (np.arange(self.job.fermions.dim) < count) / 2

    @property
    def _origin(self) -> float:
        """What the fermion matrices subtract from `energies`: the chemical potential."""
        return self.job["fermions.mu"] or 0.0

    @property
    def _self_energy(self) -> Array | float:
        """What they add to each mode, which is no part of the free gas."""
        return 0.0

    @property
    def _contact_coupling(self) -> float | None:
        """g, unless the job gives U."""
        return self.job.field.contact_coupling


class BoxGeometry(Geometry):
    """A gas with a Fermi momentum p_F, in a box whose momenta are δp = `spacing` apart."""

    def __init__(self, job: Settings) -> None:
        super().__init__(job)
        self.dim, self.mass = job.fermions.dim, job.fermions.mass
        self.spacing: float = job["fermions.spacing"]
        self.p_fermi: float = job["fermions.p_fermi"] or self._stand_in_for_p_fermi()
        self.fermi_energy = self.p_fermi**2 / (2 * self.mass)

    def _stand_in_for_p_fermi(self) -> float:
        raise InputError("fermions.p_fermi: missing; add it to the job")

    @property
    def _spacings(self) -> Array:
        """Those of the field's momenta along each axis, which set the sides of the box."""
        return np.full(self.dim, self.spacing)

    @property
    def cell(self) -> Array:
        return np.diag(2 * math.pi / self._spacings / np.array(self.lattice))

    @property
    def volume(self) -> float:
        # To the last bit, since the default μ of a stored run depends on it.
        cube = (2 * math.pi / self.spacing) ** self.dim
        return cube * float(np.prod(self.spacing / self._spacings))
