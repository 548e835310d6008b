"""The modes of the paper's lattices, which lie in wedges, and the windows of their vertex.

A momentum transfer between two of them is seldom a wave vector of the field. docs/methods.md says
what each window makes of it.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpcfermi.model.geometries.polar.exact_window import ExactVertex
from hpcfermi.support.arrays import COMPLEX_BYTES, Array
from hpcfermi.theory.basis import CLOSE, Vertex, VertexCost
from hpcfermi.theory.box import Box, index_on_torus
from hpcfermi.theory.plane_waves import PlaneWaves, fourier_component


class Wedges(PlaneWaves):
    """`wedges` has the patch or the direction of each mode.

    With no `window`, every transfer must be an integer vector. Without `umklapp`, transfers beyond
    the field's zone are dropped. If `separate`, the field couples only modes of the same wedge. A
    modified vertex is the mean of those that its sets of `vertex_momenta` give.
    """

    is_physical = False

    def __init__(
        self,
        box: Box,
        momenta: Array,
        wedges: Array,
        separate: bool,
        window: str | None = None,
        umklapp: bool = True,
        weights: Array | None = None,
        vertex_momenta: tuple[Array, ...] = (),
    ) -> None:
        self._wedges, self._separate, self._window, self._umklapp = (
            wedges,
            separate,
            window,
            umklapp,
        )
        super().__init__(box, momenta)
        self.weights = self.weights if weights is None else weights
        self.vertex_momenta = vertex_momenta or (momenta,)
        self._groups = wedges if separate else np.zeros(self.size, dtype=int)
        self.is_tabulated = window != "exact"
        self.conserves_momentum = self.is_tabulated and len(self.vertex_momenta) == 1
        self.couples_density = not (vertex_momenta or (separate and window))

    def _check_momenta(self) -> None:
        """They need not be plane waves of the box."""

    @property
    def site_rank(self) -> int | None:
        if self._window not in (None, "exact") or not self.couples_density:
            return None
        # One plane wave in each of two wedges.
        return 2 if self._separate else 1

    def site_vectors(self, real: bool, sites: slice = slice(None)) -> Array:
        vectors = super().site_vectors(real, sites)
        if self.site_rank == 1:
            return vectors
        # The sum and the difference of the two wedges' plane waves. In the real form, the second
        # is the first with its phases a quarter period on.
        waves, sign = vectors[:, 0], np.where(self._wedges == 0, 1, -1)
        other = waves[:, self.antipodes] if real else waves
        return np.stack([waves, sign * other], axis=1) / math.sqrt(2)

    # The vertex.

    def _couples(self, rows: Array, transfer: Array) -> Array | bool:
        nearest, coupled = np.rint(transfer), self._groups[rows, None] == self._groups
        if self._window == "disc":
            coupled &= np.linalg.norm(transfer - nearest, axis=0) < 0.5 - 1e-9
        if not self._umklapp:
            coupled &= np.abs(nearest).max(axis=0) <= self.box.cells[0] // 2
        return coupled

    def vertex(self, rows: slice, real: bool) -> Vertex:
        if self.is_tabulated:
            return super().vertex(rows, real)
        same_wedge = self._wedges[rows, None] == self._wedges if self._separate else None
        return ExactVertex(self, rows, real, same_wedge)

    def vertex_cost(self, ranks: int, real: bool) -> VertexCost:
        if self.is_tabulated:
            return super().vertex_cost(ranks, real)
        # A rank's own plane waves, two temporary arrays like them, and a panel of the others'.
        rows = (len(self.vertex_momenta) + 3) * self.size / ranks + 200
        return VertexCost(self.box.sites / self.size, COMPLEX_BYTES * self.box.sites * rows)

    def defined_entry(self, values: Array, row: int, column: int) -> complex:
        """√(w_P w_Q)·F(K_P − K_Q)."""
        if self._separate and self._wedges[row] != self._wedges[column]:
            return 0j
        terms = [self._windowed(values, own[row] - own[column]) for own in self.vertex_momenta]
        return math.sqrt(self.weights[row] * self.weights[column]) * sum(terms) / len(terms)

    def _windowed(self, values: Array, transfer: Array) -> complex:
        """F(q): the component of the field that the window gives a momentum transfer."""
        if self._window == "exact":
            return fourier_component(values, transfer)
        nearest = np.rint(transfer := np.round(transfer, 9))
        if self._window == "disc" and math.dist(transfer, nearest) >= 0.5 - 1e-9:
            return 0j
        if not self._umklapp and (np.abs(nearest) > np.array(values.shape) // 2).any():
            return 0j
        return fourier_component(values, nearest)

    # Its symmetries. Each is guessed from the momenta, and then tested on the vertex.

    @cached_property
    def opposites(self) -> Array | None:
        count = self._groups.max() + 1
        return self._if_it_keeps(
            self._matching(-self.momenta, (self._groups + count // 2) % count), -1
        )

    @cached_property
    def reflection(self) -> Array | None:
        return self._if_it_keeps(self._reversal, -1) if self._separate else None

    def mirrors(self) -> Iterator[Array]:
        """Half a zone away, or across the Fermi surface."""
        steps = itertools.product(*({0, side // 2} for side in self.box.cells))
        shifts = (self._matching(self.momenta + step, self._groups) for step in steps)
        kept = (self._if_it_keeps(own, 1) for own in itertools.chain(shifts, [self._reversal]))
        return (own for own in kept if own is not None)

    def turns(self) -> Iterator[tuple[Array, Array]]:
        return iter(())

    @cached_property
    def _reversal(self) -> Array | None:
        """The exchange that reverses each wedge about its centre."""
        sums = np.array([np.bincount(self._wedges, along) for along in self.momenta.T])
        centres = (sums / np.bincount(self._wedges)).T[self._wedges]
        return self._matching(2 * centres - self.momenta, self._groups)

    def _labels(self, momenta: Array, groups: Array) -> tuple[Array, Array]:
        """A row of integers that names each mode, and the order that sorts the rows."""
        if self._window is None:
            names = index_on_torus(np.rint(momenta).astype(int), self.box.cells)
        else:
            names = np.rint(momenta / (10 * CLOSE)).astype(int)
        labels = np.column_stack([groups, names])
        return labels, np.lexsort(labels.T)

    def _matching(self, momenta: Array, groups: Array) -> Array | None:
        """The index of the mode with each of these momenta and groups, if all are modes."""
        if self._window is None and np.abs(momenta - np.rint(momenta)).max() > CLOSE:
            return None
        (own, order), (images, other) = map(
            self._labels, (self.momenta, momenta), (self._groups, groups)
        )
        return order[np.argsort(other)] if np.array_equal(own[order], images[other]) else None

    def _if_it_keeps(self, partners: Array | None, sign: int) -> Array | None:
        """The partners, if they keep the weights, and multiply each coupled transfer by `sign`."""
        if partners is None or not np.allclose(self.weights[partners], self.weights, 1e-13, 0):
            return None
        _, firsts, members = np.unique(self._groups, return_index=True, return_inverse=True)

        def is_uniform(shifts: Array) -> bool:
            changes = shifts - shifts[firsts[members]]
            changes = changes if self._window else np.rint(changes) % self.box.cells
            return bool(np.abs(changes).max() <= CLOSE)

        sets = self.vertex_momenta
        kept = all(any(is_uniform(a[partners] - sign * b) for b in sets) for a in sets)
        return partners if kept else None
