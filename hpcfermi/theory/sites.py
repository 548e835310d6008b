"""The basis of a system that no plane waves diagonalize: its sites, on which Σ = diag σ(x)."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis, Vertex, VertexCost
from hpcfermi.theory.box import grid
from hpcfermi.theory.plane_waves import fourier_component


class _DiagonalVertex:
    def __init__(self, basis: Basis, rows: slice) -> None:
        self._basis, self._own = basis, np.arange(basis.size)[rows]
        self._diagonal = np.arange(len(self._own)), self._own

    def transform(self, values: Array) -> Array:
        stack = values.shape[: -len(self._basis.box.lattice)]
        return self._basis.smeared(values).reshape(*stack, self._basis.size)

    def matrix(self, transformed: Array) -> Array:
        rows = np.zeros((len(self._own), self._basis.size), transformed.dtype)
        rows[self._diagonal] = transformed[self._own]
        return rows

    def traces(self, rows: Array) -> Array:
        share = np.zeros((*rows.shape[:-2], self._basis.size), rows.dtype)
        share[..., self._own] = rows[..., *self._diagonal]
        return share.reshape(rows.shape[:-2] + self._basis.box.lattice)


class Sites(Basis):
    """Each site is its own antipode, so this basis is its own real form."""

    has_inversion = False

    @cached_property
    def antipodes(self) -> Array:
        return np.arange(self.size)

    def vertex(self, rows: slice, real: bool) -> Vertex:
        return _DiagonalVertex(self, rows)

    def vertex_cost(self, ranks: int, real: bool) -> VertexCost:
        return VertexCost(0.0, 0.0)

    def site_vectors(self, real: bool, sites: slice = slice(None)) -> Array:
        return np.eye(self.size)[sites, None]

    @cached_property
    def twist_phases(self) -> Array:
        """exp(−2πi·`twist`·R/N) for each cell R."""
        return np.exp(-2j * np.pi * (grid(self.box.cells) / self.box.cells) @ self.twist)

    @cached_property
    def centre_phases(self) -> Array:
        """What each mode gains, since positions count from the middle of the box."""
        sides = np.array(self.box.cells)
        return np.exp(2j * np.pi * self.momenta @ (sides // 2 / sides))

    def to_modes(self, bundle: Array) -> Array:
        """Some vectors on the sites, one a column, by mode."""
        twisted = self.twist_phases[:, None] * bundle.reshape(len(self.twist_phases), -1)
        values = twisted.reshape(*self.box.cells, -1)
        waves = scipy.fft.fftn(values, axes=range(self.box.dim), norm="ortho")
        return self.centre_phases[:, None] * waves.reshape(bundle.shape)[self.places]

    def from_modes(self, bundle: Array) -> Array:
        """The inverse of `to_modes`."""
        waves = np.empty(bundle.shape, dtype=complex)
        waves[self.places] = self.centre_phases.conj()[:, None] * bundle
        values = waves.reshape(*self.box.cells, -1)
        twisted = scipy.fft.ifftn(values, axes=range(self.box.dim), norm="ortho")
        cells = twisted.reshape(len(self.twist_phases), -1)
        return (self.twist_phases.conj()[:, None] * cells).reshape(bundle.shape)

    def in_modes(self, matrix: Array, real: bool) -> Array:
        return self.to_modes(self.to_modes(matrix.conj().T).conj().T)

    def mode_diagonal(self, stack: Array, rows: slice) -> Array:
        """What some rows of matrices between sites add to their diagonals between the modes.

        That depends only on the sums over pairs of like sites at equal distance.
        """
        box, (pairs, signs) = self.box, self._distances
        own = np.arange(self.size)[rows]
        flat = pairs[rows] - own[0] * self.size if len(own) < self.size else pairs
        entries = stack.reshape(len(stack), -1).take(flat, axis=1)
        entries = entries if signs is None else entries * signs[rows]
        kinds = own % box.per_cell == np.arange(box.per_cell)[:, None]
        sums = (kinds.astype(float) @ entries) * self.twist_phases
        waves = scipy.fft.fftn(sums.reshape(-1, *box.cells), axes=range(1, 1 + box.dim))
        by_place = waves.reshape(sums.shape).swapaxes(1, 2).reshape(len(stack), -1)
        return by_place[:, self.places] / math.prod(box.cells)

    @cached_property
    def _distances(self) -> tuple[Array, Array | None]:
        """By x and r: the flat index of the entry (x, x − r), and its sign from twisted faces."""
        box, own = self.box, np.arange(self.size)
        pairs = self.size * own[:, None] + box.behind(slice(None))[own, :, own % box.per_cell]
        if not len(twisted := grid(box.cells).T[self.twist > 0]):
            return pairs, None
        signs = np.prod([1 - 2 * (x[:, None] < x) for x in twisted], axis=0, dtype=np.int8)
        return pairs, signs.repeat(box.per_cell, axis=0)

    def defined_entry(self, values: Array, row: int, column: int) -> complex:
        if row != column or not self.potential:
            return values.flat[row] * (row == column)
        sides = np.array(values.shape)
        place, steps = (grid(values.shape) - sides // 2)[row], grid(values.shape) - sides // 2
        amplitudes = np.sqrt(self.potential(np.linalg.norm(steps @ self.box.reciprocal, axis=1)))
        waves = amplitudes * np.exp(2j * np.pi * steps @ (place / sides))
        return complex(waves @ [fourier_component(values, step) for step in steps])
