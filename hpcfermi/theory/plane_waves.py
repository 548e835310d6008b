"""The basis of a uniform system: plane waves of the box, with Σ_PQ = σ̂(K_P − K_Q)."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.basis import CLOSE, Basis, Vertex, VertexCost
from hpcfermi.theory.box import Box, grid, index_on_torus
from hpcfermi.theory.vertex import TableVertex, chunks


def fourier_component(values: Array, transfer: Array) -> complex:
    """σ̂(q) = (1/N_s) Σ_x σ(x) exp(−2πi Σ_a q_a x_a/N_a), summed one axis at a time."""
    for along, side in reversed(list(zip(transfer, values.shape, strict=True))):
        positions = np.arange(side) - side // 2
        values = values @ np.exp(-2j * np.pi * along * positions / side) / side
    return complex(values)


class PlaneWaves(Basis):
    """The states are the modes. They need not fill the zone."""

    # Whether each pair of modes reads one Fourier component of the field; see `transfers`.
    is_tabulated = True

    def __init__(
        self, box: Box, momenta: Array, potential: Callable[[Array], Array] | None = None
    ) -> None:
        super().__init__(box, momenta, potential)
        self._check_momenta()

    def _check_momenta(self) -> None:
        if np.abs(self.momenta - self.twist - self.steps).max() > CLOSE:
            raise InputError(
                "fermions.geometry: some momenta are no plane waves of the periodic box, so the "
                "field cannot couple them; take them from the box's reciprocal lattice"
            )
        if len(np.unique(self.places)) < self.size:
            raise InputError(
                "fermions.geometry: some momenta differ by a whole zone, so the field cannot tell "
                "those modes apart; keep one of each, or give the field more sites"
            )

    @property
    def antipodes(self) -> Array | None:
        return self.opposites

    def mirrors(self) -> Iterator[Array]:
        """Half a zone away, as on a bipartite lattice."""
        steps = itertools.product(*({0, side // 2} for side in self.box.cells))
        images = (self.modes_at(self.momenta + step) for step in steps)
        return (own for own in images if own is not None)

    def turns(self) -> Iterator[tuple[Array, Array]]:
        sides, metric = np.array(self.box.cells), self.box.reciprocal @ self.box.reciprocal.T
        matrices = (grid((3,) * metric.size) - 1).reshape(-1, *metric.shape)
        changes = np.abs(matrices @ metric @ matrices.swapaxes(1, 2) - metric).max(axis=(1, 2))
        for matrix in matrices[changes <= CLOSE * metric.max()]:
            fits = not (sides[:, None] * matrix % sides).any() and self._keeps_form_factor(matrix)
            if fits and (images := self.modes_at(self.momenta @ matrix)) is not None:
                yield matrix, images

    def _keeps_form_factor(self, matrix: Array) -> bool:
        if (values := self.form_factor) is None:
            return True
        images = index_on_torus(grid(self.box.cells) @ matrix, self.box.cells)
        return bool(np.abs(values.ravel() - values.take(images)).max() <= 1e-13 * values.max())

    def transfers(self, momenta: Array, rows: slice, less: Array | float = 0.0) -> Array:
        """Which Fourier component of the field each pair of these K reads. Shape (rows, modes).

        An entry is the component's flat index, or N_s where the pair is not coupled. `less` is
        subtracted from every transfer.
        """
        own = np.arange(self.size)[rows]
        table = np.empty((len(own), self.size), dtype=np.intp)
        for chunk in chunks(len(own)):
            transfer = np.round(
                (momenta[own[chunk]] - less).T[..., None] - momenta.T[:, None, :], 9
            )
            nearest = np.rint(transfer).astype(np.intp)
            index = np.ravel_multi_index(tuple(nearest), self.box.cells, mode="wrap")
            table[chunk] = np.where(self._couples(own[chunk], transfer), index, self.box.sites)
        return table

    def _couples(self, rows: Array, transfer: Array) -> Array | bool:
        """Whether the field couples these modes to each mode, given K_P − K_Q by axis."""
        return True

    @cached_property
    def vertex_momenta(self) -> tuple[Array, ...]:
        """Sets of K. Σ is the mean of the matrices that they give."""
        return (self.momenta,)

    def vertex(self, rows: slice, real: bool) -> Vertex:
        tables = [self.transfers(momenta, rows) for momenta in self.vertex_momenta]
        return TableVertex(self, tables, rows, real)

    def vertex_cost(self, ranks: int, real: bool) -> VertexCost:
        return VertexCost(0.0, 8 * len(self.vertex_momenta) * (1 + real) * self.size**2 / ranks)

    def waves(self, momenta: Array, rows: slice, real: bool) -> Array:
        """Some rows of the matrix P with Σ = P·diag(σ)·P†. Shape (rows, sites)."""
        waves = np.sqrt(self.weights[rows] / self.box.sites)[:, None]
        # A wave is a product over the axes, which spares nearly all the exponentials.
        for along, side in zip(momenta[rows].T, self.box.cells, strict=True):
            phases = np.exp(-2j * np.pi * np.outer(along / side, np.arange(side) - side // 2))
            waves = (waves[..., None] * phases[:, None]).reshape(len(waves), waves.shape[1] * side)
        return waves.real + waves.imag if real else waves

    def site_vectors(self, real: bool, sites: slice = slice(None)) -> Array:
        parts = (self.waves(self.momenta, rows, real) for rows in chunks(self.size))
        waves = np.concatenate([part[:, sites].copy() for part in parts]).T
        return np.ascontiguousarray(waves[:, None, :])

    def in_modes(self, matrix: Array, real: bool) -> Array:
        if not real:
            return matrix
        swapped = matrix[antipodes := self.antipodes]
        return (matrix + swapped[:, antipodes] + 1j * (matrix[:, antipodes] - swapped)) / 2

    def defined_entry(self, values: Array, row: int, column: int) -> complex:
        transfer = np.rint(self.momenta[row] - self.momenta[column])
        if not self.potential:
            return fourier_component(values, transfer)
        shortest = np.minimum(transfer % values.shape, -transfer % values.shape)
        size = np.array([math.hypot(*shortest @ self.box.reciprocal)])
        return math.sqrt(self.potential(size)[0]) * fourier_component(values, transfer)
