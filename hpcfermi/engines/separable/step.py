"""The free step F = exp(−τε), as it acts on a bundle: some vectors on the sites, one a column.

If ε is a sum over the axes, F is the Kronecker product of a small matrix for each. Applying those
in turn takes N₁ + N₂ + ⋯ operations for an entry of the bundle, in place of N₁·N₂ ⋯.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from hpcfermi.support.arrays import Array

# A bundle needs so many columns for the compiled loop: the most `LANES` of any processor.
_FEWEST_COLUMNS = 8
# With fewer sites, one whole product takes less time than many small ones.
_FEWEST_SITES = 48


def along_axes(matrices: Sequence[Array], bundle: Array) -> Array:
    """A new bundle, with each axis of the lattice multiplied by its matrix."""
    shape, before = bundle.shape, 1
    for matrix in matrices:
        bundle = matrix @ bundle.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return bundle.reshape(shape)


def axis_lines(values: Array) -> list[Array]:
    """The entries along each axis, from the first corner."""
    return [np.moveaxis(values, a, -1)[(0,) * (values.ndim - 1)] for a in range(values.ndim)]


class FreeStep:
    """`hops` has each axis's real amplitudes by distance. Without any, `otherwise` applies F."""

    def __init__(self, hops: Sequence[Array], otherwise: Callable[[Array], Array]) -> None:
        self._matrices = list(map(toeplitz, hops))
        self._plain = functools.partial(along_axes, self._matrices) if hops else otherwise
        self._ones = np.ones((2, math.prod(map(len, hops))))
        self._has_tiles = len(hops) > 1 and min(map(len, hops)) >= 3

    @classmethod
    def of(cls, matrix: Array, lattice: tuple[int, ...]) -> "FreeStep":
        """From the whole of a real F, which need not separate."""
        first, *others = axis_lines(matrix[0].reshape(lattice))
        hops = [first, *(line / first[0] for line in others)]
        error = np.abs(functools.reduce(np.kron, map(toeplitz, hops)) - matrix).max()
        separates = len(matrix) >= _FEWEST_SITES and error <= 1e-13 * first[0]
        return cls(hops * bool(separates), matrix.dot)

    def __call__(self, bundle: Array) -> Array:
        """A new bundle."""
        if self._fits_loop(bundle):
            return self.between(self._ones, bundle)
        # F is real, so it acts on the real and imaginary parts of a row as on further columns.
        return self._plain(np.ascontiguousarray(bundle).view(float)).view(bundle.dtype)

    def between(self, factors: Array, bundle: Array) -> Array:
        """A new bundle: scaled by each row of `factors` in turn, with this step between them."""
        if self._fits_loop(bundle) and factors.dtype == float:
            return self._carry(factors, np.ascontiguousarray(bundle).view(float)).view(bundle.dtype)
        bundle = factors[0][:, None] * bundle
        for row in factors[1:]:
            bundle = self(bundle)
            bundle *= row[:, None]
        return bundle

    def _fits_loop(self, bundle: Array) -> bool:
        """Whether `carry`, which checks no bounds, stays within this bundle."""
        return self._has_tiles and bundle.shape[1] >= _FEWEST_COLUMNS

    @functools.cached_property
    def _carry(self) -> Any:
        # Imported here, so that planning a run does not load the compiler.
        from hpcfermi.engines.separable.carrying import carry, folded_axes

        return functools.partial(carry, folded_axes(self._matrices))
