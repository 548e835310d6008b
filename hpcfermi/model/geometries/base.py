"""What the rest of the code may ask of a geometry."""

import abc
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.job.schema import Key
from hpcfermi.model.free_gas import Levels, thermal_sum
from hpcfermi.model.modes import Modes, grid

if TYPE_CHECKING:
    from hpcfermi.model.job import Job


class Scale(NamedTuple):
    """One line of what `check` says about the physics of a job."""

    label: str
    value: float | str


class Geometry(abc.ABC):
    """A set of fermion modes, and the lattice of the auxiliary field that couples them.

    A new geometry sets `name`, `keys` and `size_keys`, and writes the abstract members. The other
    members default to plane waves with no special property: that can cost speed or leave out an
    analysis, but never gives a wrong number. Everything but `modes` must be cheap, since sizes are
    asked for before a job is known to fit.
    """

    # The value of `fermions.geometry`.
    name: ClassVar[str]
    # The keys that this geometry adds to the common ones, by "section.key".
    keys: ClassVar[Mapping[str, Key]]
    # The keys that set the number of modes, as an error message should name them.
    size_keys: str

    def __init__(self, job: "Job") -> None:
        self.job = job

    @classmethod
    def of(cls, job: "Job") -> "Geometry":
        """The geometry of a job. One with several forms chooses among its subclasses here."""
        return cls(job)

    # The job.

    def resolve(self) -> dict[str, Any]:
        """Raise InputError if the keys break a rule; return the defaults that follow from them."""
        return {}

    def cautions(self) -> list[str]:
        """One sentence for each reason to doubt the physics of a job that runs."""
        return []

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        """The job in the terms that physicists compare theories by, under their JSON names.

        A gas takes its Fermi momentum from the `density`, once that has been measured.
        """
        return {}

    # Sizes and modes.

    @property
    @abc.abstractmethod
    def mode_count(self) -> int:
        """The number n of modes of one species."""

    @property
    @abc.abstractmethod
    def lattice(self) -> tuple[int, ...]:
        """The number of sites along each axis of the field."""

    @property
    @abc.abstractmethod
    def side(self) -> float:
        """The length of the periodic box."""

    @abc.abstractmethod
    def build_modes(self) -> Modes:
        """The modes with their dispersion. Other code reads `modes`."""

    @cached_property
    def modes(self) -> Modes:
        """The modes, built when first needed."""
        return self.build_modes()

    @property
    def largest_energy(self) -> float:
        """An upper bound on |ε|, which sets how often products of slices are stabilized."""
        return float(np.abs(self.modes.energies).max())

    def free_energies(self) -> Array:
        """ε of the gas without interaction, which is 0 on `fermi_surface`."""
        return self.modes.energies

    # The gas. With `has_gas_observables`, density and responses per volume are those of a physical
    # Hamiltonian, and `fermions.mu` is its chemical potential up to a constant.

    has_gas_observables = False

    @property
    def frozen_modes(self) -> int:
        """n_b: the states of one species that are left out, but count as full."""
        return 0

    @property
    def energy_origin(self) -> float:
        """A mode's kinetic energy, counted from the bottom of the band, less its ε."""
        return 0.0

    @property
    def nominal_density(self) -> float | None:
        """The density that the job's Fermi momentum stands for, if it has one."""
        return None

    def keys_at_density(self, density: float) -> dict[str, Any]:
        """The keys besides `fermions.mu` that should change in a job that is tuned to a density."""
        return {}

    def levels(self) -> Levels:
        """The modes as the levels of a free gas."""
        modes, volume = self.modes, self.job.volume
        energies = modes.energies + self.energy_origin
        return Levels(energies, modes.weights / volume, self.frozen_modes / volume)

    def ideal_levels(self, mu: float) -> dict[str, Levels]:
        """Ever more ideal levels for a free gas at this μ, by the source of error each removes."""
        return {}

    # The interaction. The field enters as Y = λΣ, with Σ_PQ = √(w_P w_Q)·σ̂(K_P − K_Q).

    # Whether the coupling may be negative. That takes sites of rank one with Σ_x φ_x = 1.
    allows_attraction = False

    @property
    def contact_coupling(self) -> float:
        """The coupling g of the continuum, from whichever coupling the job gives."""
        job = self.job
        if job.field.coupling is not None:
            return job.field.coupling * job.volume / job.sites
        return job["field.contact_coupling"]

    @property
    def field_strength(self) -> float:
        """|λ|. This default makes Hirsch's decoupling of an on-site energy U exact."""
        job = self.job
        tanh_b = math.sqrt(math.tanh(job.time_step * abs(job.on_site_coupling) / 4))
        return 2 * (math.atanh(tanh_b) if job.time.scheme == "forward" else tanh_b)

    @property
    def window(self) -> str:
        """How a transfer K_P − K_Q that is no integer vector is treated; see docs/model.md."""
        return "nearest"

    @property
    def umklapp(self) -> bool:
        """Whether transfers beyond the field's zone wrap around. Otherwise they are dropped."""
        return True

    @property
    def separate_sectors(self) -> bool:
        """Whether the field couples only modes of the same sector."""
        return False

    def vertex_momenta(self) -> list[Array]:
        """Sets of momenta K. Σ is the mean of the matrices that they give."""
        return [self.modes.momenta]

    @property
    def site_rank(self) -> int | None:
        """The rank of φ_x = ∂Σ/∂σ(x) if it is 1 or 2, as the `site` update needs; else None."""
        return None

    # Whether the φ_x project on an orthonormal basis of all the modes, as on a Hubbard lattice.
    orthonormal_sites = False

    @property
    def prefers_site_update(self) -> bool:
        """Whether `run.update = "auto"` starts with `site`, where the engine has it."""
        return self.orthonormal_sites

    @property
    def time_step_order(self) -> int:
        """The power of τ in the leading error of an observable.

        A slice of `split` is exp(−τH) to second order only if the φ_x commute.
        """
        return 2 if self.job.time.scheme == "split" and self.orthonormal_sites else 1

    @property
    def kinetic_scale(self) -> float:
        """The kinetic energy that a time step must resolve: by default half the band's width."""
        return float(np.ptp(self.modes.energies)) / 2

    # Symmetries. `model/symmetry.py` derives the relations between determinants from these.

    @property
    def has_antipodes(self) -> bool:
        """Whether each mode has one of opposite momentum and equal energy."""
        return False

    @property
    def has_mirror(self) -> bool:
        """Whether exchanging each mode with one of opposite energy leaves Σ as it is."""
        return False

    @property
    def has_linear_sectors(self) -> bool:
        """Whether the sectors are uncoupled antipodal pairs, each with ε odd about its centre."""
        return False

    # Whether the theory has the rotations and reflections of a cube, with integer momenta.
    has_cubic_symmetry = False
    # Whether U can rival the width of a partly filled band, so that local moments form.
    narrow_band = False

    @cached_property
    def mode_orbits(self) -> Array | None:
        """A label for each mode, equal for those that the point group exchanges; or None."""
        return self._orbits(self.modes.momenta)

    @cached_property
    def wave_vector_orbits(self) -> Array | None:
        """The same for the field's wave vectors, in flat FFT order."""
        return self._orbits(grid(self.lattice))

    def _orbits(self, vectors: Array) -> Array | None:
        if not self.has_cubic_symmetry:
            return None
        sizes = np.minimum(vectors % self.lattice, -vectors % self.lattice)
        return np.unique(np.sort(sizes, axis=1), axis=0, return_inverse=True)[1].ravel()

    # Scans. The volume gives Δf, and the cutoff the plateau test; None leaves that analysis out.

    volume_key: str | None = None
    cutoff_key: str | None = None
    # The key that takes a lattice of fixed volume to the continuum, by raising its `cutoff`.
    continuum_key: str | None = None
    # The further keys of the lattice that a scan may change along with the first two.
    volume_companions: tuple[str, ...] = ()
    cutoff_companions: tuple[str, ...] = ()

    @property
    def cutoff(self) -> float:
        """How far the modes reach in momentum, if there is a `cutoff_key` or `continuum_key`."""
        raise NotImplementedError

    @property
    def outer_cutoff(self) -> float:
        """Λ, taken to the outer edge of the last cell."""
        return self.cutoff

    @property
    def density_of_states(self) -> float:
        """N₀: the states of one spin per volume and energy at the Fermi surface."""
        return self.thermal_weight() / (self.job.time.temperature * self.job.volume)

    def thermal_weight(self) -> float:
        """Σ f(1 − f) over the modes, to which a free gas's responses at k = 0 are proportional."""
        return thermal_sum(self.free_energies(), self.job.time.temperature)

    def continuum_powers(self) -> list[int] | str:
        """The leading powers of 1/cutoff in an observable's error, or why it has no limit."""
        return "this geometry has none"

    @property
    def is_far_from_continuum(self) -> bool:
        """Whether the cutoff is too low for those powers to describe the error."""
        return False

    @property
    def continuum_family(self) -> str:
        """Lattices share a fit to the continuum only if this is the same, as their errors are."""
        return ""

    def scan_cautions(self, jobs: Sequence["Job"]) -> list[str]:
        """The reasons why these jobs of one scan, this one among them, may mislead together."""
        return []

    def cutoff_scan_cautions(self, jobs: Sequence["Job"]) -> list[str]:
        """The reasons why these jobs, this one among them, differ by more than their cutoffs."""
        return []

    # The Fermi surface, for figures.

    def physical_momenta(self) -> Array:
        """The momentum of each mode. Shape (modes, dim)."""
        return self.modes.momenta * (2 * np.pi / self.side)

    def fermi_surface(self) -> list[Array]:
        """The free gas's ε = 0 in one or two dimensions, as curves of shape (points, dim)."""
        return []

    # Whether the modes surround the origin, so that a figure in 3D must cut some away.
    surrounds_origin = True


def round_surface(dim: int, radius: float) -> list[Array]:
    """Two points in one dimension, or a circle in two, in the form of `Geometry.fermi_surface`."""
    if dim == 1:
        return [np.array([[-radius]]), np.array([[radius]])]
    angles = np.linspace(0, 2 * np.pi, 200)
    return [radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)]
