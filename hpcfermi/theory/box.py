"""The sites of the auxiliary field, and sums over them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array


def grid(shape: tuple[int, ...]) -> Array:
    """The indices of a lattice, one row per point, in C order."""
    return np.indices(shape).reshape(len(shape), -1).T


def index_on_torus(points: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `grid`, for integer points that may lie outside and are wrapped around."""
    return np.asarray(np.ravel_multi_index(tuple(points.T), shape, mode="wrap"))


def reflected(values: Array) -> Array:
    """f(−k), for f on a lattice in FFT order."""
    return np.roll(np.flip(values), 1, tuple(range(values.ndim)))


def fourier_sums(values: Array, dim: int) -> Array:
    """Σ_x f(x) exp(−ik·x) over the last `dim` axes, in FFT order. x = 0 is in their middle."""
    axes = tuple(range(-dim, 0))
    return scipy.fft.fftn(np.fft.ifftshift(values, axes), axes=axes)


def axis_parts(values: Array) -> list[Array] | None:
    """A function of the index along each axis, such that they add up to the array; or None."""
    lines = [np.moveaxis(values, a, -1)[(0,) * (values.ndim - 1)] for a in range(values.ndim)]
    lines[1:] = [line - line[0] for line in lines[1:]]
    error = np.abs(sum(np.ix_(*lines)) - values).max()
    return lines if error <= 1e-13 * np.abs(values).max() else None


@dataclass(frozen=True, eq=False)
class Box:
    """So many cells along each axis. The sites are in C order of (cell, …, site of the cell)."""

    cells: tuple[int, ...]
    # The step from one cell to the next along each axis, and the sites of a cell; one vector a row.
    vectors: Array
    positions: Array
    volume: float
    # How many of the last axes have no bond from their end back to their start.
    open_axes: int = 0

    @property
    def dim(self) -> int:
        """The dimensions of space."""
        return len(self.cells)

    @property
    def per_cell(self) -> int:
        """The sites of one cell."""
        return len(self.positions)

    @cached_property
    def lattice(self) -> tuple[int, ...]:
        """The shape of one time slice of the field."""
        return (*self.cells, self.per_cell) if self.per_cell > 1 else self.cells

    @cached_property
    def sites(self) -> int:
        """Their number N_s."""
        return math.prod(self.lattice)

    @cached_property
    def reciprocal(self) -> Array:
        """The plane waves of the box are the integer combinations K of these rows."""
        return 2 * np.pi * np.linalg.inv(self.vectors * np.array(self.cells)[:, None]).T

    @cached_property
    def places(self) -> Array:
        """The Cartesian position of each site. The origin lies in the middle cell."""
        corners = (grid(self.cells) - np.array(self.cells) // 2) @ self.vectors
        return (corners[:, None] + self.positions).reshape(-1, self.dim)

    @cached_property
    def steps(self) -> Array:
        """The shortest integer K of each wave vector, in FFT order."""
        sides = np.array(self.cells)
        return (grid(self.cells) + sides // 2) % sides - sides // 2

    @cached_property
    def _behind(self) -> Array:
        """By R and r, the index of the cell R − r."""
        points = grid(self.cells)
        return np.array([index_on_torus(own - points, self.cells) for own in points], np.int32)

    def behind(self, rows: slice) -> Array:
        """For these sites, in the cells R, the site b of the cell R − r. Shape (rows, r, b)."""
        cells = self._behind[np.arange(self.sites)[rows] // self.per_cell]
        return cells[..., None] * self.per_cell + np.arange(self.per_cell, dtype=np.int32)

    def swapped(self, sums: Array) -> Array:
        """What `correlation` gives for the transposed kernel: −k, and the two sites exchanged.

        The sums may be a stack.
        """
        axes = tuple(axis - self.dim - 2 * (self.per_cell > 1) for axis in range(self.dim))
        opposite = np.roll(np.flip(sums, axes), 1, axes)
        return opposite.swapaxes(-1, -2) if self.per_cell > 1 else opposite

    def correlation(self, kernel: Array, rows: slice = slice(None)) -> Array:
        """Σ exp(−ik·(R − R′))·kernel[(R, a), (R′, b)], from some rows of a matrix between sites.

        The shape is (*cells, a, b), or with one site in a cell just the cells.
        """
        count, own = self.per_cell, np.arange(self.sites)[rows]
        moved = np.take_along_axis(kernel, self.behind(rows).reshape(kernel.shape), axis=1)
        sums = np.array([moved[own % count == a].sum(axis=0) for a in range(count)])
        sums = np.moveaxis(sums.reshape(count, *self.cells, count), 0, -2)
        sums = scipy.fft.fftn(sums, axes=range(self.dim))
        return sums if count > 1 else sums.reshape(self.cells)
