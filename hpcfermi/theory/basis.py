"""The one-particle states that the matrices are written in, and how the field couples them.

The field enters through the Hermitian matrix Σ = Σ_x σ(x)·φ_x, where φ_x is the density on a site.
Results by momentum are by *mode*: a plane wave over the cells, on one site of the cell.
"""

import abc
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import Box, index_on_torus

# Momenta that differ by less are the same.
CLOSE = 1e-7


class Vertex(Protocol):
    """Some rows of Σ, in a basis or in its real form."""

    def transform(self, values: Array) -> Array:
        """The work on a slice of the field, or a stack of them, that all rows share: its FFT."""

    def matrix(self, transformed: Array) -> Array:
        """The rows of Σ, from what `transform` gave for one slice. Shape (rows, modes)."""

    def traces(self, rows: Array) -> Array:
        """These rows' share of tr(φ_x X) on every site x, for a matrix X or a stack of them.

        That is ∂Σ/∂σ(x) for a contact. With a range, `Basis.smeared` makes it so.
        """


class VertexCost(NamedTuple):
    """For one slice: the products of n×n matrices that build Σ, and a rank's bytes."""

    work: float
    bytes: float


class Basis(abc.ABC):
    """It knows no energies. So it only offers symmetries of Σ, and `Structure` tests them."""

    # Whether the states are orthonormal and all interact, as in a real gas.
    is_physical = True
    # Whether φ_x is a density. With one of the paper's modified vertices it is not.
    couples_density = True
    # Whether a uniform system in it responds to a wave of the field at that wave vector alone.
    conserves_momentum = True
    # Whether turning a field around in space and time keeps its weight. If not, time alone does.
    has_inversion = True

    def __init__(
        self, box: Box, momenta: Array, potential: Callable[[Array], Array] | None = None
    ) -> None:
        """`momenta` has the K of each mode, in steps of the box's reciprocal lattice.

        `potential` is the v(|q|) of an interaction that is no contact.
        """
        self.box, self.momenta, self.potential = box, momenta, potential
        self.size = len(momenta)
        # The volume of each mode's cell in momentum space, over that of a cubic one.
        self.weights = np.ones(self.size)

    @cached_property
    def twist(self) -> Array:
        """½ along each antiperiodic axis, and 0 along any other."""
        return np.rint(2 * self.momenta[0]) % 2 / 2

    @cached_property
    def steps(self) -> Array:
        """The integers K − `twist`."""
        return np.rint(self.momenta - self.twist).astype(int)

    @cached_property
    def cartesian_momenta(self) -> Array:
        """Those of the modes, in the job's units."""
        return self.momenta @ self.box.reciprocal

    @cached_property
    def places(self) -> Array:
        """Where an FFT over the cells of the box puts each mode."""
        count = self.box.per_cell
        return count * index_on_torus(self.steps, self.box.cells) + np.arange(self.size) % count

    def modes_at(self, momenta: Array) -> Array | None:
        """For each mode, the one on its site of the cell that has the K given for it; or None."""
        steps = np.rint(shifted := momenta - self.twist).astype(int)
        if np.abs(steps - shifted).max() > CLOSE:
            return None
        count, order = self.box.per_cell, np.argsort(self.places)
        wanted = count * index_on_torus(steps, self.box.cells) + np.arange(self.size) % count
        found = order[np.searchsorted(self.places, wanted, sorter=order) % self.size]
        return found if np.array_equal(self.places[found], wanted) else None

    @cached_property
    def opposites(self) -> Array | None:
        """For each mode, the one of opposite momentum."""
        return self.modes_at(-self.momenta)

    @cached_property
    def site_states(self) -> float:
        """tr φ_x, the states of one spin on a site."""
        return float(self.weights.sum() / self.box.sites)

    @property
    def site_rank(self) -> int | None:
        """The matrix rank of ∂Σ/∂σ(x) if it is 1 or 2, as the `site` update needs; else None."""
        return None if self.potential else 1

    @property
    def fills_zone(self) -> bool:
        """Whether the φ_x project on an orthonormal basis of all the states, as on a lattice."""
        return self.is_physical and self.size == self.box.sites

    @property
    def orthonormal_sites(self) -> bool:
        """Whether the field is diagonal on those sites, each value acting on its own."""
        return self.fills_zone and self.site_rank == 1

    @cached_property
    def form_factor(self) -> Array | None:
        """v at the field's wave vectors, in FFT order; None for a contact."""
        if not self.potential:
            return None
        sizes = np.linalg.norm(self.box.steps @ self.box.reciprocal, axis=1)
        return self.potential(sizes).reshape(self.box.cells)

    def smeared(self, values: Array) -> Array:
        """Slices of values on the field's sites, with each Fourier component times √v(q)."""
        if self.form_factor is None:
            return values
        axes = range(-self.box.dim, 0)
        components = np.sqrt(self.form_factor) * scipy.fft.fftn(values, axes=axes)
        spread = scipy.fft.ifftn(components, axes=axes)
        return spread if np.iscomplexobj(values) else spread.real

    @property
    @abc.abstractmethod
    def antipodes(self) -> Array | None:
        """The image of each state under the reversal of time, which conjugates Σ.

        With Π that exchange, the unitary U = ½(1 + Π) + ½i(1 − Π) makes U†ΣU = Re Σ + (Im Σ)Π
        real. That is the *real form* of the basis.
        """

    @property
    def reflection(self) -> Array | None:
        """An exchange of the modes that conjugates Σ, and may reverse their energies."""
        return None

    def mirrors(self) -> Iterator[Array]:
        """Exchanges of the modes that leave Σ as it is, and may reverse their energies."""
        return iter(())

    def turns(self) -> Iterator[tuple[Array, Array]]:
        """Rotations and reflections K → K·M of the box and of Σ: M, and the exchange of modes."""
        return iter(())

    @abc.abstractmethod
    def vertex(self, rows: slice, real: bool) -> Vertex:
        """That of a range of rows; with `real`, in the real form."""

    @abc.abstractmethod
    def vertex_cost(self, ranks: int, real: bool) -> VertexCost:
        """That of `vertex`, if so many ranks share the rows."""

    @abc.abstractmethod
    def site_vectors(self, real: bool, sites: slice = slice(None)) -> Array:
        """Vectors with φ_x = Σ_r v v†. Shape (sites, rank, modes); it needs a `site_rank`."""

    @abc.abstractmethod
    def in_modes(self, matrix: Array, real: bool) -> Array:
        """A whole matrix of this basis, or of its real form, between the modes."""

    @abc.abstractmethod
    def defined_entry(self, values: Array, row: int, column: int) -> complex:
        """An entry of Σ for one slice, summed as docs/methods.md writes it. The audit compares it
        with `vertex`, so it must share none of that code."""
