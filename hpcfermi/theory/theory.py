"""The `Theory`: all that a job says of its physics, as numbers. Nothing after it reads a key."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels, thermal_sum
from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import Box
from hpcfermi.theory.facets import Gas, Surface
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.one_body import OneBody
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.stencil import Stencil
from hpcfermi.theory.structure import SiteStructure, Structure


class Time(NamedTuple):
    """The lattice in imaginary time."""

    temperature: float
    slices: int
    scheme: str = "split"
    # Its length at T = 0; see `projection.py`.
    projection: float | None = None

    @property
    def resolution(self) -> float:
        """The inverse of its length: T, or in the ground state 1/projection."""
        return 1 / self.projection if self.projection else self.temperature


class Ensemble(NamedTuple):
    """Which states the trace runs over, and the positive weight that the chains sample."""

    # N↑ and N↓, frozen modes included, if they are fixed.
    particles: tuple[int, int] | None = None
    # The states of one spin that the basis leaves out, but that count as full.
    frozen: int = 0
    weight: str = "abs"
    # At T = 0, the free levels that each spin's trial state fills, if not the lowest.
    orbitals: tuple[tuple[int, ...], ...] | None = None


@dataclass(frozen=True, eq=False)
class Theory:
    """The ingredients of the two fermion matrices M = D + Y·S, with Y = factor·Σ.

    The down species is written as holes. In both channels Y↓ is the complex conjugate of Y↑, or
    minus that for an attraction. So engines build a "second" matrix, the conjugate of M↓, which
    has the Y of the up species and the second of the stencils.
    """

    basis: Basis
    one_body: tuple[OneBody, OneBody]
    interaction: Interaction
    time: Time
    # The shape of the k at which correlations are measured: the cells', or their first axis.
    wave_vectors: tuple[int, ...]
    ensemble: Ensemble = field(default_factory=Ensemble)
    gas: Gas = field(default_factory=Gas)
    # The keys that set the number of modes, as an error message should name them.
    size_keys: str = "fermions"
    # By name, the matrices F of pairs Σ F_xy c_y↓ c_x↑ on bonds.
    pair_forms: Mapping[str, OneBody] = field(default_factory=dict)
    # If the chains sample a modified vertex: the basis with the full one, which is measured.
    measured_basis: Basis | None = None
    # Without this an engine computes both species in full, as a check of the symmetries must.
    uses_symmetries: bool = True

    @cached_property
    def measured(self) -> "Theory":
        """The theory that the chains are reweighted to."""
        basis = self.measured_basis
        return replace(self, basis=basis, measured_basis=None) if basis else self

    @property
    def changes_vertex(self) -> bool:
        """Whether that is another one."""
        return self.measured_basis is not None

    def without_symmetries(self) -> "Theory":
        """The same matrices, for an engine that is to compute both species in full."""
        return replace(self, uses_symmetries=False)

    def at_levels(self, up: float, down: float) -> "Theory":
        """With so much added to each spin's chemical potential."""
        mu, zeeman, (first, second) = (up + down) / 2, (up - down) / 2, self.one_body
        return replace(self, one_body=(first.shifted(-mu, -zeeman), second.shifted(-mu, zeeman)))

    # Sizes.

    @property
    def box(self) -> Box:
        """The sites of the field."""
        return self.basis.box

    @property
    def dim(self) -> int:
        """The dimensions of space."""
        return self.box.dim

    @cached_property
    def modes(self) -> int:
        """The number n of states of one spin."""
        return self.basis.size

    @property
    def dimension(self) -> int:
        """The number of rows of one species' whole fermion matrix."""
        return self.modes * self.time.slices

    @cached_property
    def lattice(self) -> tuple[int, ...]:
        """The shape of one time slice of the field."""
        return self.box.lattice

    @cached_property
    def sites(self) -> int:
        """The number N_s of sites in one time slice of the field."""
        return math.prod(self.lattice)

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of the whole field, time first."""
        return (self.time.slices, *self.lattice)

    @cached_property
    def volume(self) -> float:
        """The volume V of the box."""
        return self.box.volume

    @cached_property
    def time_step(self) -> float:
        """The step τ in imaginary time."""
        return 1 / (self.time.resolution * self.time.slices)

    # The one-body terms.

    @property
    def is_diagonal(self) -> bool:
        """Whether the basis is made of the modes, in which the one-body terms are diagonal."""
        return not isinstance(self.basis, Sites)

    @cached_property
    def energies(self) -> Array:
        """The levels ε of each spin, counted from the chemical potential. Shape (2, modes)."""
        return np.array([own.levels for own in self.one_body])

    @cached_property
    def largest_energy(self) -> float:
        """An upper bound on |ε|, which sets how often products of slices are stabilized."""
        return max(own.bound for own in self.one_body)

    @property
    def energy_origin(self) -> float:
        """A level's energy without μ and without a Zeeman field, less its ε."""
        return -self.one_body[0].offset

    @property
    def zeeman(self) -> float:
        """The field h that adds −h(N↑ − N↓) to H."""
        return self.one_body[1].zeeman

    @cached_property
    def structure(self) -> Structure:
        """The symmetries of the one-body terms and the vertex."""
        return (Structure if self.is_diagonal else SiteStructure)(self.basis, self.one_body)

    @cached_property
    def surface(self) -> Surface:
        """The Fermi surface without interaction, by default at ε = 0."""
        if self.gas.find_surface:
            return self.gas.find_surface()
        energies, temperature = self.energies.mean(axis=0), self.time.resolution
        weight = thermal_sum(energies, temperature)
        return Surface(energies, weight, weight / (temperature * self.volume))

    @cached_property
    def levels(self) -> Levels:
        """Those of free fermions with the same one-body terms."""
        both = np.array([own.bare_levels for own in self.one_body]) - self.gas.self_energy
        states, frozen = self.basis.weights / self.volume, self.ensemble.frozen / self.volume
        return Levels.of(both, states, self.zeeman, frozen)

    @cached_property
    def stencils(self) -> tuple[Stencil, Stencil]:
        """That of M↑, and that of the second matrix."""
        step, scheme, sign = self.time_step, self.time.scheme, -1 if self.attractive else 1
        # The shift adds is to Σ, which is −is in the conjugate of M↓.
        offset = 1j * self.interaction.shift * self.factor
        offset = offset if offset.imag else offset.real
        up, down = self.one_body
        return Stencil(up, step, scheme, 1, offset), Stencil(
            down, -step, scheme, sign, -sign * offset
        )

    # The interaction and the ensemble.

    @property
    def on_site_coupling(self) -> float:
        """The energy U on a site."""
        return self.interaction.on_site_coupling

    @property
    def attractive(self) -> bool:
        """Whether the coupling is negative."""
        return self.on_site_coupling < 0

    @cached_property
    def factor(self) -> complex:
        """The number in Y↑ = factor·Σ."""
        return self.interaction.factor

    @property
    def is_contact_shell(self) -> bool:
        """Whether the modes are a shell of plane waves, and the interaction is a contact."""
        shell = self.is_diagonal and self.basis.is_physical and not self.basis.fills_zone
        return shell and self.basis.site_rank == 1

    @property
    def time_step_order(self) -> int:
        """The power of τ in the leading error of an observable.

        A slice of `split` is exp(−τH) to second order only if the φ_x commute.
        """
        return 2 if self.time.scheme == "split" and self.basis.orthonormal_sites else 1

    @property
    def is_ground_state(self) -> bool:
        """Whether the weight is that of a projection between two trial states, and no trace."""
        return not self.time.temperature

    @property
    def traces_fixed_numbers(self) -> bool:
        """Whether fixed numbers are taken from a grand-canonical trace."""
        return bool(self.particles) and not self.is_ground_state

    @property
    def particles(self) -> tuple[int, int] | None:
        """N↑ and N↓, frozen modes included, if they are fixed."""
        return self.ensemble.particles

    @property
    def numbers(self) -> tuple[int, int] | None:
        """The `particles` of each spin that are on the modes, and not frozen."""
        if not self.particles:
            return None
        up, down = (count - self.ensemble.frozen for count in self.particles)
        return up, down
