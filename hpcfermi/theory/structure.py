"""The symmetries of a theory's one-body terms and its vertex, derived from their numbers.

The basis offers the maps that suit Σ, and each is kept only if the one-body operators of both spins
bear it out. So a new term can lose a symmetry, but cannot leave a stale one behind.
"""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import grid, index_on_torus
from hpcfermi.theory.one_body import OneBody

# A relative difference between energies that is rounding.
_EQUAL = 1e-13


class Structure:
    """Those of operators that are diagonal in plane waves. Each is an exchange of the modes."""

    # Whether a shift by one cell changes nothing.
    is_uniform = True

    def __init__(self, basis: Basis, one_body: tuple[OneBody, OneBody]) -> None:
        self._basis, self._one_body = basis, one_body

    @cached_property
    def equal_spins(self) -> bool:
        """Whether both spins have the same one-body operator."""
        return self._are_equal(*self._energies)

    @cached_property
    def antipodes(self) -> Array | None:
        """Those of the basis, if time reversal is a symmetry. Its real form is then real."""
        return self._basis.antipodes if self._keeps(self._basis.antipodes, self._energies) else None

    @property
    def has_antipodes(self) -> bool:
        """Whether there are `antipodes`."""
        return self.antipodes is not None

    @cached_property
    def mirror_modes(self) -> Array | None:
        """The `mirror`, if it is an exchange of the modes."""
        opposite = -self._energies[::-1]
        if not self._are_equal(np.sort(self._energies[0]), np.sort(opposite[0])):
            return None
        return next((own for own in self._basis.mirrors() if self._keeps(own, opposite)), None)

    @property
    def has_mirror(self) -> bool:
        """Whether some S leaves Σ as it is, and turns each spin's H into minus the other's."""
        return self.mirror_modes is not None

    def mirror(self, matrix: Array) -> Array:
        """matrix·S."""
        return matrix.take(np.asarray(self.mirror_modes), axis=-1)

    @cached_property
    def has_reflection(self) -> bool:
        """Whether the `reflection` of the basis reverses each spin's own energies."""
        return self.has_antipodes and self._keeps(self._basis.reflection, -self._energies)

    @cached_property
    def self_mirrored(self) -> Array:
        """For each mode, whether the symmetries make it its own image as a hole."""
        return np.abs(self._energies.mean(axis=0)) <= 1e-12 * np.abs(self._energies).max()

    @cached_property
    def mode_orbits(self) -> Array | None:
        """A label for each mode, equal for those that the point group exchanges; or None."""
        return _orbits([partners for _, partners in self._point_group])

    @cached_property
    def wave_vector_orbits(self) -> Array | None:
        """The same for the field's wave vectors, in flat FFT order."""
        cells = self._basis.box.cells
        return _orbits([index_on_torus(grid(cells) @ m, cells) for m, _ in self._point_group])

    @cached_property
    def _point_group(self) -> list[tuple[Array, Array]]:
        return [(m, own) for m, own in self._basis.turns() if self._keeps(own, self._energies)]

    @cached_property
    def _energies(self) -> Array:
        return np.array([own.levels for own in self._one_body])

    @staticmethod
    def _are_equal(first: Any, second: Any) -> bool:
        return bool(abs(first - second).max() <= _EQUAL * abs(first).max())

    def _keeps(self, partners: Array | None, energies: Array) -> bool:
        """Whether the partners of the modes have these energies."""
        return partners is not None and self._are_equal(self._energies[:, partners], energies)


class SiteStructure(Structure):
    """Those of matrices between sites. The mirror is a sign on each site, as on two sublattices."""

    @cached_property
    def _matrices(self) -> list[Any]:
        unit = scipy.sparse.identity(self._basis.size)
        return [own.between_sites + (own.offset + own.zeeman) * unit for own in self._one_body]

    @cached_property
    def equal_spins(self) -> bool:
        return self._are_equal(*self._matrices)

    @cached_property
    def antipodes(self) -> Array | None:
        real = all(self._are_equal(own, own.conj()) for own in self._matrices)
        return self._basis.antipodes if real else None

    @cached_property
    def is_uniform(self) -> bool:  # type: ignore[override]
        box = self._basis.box
        sites = np.arange(box.sites).reshape(box.lattice)
        for axis, own in itertools.product(range(box.dim), self._matrices):
            # A site that crosses an antiperiodic face changes its sign.
            signs = np.ones(box.lattice)
            signs[(slice(None),) * axis + (0,)] -= 4 * self._basis.twist[axis]
            shift = scipy.sparse.csr_array(
                (signs.ravel(), (sites.ravel(), np.roll(sites, 1, axis).ravel()))
            )
            if not self._are_equal(own, shift @ own @ shift.T):
                return False
        return not box.open_axes

    @cached_property
    def _signs(self) -> Array | None:
        up, down = self._matrices
        if np.abs(up.diagonal() + down.diagonal()).max() > _EQUAL * abs(up).max():
            return None
        # Each site stands twice, once for each sign. A bond joins those that it allows together.
        both = scipy.sparse.csr_array(up.multiply(down.conj()).real)
        both.data[np.abs(both.data) <= (_EQUAL * abs(up).max()) ** 2] = 0
        alike, unlike = (scipy.sparse.csr_array(own, dtype=int) for own in (both < 0, both > 0))
        graph = scipy.sparse.bmat([[alike, unlike], [unlike, alike]])
        labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        signs = np.where(np.less(*labels.reshape(2, -1)), 1.0, -1.0)
        turn = scipy.sparse.diags(signs)
        return signs if self._are_equal(up, -(turn @ down @ turn)) else None

    @property
    def has_mirror(self) -> bool:
        return self._signs is not None

    def mirror(self, matrix: Array) -> Array:
        return matrix * self._signs

    @cached_property
    def mirror_modes(self) -> Array | None:
        if self._signs is None:
            return None
        box = self._basis.box
        waves = np.fft.fftn(self._signs.reshape(*box.cells, -1), axes=range(box.dim))
        shares = np.abs(waves).reshape(-1, box.per_cell).min(axis=1) * box.per_cell / box.sites
        if shares.max() < 1 - 1e-9:
            return None
        return self._basis.modes_at(self._basis.momenta + grid(box.cells)[shares.argmax()])

    @cached_property
    def self_mirrored(self) -> Array:
        return np.equal(np.arange(self._basis.size), np.asarray(self.mirror_modes))


def _orbits(images: list[Array]) -> Array | None:
    """Labels from 0 up, given where each member of a group takes each item."""
    return np.unique(np.min(images, axis=0), return_inverse=True)[1] if images else None
