"""The free step F = exp(−τε), as it acts on a bundle: some vectors on the sites, one a column.

If ε is a sum over the axes, F is the Kronecker product of a small matrix for each. Applying those
in turn takes N₁ + N₂ + ⋯ operations for an entry of the bundle, in place of N₁·N₂ ⋯.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcfermi.engines.separable.layers import in_layers
from hpcfermi.support.arrays import Array

# A bundle needs so many columns for the compiled loop: the most `LANES` of any processor.
FEWEST_COLUMNS = 8
# With fewer sites, one whole product takes less time than many small ones.
_FEWEST_SITES, _FEWEST_FOR_LAYERS = 48, 150


def along_axes(matrices: Sequence[Array], bundle: Array) -> Array:
    """A new bundle, with each axis of the lattice multiplied by its matrix."""
    shape, before = bundle.shape, 1
    for matrix in matrices:
        bundle = matrix @ bundle.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return bundle.reshape(shape)


def sum_over_axes(matrices: Sequence[Array], bundle: Array) -> Array:
    """The sum of what each axis's matrix makes of a bundle."""
    total, before = np.zeros_like(bundle), 1
    for matrix in matrices:
        total += (matrix @ bundle.reshape(before, len(matrix), -1)).reshape(bundle.shape)
        before *= len(matrix)
    return total


def mirror_of(matrix: Array) -> int | None:
    """The m for which the reflection i → m − i (mod N) keeps an axis's matrix, if it has 3 rows.

    That is N − 1, or N in a trap whose centre is a site of an even line.
    """
    side = len(matrix)
    for last in (side - 1, side) if side >= 3 else ():
        images = (last - np.arange(side)) % side
        if np.abs(matrix - matrix[np.ix_(images, images)]).max() <= 1e-13 * np.abs(matrix).max():
            return last
    return None


def _axis_factors(matrix: Array, lattice: tuple[int, ...]) -> list[Array]:
    """The matrices whose Kronecker product F is; none if it is no such product."""
    sites = np.arange(len(matrix)).reshape(lattice)
    lines = (np.moveaxis(sites, a, -1)[(0,) * (sites.ndim - 1)] for a in range(sites.ndim))
    first, *others = (matrix[np.ix_(line, line)] for line in lines)
    factors = [first, *(own / matrix[0, 0] for own in others)]
    error = np.abs(functools.reduce(np.kron, factors) - matrix).max()
    return factors if error <= 1e-13 * np.abs(matrix).max() else []


class FreeStep:
    """`matrices` has the real one of each axis. Without any, `otherwise` applies F."""

    def __init__(
        self, matrices: Sequence[Array], otherwise: Callable[[Array], Array] | None = None
    ) -> None:
        self._matrices = matrices
        self._plain = (
            otherwise if otherwise and not matrices else functools.partial(along_axes, matrices)
        )
        self._ones = np.ones((2, math.prod(map(len, matrices))))
        self._has_tiles = len(matrices) > 1 and all(mirror_of(own) is not None for own in matrices)

    @classmethod
    def of(cls, matrix: Array, lattice: tuple[int, ...]) -> "FreeStep":
        """From the whole of a real F, in the quickest form that it allows."""
        if len(matrix) >= _FEWEST_SITES and (factors := _axis_factors(matrix, lattice)):
            return cls(factors)
        layered = in_layers(matrix, lattice[0]) if len(matrix) >= _FEWEST_FOR_LAYERS else None
        return cls([], layered or matrix.dot)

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
        return self._has_tiles and bundle.shape[1] >= FEWEST_COLUMNS

    @functools.cached_property
    def _carry(self) -> Any:
        # Imported here, so that planning a run does not load the compiler.
        from hpcfermi.engines.separable.carrying import carry, folded_axes

        return functools.partial(
            carry, folded_axes(self._matrices, list(map(mirror_of, self._matrices)))
        )
