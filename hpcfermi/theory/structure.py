"""The symmetries of a set of modes, derived from their momenta, energies and vertex.

A symmetry is a permutation of the modes. Each is first guessed from the momenta, and then accepted
only if the energies of both spins and the vertex bear it out. So a new term in either can lose a
symmetry, but cannot leave a stale one behind.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.modes import Modes, grid, index_on_torus

# Relative differences that are rounding: between energies or weights, and between momenta.
_EQUAL, _CLOSE = 1e-13, 1e-7


class Structure:
    """What a theory's own numbers imply. The rows of `reciprocal` are the momenta of K = (1, 0)…"""

    def __init__(
        self, modes: Modes, interaction: Interaction, lattice: tuple[int, ...], reciprocal: Array
    ) -> None:
        self._modes, self._interaction = modes, interaction
        self._lattice, self._reciprocal = lattice, reciprocal
        self._energies, count = modes.spin_energies, len(modes.momenta)
        # The field couples two modes only if they are in the same group.
        separate = interaction.separate_wedges and modes.wedges is not None
        self._groups = np.asarray(modes.wedges) if separate else np.zeros(count, dtype=int)
        if interaction.window is None:
            self._require_lattice_momenta()

    def _are_plane_waves(self, momenta: Array) -> bool:
        """Whether they have the boundary conditions of the first mode."""
        steps = momenta - self._modes.twist
        return bool(np.abs(steps - np.rint(steps)).max() <= _CLOSE)

    def _require_lattice_momenta(self) -> None:
        if not self._are_plane_waves(self._modes.momenta):
            raise InputError(
                "fermions.geometry: some momenta are no plane waves of the periodic box, so the "
                "field cannot couple them; take them from the box's reciprocal lattice"
            )
        if not np.diff(self._own_labels[0][self._own_labels[1]], axis=0).any(axis=1).all():
            raise InputError(
                "fermions.geometry: some momenta differ by a whole zone, so the field cannot tell "
                "those modes apart; keep one of each, or give the field more sites"
            )

    @cached_property
    def equal_spins(self) -> bool:
        """Whether both spins have the same energies."""
        return self._are_equal(*self._energies)

    @cached_property
    def antipodes(self) -> Array | None:
        """For each mode, the one of opposite momentum and equal energy; they conjugate Σ."""
        count = self._groups.max() + 1
        partners = self._matching(-self._modes.momenta, (self._groups + count // 2) % count)
        return partners if self._is_symmetry(partners, self._energies, -1) else None

    @property
    def has_antipodes(self) -> bool:
        """Whether there are `antipodes`, and so a basis in which Σ is real."""
        return self.antipodes is not None

    @cached_property
    def mirror(self) -> Array | None:
        """For each mode, one of opposite energy for the other spin; they leave Σ as it is."""
        opposite = -self._energies[::-1]
        if not self._are_equal(np.sort(self._energies[0]), np.sort(opposite[0])):
            return None
        # Half a zone away, as on a bipartite lattice, or across the Fermi surface.
        steps = itertools.product(*({0, side // 2} for side in self._lattice))
        shifts = (self._matching(self._modes.momenta + step, self._groups) for step in steps)
        guesses = itertools.chain(shifts, [self._reversal])
        return next((own for own in guesses if self._is_symmetry(own, opposite, 1)), None)

    @cached_property
    def has_linear_wedges(self) -> bool:
        """Whether the wedges are uncoupled antipodal pairs, each with ε odd about its centre."""
        uncoupled = self._interaction.separate_wedges and self.has_antipodes
        return uncoupled and self._is_symmetry(self._reversal, -self._energies, -1)

    @cached_property
    def site_rank(self) -> int | None:
        """The rank of φ_x = ∂Σ/∂σ(x) if it is 1 or 2, as the `site` update needs; else None."""
        window, sets = self._interaction.window, self._modes.vertex_momenta
        if window not in (None, "exact") or len(sets) > 1 or sets[0] is not self._modes.momenta:
            return None
        if self._interaction.form_factor is not None:
            return None
        if not self._interaction.separate_wedges:
            return 1
        # One plane wave in each of two wedges.
        return 2 if window is None and self._groups.max() == 1 and self.has_antipodes else None

    @property
    def orthonormal_sites(self) -> bool:
        """Whether the φ_x project on an orthonormal basis of all the modes, as on a lattice."""
        fills_zone = len(self._groups) == math.prod(self._lattice)
        points = self._interaction.is_physical and self.site_rank == 1
        return points and fills_zone and bool(np.all(self._modes.weights == 1))

    @cached_property
    def mode_orbits(self) -> Array | None:
        """A label for each mode, equal for those that the point group exchanges; or None."""
        return _orbits([partners for _, partners in self._point_group])

    @cached_property
    def wave_vector_orbits(self) -> Array | None:
        """The same for the field's wave vectors, in flat FFT order."""
        points = grid(self._lattice)
        return _orbits([index_on_torus(points @ m, self._lattice) for m, _ in self._point_group])

    @cached_property
    def _point_group(self) -> list[tuple[Array, Array]]:
        """The rotations and reflections K → K·M of a gas, each with what it does to the modes."""
        turns = self._isometries() if self._interaction.is_physical else ()
        guesses = ((m, self._matching(self._modes.momenta @ m, self._groups)) for m in turns)
        return [(m, np.asarray(own)) for m, own in guesses if self._keeps(own, self._energies)]

    def _isometries(self) -> Iterator[Array]:
        """Those of the box that also map the field's lattice to itself."""
        sides, metric = np.array(self._lattice), self._reciprocal @ self._reciprocal.T
        matrices = (grid((3,) * metric.size) - 1).reshape(-1, *metric.shape)
        changes = np.abs(matrices @ metric @ matrices.swapaxes(1, 2) - metric).max(axis=(1, 2))
        rigid = matrices[changes <= _CLOSE * metric.max()]
        fitting = (matrix for matrix in rigid if not (sides[:, None] * matrix % sides).any())
        return filter(self._keeps_form_factor, fitting)

    def _keeps_form_factor(self, matrix: Array) -> bool:
        if (values := self._interaction.form_factor) is None:
            return True
        images = index_on_torus(grid(self._lattice) @ matrix, self._lattice)
        return self._are_equal(values.ravel(), values.take(images))

    @cached_property
    def _reversal(self) -> Array | None:
        """The guess that reverses each wedge about its centre."""
        if (wedges := self._modes.wedges) is None:
            return None
        sums = np.array([np.bincount(wedges, along) for along in self._modes.momenta.T])
        centres = (sums / np.bincount(wedges)).T[wedges]
        return self._matching(2 * centres - self._modes.momenta, self._groups)

    def _labels(self, momenta: Array, groups: Array) -> tuple[Array, Array]:
        """A row of integers that names each mode, and the order that sorts the rows."""
        if self._interaction.window is None:
            places = index_on_torus(np.rint(momenta - self._modes.twist).astype(int), self._lattice)
            labels = (groups * math.prod(self._lattice) + places)[:, None]
        else:
            labels = np.column_stack([groups, np.rint(momenta / (10 * _CLOSE)).astype(int)])
        return labels, np.lexsort(labels.T)

    @cached_property
    def _own_labels(self) -> tuple[Array, Array]:
        return self._labels(self._modes.momenta, self._groups)

    def _matching(self, momenta: Array, groups: Array) -> Array | None:
        """The index of the mode with each of these momenta and groups, if all are modes."""
        if self._interaction.window is None and not self._are_plane_waves(momenta):
            return None
        (own, order), (images, other) = self._own_labels, self._labels(momenta, groups)
        return order[np.argsort(other)] if np.array_equal(own[order], images[other]) else None

    def _are_equal(self, first: Array, second: Array) -> bool:
        return bool(np.abs(first - second).max() <= _EQUAL * np.abs(first).max())

    def _keeps(self, partners: Array | None, energies: Array) -> bool:
        """Whether the partners have each mode's weight, and these energies."""
        if partners is None or not self._are_equal(self._energies[:, partners], energies):
            return False
        return self._are_equal(self._modes.weights[partners], self._modes.weights)

    def _is_symmetry(self, partners: Array | None, energies: Array, sign: int) -> bool:
        """Whether they also multiply every momentum transfer that the field couples by `sign`."""
        if not self._keeps(partners, energies):
            return False
        _, firsts, members = np.unique(self._groups, return_index=True, return_inverse=True)

        def is_uniform(shifts: Array) -> bool:
            changes = shifts - shifts[firsts[members]]
            if self._interaction.window is None:
                changes = np.rint(changes) % self._lattice
            return bool(np.abs(changes).max() <= _CLOSE)

        sets = self._modes.vertex_momenta
        return all(any(is_uniform(a[partners] - sign * b) for b in sets) for a in sets)


def _orbits(images: list[Array]) -> Array | None:
    """Labels from 0 up, given where each member of a group takes each item."""
    return np.unique(np.min(images, axis=0), return_inverse=True)[1] if images else None
