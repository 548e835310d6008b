"""Multiplying time slices in ScaLAPACK's tiles, which a matrix enters once and leaves once.

With `split` a slice is B = h⁻¹(2F⁻¹ − 1)h⁻¹, where F = 1 + Y/2 and h is diagonal. The LU of F is
applied straight to the product so far, so no B is formed: that saves two fifths of the arithmetic.

PETSc cannot name the largest entry of a tiled matrix. The largest entry of its product with a
vector of random signs stands in for that. It is about the length of the longest row, so errs high.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcfermi.engines.dense.products import SliceProduct, Stabilizer
from hpcfermi.engines.petsc.factors import Factor
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.support.arrays import Array
from hpcfermi.theory.stencil import Stencil


def probed_size(layout: Layout, apply: Callable[[Array], Array]) -> float:
    """About the largest entry of a matrix, given its action on this rank's part of a vector."""
    signs = np.sign(layout.random_vector(1, np.random.default_rng(1)).real)
    return max(layout.comm.allgather(float(np.abs(apply(signs)).max())))


class TiledProducts:
    """One species' slices, multiplied into as few plain products as are accurate."""

    def __init__(self, layout: Layout, stabilizer: Stabilizer, stencil: Stencil) -> None:
        self._layout, self._stabilizer, self._stencil = layout, stabilizer, stencil
        self._finished: list[SliceProduct] = []
        # The product that is still growing, as a PETSc matrix.
        self._tiles: Any = None
        self.log_det = 0j

    @functools.cached_property
    def _scales(self) -> Array:
        """This rank's part of h⁻¹, which `solve` needs to be diagonal."""
        layout = self._layout
        return np.append(
            self._stencil.inverse_half[layout.rows], np.ones(layout.share - layout.count)
        )

    def multiply(self, factor: SliceProduct) -> None:
        """Take the next slice from the rows of its B."""
        if factor.size is None:
            self.finish().append(factor)
            return
        self._make_room(factor.size)
        later = self._layout.scatter(factor.matrix)
        if self._tiles is None:
            self._tiles = later
        else:
            earlier, self._tiles = self._tiles, later.matMult(self._tiles)
            earlier.destroy()
            later.destroy()
        self.log_det += factor.log_det

    def solve(self, factor: Factor) -> None:
        """Take the next slice from the LU of its F. The caller adds log det A to `log_det`."""
        self._make_room(probed_size(self._layout, functools.partial(self._transfer, factor)))
        earlier = self._layout.identity(1) if self._tiles is None else self._tiles
        earlier = self._layout.scale_rows(earlier, self._scales)
        later = earlier.duplicate()
        factor.matrix.matSolve(earlier, later)
        later.axpy(-0.5, earlier)
        earlier.destroy()
        self._tiles = self._layout.scale_rows(later, 2 * self._scales)

    def finish(self) -> list[SliceProduct]:
        """End the growing product. Returns all the products so far, as rows, the earliest first."""
        if self._tiles is not None:
            rows = self._layout.collect(self._tiles)
            self._finished.append(self._stabilizer.plain(rows, self.log_det))
            self._tiles, self.log_det = None, 0j
        return self._finished

    def _make_room(self, size: float) -> None:
        """End the growing product if a slice of this size would take it past the limit."""
        if self._tiles is None:
            return
        if size * probed_size(self._layout, self._times) > self._stabilizer.growth_limit:
            self.finish()

    def _transfer(self, factor: Factor, vector: Array) -> Array:
        """B times a vector."""
        scaled = self._scales * vector
        return self._scales * (2 * factor.solve(scaled) - scaled)

    def _times(self, vector: Array) -> Array:
        """The growing product times a vector."""
        right, left = self._tiles.createVecs()
        right.array[:] = vector
        self._tiles.mult(right, left)
        result = left.array_r.copy()
        right.destroy()
        left.destroy()
        return result
