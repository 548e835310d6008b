"""Multiplying by a free step between sites, one axis at a time where that is exact."""

import numpy as np

from hpcfermi.arrays import Array

# Below this size one whole product takes less time than many small ones.
_SMALLEST = 100


class LatticeOperator:
    """A real symmetric matrix F between sites.

    If ε is a sum over the axes, F is the Kronecker product of a matrix for the first axis and one
    for the others. Applying those in turn replaces the n³ of a product by n²·(N + n/N).
    """

    def __init__(self, matrix: Array, lattice: tuple[int, ...]) -> None:
        self.matrix = matrix
        self._factors: tuple[Array, Array] | None = None
        if len(matrix) >= _SMALLEST and len(lattice) > 1:
            others = len(matrix) // lattice[0]
            first, rest = matrix[::others, ::others] / matrix[0, 0], matrix[:others, :others].copy()
            if np.abs(np.kron(first, rest) - matrix).max() <= 1e-13 * matrix[0, 0]:
                self._factors = first, rest

    def before(self, other: Array) -> Array:
        """F·other, for a matrix or a stack of them."""
        if self._factors is None:
            return self.matrix @ other
        first, rest = self._factors
        # F is real, so it acts on the real and imaginary parts of a row as on further columns.
        rows = np.ascontiguousarray(other).view(float)
        inner = rest @ rows.reshape(-1, len(rest), rows.shape[-1])
        outer = first @ inner.reshape(-1, len(first), inner[0].size)
        return outer.reshape(rows.shape).view(other.dtype)

    def after(self, other: Array) -> Array:
        """other·F."""
        if self._factors is None:
            return other @ self.matrix
        first, rest = self._factors
        inner = other.reshape(-1, len(rest)) @ rest
        return (first @ inner.reshape(-1, len(first), len(rest))).reshape(other.shape)
