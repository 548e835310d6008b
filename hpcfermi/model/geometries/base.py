"""A geometry: a function from the keys of a job to its `Theory`."""

import abc
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.job.schema import Key
from hpcfermi.job.settings import Settings
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import Box
from hpcfermi.theory.facets import Gas
from hpcfermi.theory.interaction import Interaction, hirsch_strength
from hpcfermi.theory.one_body import Band, OneBody, in_potential
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.theory import Ensemble, Theory, Time


class Geometry(abc.ABC):
    """It states its `cells`, `vectors`, `energies` and any `potential`, and gets the rest.

    It declares no symmetry and no current, since the theory derives them. Sizes must be cheap, as
    they are asked for before a job is known to fit.
    """

    # The value of `fermions.geometry`.
    name: ClassVar[str]
    # The keys that this geometry adds to the common ones, by "section.key".
    keys: ClassVar[Mapping[str, Key]]
    # The keys that set the number of modes, as an error message should name them.
    size_keys: str
    # Whether `check` is to test how like the gas its free fermions are.
    is_tested_for_likeness = True
    # The states of one spin that are left out, but count as full.
    frozen = 0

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

    def cautions(self) -> list[Finding]:
        """The reasons to doubt the physics of a job that runs."""
        return []

    def plateau_cautions(self, jobs: Sequence[Settings]) -> list[Finding]:
        """The reasons why these jobs along a scan differ in more than their cutoff."""
        return []

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        """The job in the terms that physicists compare theories by, under their JSON names.

        A gas takes its Fermi momentum from the `density`, once that has been measured.
        """
        length = self.job.time.projection
        return {"projection": Scale("projection, in imaginary time", length)} if length else {}

    @cached_property
    def scans(self) -> Scans:
        """What a scan can be fitted along."""
        return Scans()

    # What a geometry states.

    @property
    @abc.abstractmethod
    def cells(self) -> tuple[int, ...]:
        """The number of the field's cells along each axis."""

    @property
    @abc.abstractmethod
    def vectors(self) -> Array:
        """The step from one cell to the next along each of those axes, one vector a row."""

    @property
    def positions(self) -> Array:
        """The sites of a cell, one a row."""
        return np.zeros((1, len(self.cells)))

    def momenta(self) -> Array:
        """The Cartesian momentum p of each mode. By default they fill the zone, in FFT order."""
        steps = (self.box.steps + self.twist).repeat(self.box.per_cell, axis=0)
        return steps @ self.box.reciprocal

    @property
    def mode_count(self) -> int:
        """Their number n."""
        return self.box.sites

    def energies(self, momenta: Array) -> Array:
        """The kinetic energy at any momenta; in two rows, up and down, if the spins differ."""
        raise NotImplementedError

    def potential(self) -> Array | None:
        """An energy on each site of the `box`; with an axis in front if the spins differ."""
        return None

    # What follows.

    @cached_property
    def theory(self) -> Theory:
        """The whole of it."""
        job, cells = self.job, self.cells
        zeeman, along_axis = job["fermions.zeeman"] or 0.0, job.run.wave_vectors == "axis"
        up, down = self.bare_operators
        return Theory(
            self.basis,
            (up.shifted(-self._origin, -zeeman), down.shifted(-self._origin, zeeman)),
            self.interaction,
            Time(job.time.temperature, job.time.slices, job.time.scheme, job.time.projection),
            (cells[0], *[1] * (len(cells) - 1)) if along_axis else cells,
            Ensemble(self.particles, self.frozen, job.ensemble.weight, job["ensemble.orbitals"]),
            self.gas,
            self.size_keys,
        )

    @property
    def volume(self) -> float:
        """That of the box."""
        return abs(float(np.linalg.det(self.vectors))) * math.prod(self.cells)

    @cached_property
    def box(self) -> Box:
        """The sites of the field."""
        open_axes = self.job["fermions.open_axes"] or 0
        return Box(self.cells, self.vectors, self.positions, self.volume, open_axes)

    @property
    def particles(self) -> tuple[int, int] | None:
        """N↑ and N↓, frozen modes included, if the job fixes them."""
        given = self.job["ensemble.particles"]
        return (given // 2, given // 2) if isinstance(given, int) else given

    @cached_property
    def dim(self) -> int:
        """The dimensions of space."""
        return len(self.vectors)

    @property
    def twist(self) -> Array:
        """What antiperiodic axes add to each component of an integer K."""
        return (np.arange(self.dim) < (self.job["fermions.antiperiodic_axes"] or 0)) / 2

    @cached_property
    def steps(self) -> Array:
        """The `momenta` in steps of the box's reciprocal lattice."""
        steps = self.momenta() @ np.linalg.inv(self.box.reciprocal)
        whole = np.rint(steps - self.twist) + self.twist
        return whole if np.abs(steps - whole).max() < 1e-9 else steps

    @cached_property
    def plane_waves(self) -> Basis:
        """The basis of the modes."""
        return PlaneWaves(self.box, self.steps)

    @cached_property
    def basis(self) -> Basis:
        """The modes, if they diagonalize the one-body terms, and otherwise the sites."""
        if self._potentials is None:
            return self.plane_waves
        if not self.plane_waves.fills_zone:
            raise InputError("fermions.geometry: a potential needs modes that fill the zone")
        return Sites(self.box, self.steps, self.plane_waves.potential)

    def kinetic(self, spin: int) -> OneBody:
        """One spin's operator without its `potential`."""

        def dispersion(momenta: Array) -> Array:
            return np.broadcast_to(self.energies(momenta), (2, len(momenta)))[spin]

        momenta = self.momenta()
        return Band(self.plane_waves, momenta, dispersion, dispersion(momenta) + self._self_energy)

    @cached_property
    def _potentials(self) -> Array | None:
        found = self.potential()
        return None if found is None else np.broadcast_to(found, (2, *self.box.lattice))

    @cached_property
    def bare_operators(self) -> list[OneBody]:
        """Each spin's, without μ and without a Zeeman field."""
        if self._potentials is None:
            return [self.kinetic(spin) for spin in (0, 1)]
        assert isinstance(self.basis, Sites)
        return [in_potential(self.kinetic(s), self._potentials[s], self.basis) for s in (0, 1)]

    @cached_property
    def interaction(self) -> Interaction:
        """The coupling to the field. A job that is being resolved may lack the field's kind."""
        field, sites, g = self.job.field, self.box.sites, self._contact_coupling
        on_site = field.coupling if g is None else g * sites / self.volume
        assert on_site is not None
        shift = self.job["field.shift"]
        return Interaction(
            on_site * self.volume / sites if g is None else g,
            on_site,
            hirsch_strength(self.job.time_step * on_site, self.job.time.scheme),
            field.channel or "spin",
            field.distribution or "ising",
            shift if isinstance(shift, float) else 0.0,
        )

    @cached_property
    def gas(self) -> Gas:
        """The modes as free fermions."""
        return Gas()

    @property
    def kinetic_scale(self) -> float:
        """The one-body energy that a time step must resolve: by default half the band's width."""
        return float(np.ptp(self.theory.energies.mean(axis=0))) / 2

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
        self.dim = job["fermions.dim"]
        self.spacing: float = job["fermions.spacing"]
        self.mass: float = job["fermions.mass"]
        ratio = job["fermions.mass_ratio"] or 1.0
        # That of each spin, and twice the reduced mass of a pair.
        self.masses = self.mass, self.mass * ratio
        self.pair_mass = self.mass * (2 * ratio / (1 + ratio))
        self.p_fermi: float = job["fermions.p_fermi"] or self._stand_in_for_p_fermi()
        self.fermi_energy = self.p_fermi**2 / (2 * self.pair_mass)

    def _stand_in_for_p_fermi(self) -> float:
        raise InputError("fermions.p_fermi: missing; add it to the job")

    @property
    def _spacings(self) -> Array:
        """Those of the field's momenta along each axis, which set the sides of the box."""
        return np.full(self.dim, self.spacing)

    @property
    def vectors(self) -> Array:
        return np.diag(2 * math.pi / self._spacings / np.array(self.cells))

    @property
    def volume(self) -> float:
        # To the last bit, since the default μ of a stored run depends on it.
        cube = (2 * math.pi / self.spacing) ** self.dim
        return cube * float(np.prod(self.spacing / self._spacings))
