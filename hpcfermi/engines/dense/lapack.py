"""The algebra of the `local` engine: one rank, LAPACK."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from hpcfermi.engines.dense.algebra import BlockRows, cyclic_matrix
from hpcfermi.support.arrays import Array

_GETRF = {"f": lapack.dgetrf, "c": lapack.zgetrf}
_GETRS = {"f": lapack.dgetrs, "c": lapack.zgetrs}
_GETRI = {"f": lapack.dgetri, "c": lapack.zgetri}
# Halving stops at this size, and its result must meet this residual.
_SMALLEST_HALF = 72
_RESIDUAL = 1e-12
# BLAS takes the length of a vector in 32 bits, and finds nothing in a longer one.
_LONGEST_VECTOR = 2**31 - 1


def _factor(matrix: Array) -> tuple[Array, Array, complex]:
    """The LU of the transpose, in place, with its pivots and log det."""
    # The transpose of a C-ordered array is Fortran-ordered, so LAPACK works in place.
    factors, pivots, singular = _GETRF[matrix.dtype.kind](matrix.T, overwrite_a=True)
    if singular:
        return factors, pivots, complex(-math.inf)
    # On a strided view NumPy's log rounds according to where its output lies in memory.
    diagonal = factors.diagonal().copy()
    half_turns = np.count_nonzero(pivots != np.arange(len(pivots)))
    if matrix.dtype.kind == "c":
        return factors, pivots, complex(np.log(diagonal).sum()) + 1j * math.pi * (half_turns % 2)
    half_turns += np.count_nonzero(diagonal < 0)
    return factors, pivots, complex(np.log(np.abs(diagonal)).sum(), math.pi * (half_turns % 2))


def _regular_factor(matrix: Array) -> tuple[Array, Array, complex]:
    """`_factor`, of a matrix that must have an inverse."""
    factors, pivots, log_det = _factor(matrix)
    if log_det.real == -math.inf:
        raise np.linalg.LinAlgError("a fermion matrix is exactly singular")
    return factors, pivots, log_det


def _invert(matrix: Array) -> tuple[Array, complex]:
    """The inverse and log det, by a pivoted LU that overwrites the matrix."""
    factors, pivots, log_det = _regular_factor(matrix)
    invert = _GETRI[matrix.dtype.kind]
    return invert(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T, log_det


def inverse_rows(matrix: Array, rows: slice) -> tuple[Array, complex]:
    """Some rows of the inverse, and log det. Overwrites the matrix."""
    factors, pivots, log_det = _regular_factor(matrix)
    unit = np.eye(rows.stop - rows.start, len(matrix), rows.start, matrix.dtype)
    return _GETRS[matrix.dtype.kind](factors, pivots, unit.T, overwrite_b=True)[0].T, log_det


def _positive_inverse(matrix: Array) -> tuple[Array, complex] | None:
    """The inverse and log det of a real symmetric matrix; None unless it is positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        return None
    log_det = complex(2 * np.log(factor.diagonal().copy()).sum())
    triangle = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(triangle, triangle.T, order="C")
    np.fill_diagonal(inverse, triangle.diagonal())
    return inverse, log_det


def _invert_by_halves(matrix: Array, product: Callable[[Array, Array], Array]) -> complex:
    """Invert a symmetric matrix in place through Schur complements, and return its log det.

    The work is all in matrix products, which run faster than LAPACK's inverses.
    """
    if len(matrix) <= _SMALLEST_HALF:
        matrix[...], log_det = _invert(matrix.copy())
        return log_det
    half = len(matrix) // 2
    first, corner, second = matrix[:half, :half], matrix[:half, half:], matrix[half:, half:]
    log_det = _invert_by_halves(first, product)
    solved = -product(first, corner)
    second += product(corner.T, solved)
    log_det += _invert_by_halves(second, product)
    corner[...] = product(solved, second)
    first += product(corner, solved.T)
    matrix[half:, :half] = corner.T
    return log_det


def symmetric_inverse(
    matrix: Array, product: Callable[[Array, Array], Array]
) -> tuple[Array, complex]:
    """The inverse and log det of a symmetric matrix, with most of the work done by `product`."""
    if len(matrix) > _SMALLEST_HALF:
        # Halving does not pivot. That fails only at strong coupling, and the residual tells.
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            inverse = matrix.copy()
            log_det = _invert_by_halves(inverse, product)
            probe = np.cos(np.arange(len(matrix)) ** 2)
            if np.abs(matrix @ (inverse @ probe) - probe).max() < _RESIDUAL:
                return inverse, log_det
    return _invert(matrix)


class LapackAlgebra:
    """See `Algebra`; this rank owns every row."""

    def __init__(self, size: int) -> None:
        self.rows = slice(0, size)

    def product(self, left: Array, right: Array) -> Array:
        return left @ right

    def transpose(self, matrix: Array) -> Array:
        return np.ascontiguousarray(matrix.swapaxes(-1, -2))

    def whole(self, matrix: Array) -> Array:
        return matrix

    def panels(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        yield slice(0, len(rows)), rows

    def log_det(self, matrix: Array) -> complex:
        return _factor(matrix)[2]

    def invert(self, matrix: Array) -> tuple[Array, complex]:
        return _invert(matrix)

    def invert_symmetric(self, matrix: Array) -> tuple[Array, complex]:
        if matrix.dtype.kind == "f" and (found := _positive_inverse(matrix)):
            return found
        return symmetric_inverse(matrix, np.matmul)

    def cyclic_log_det(self, blocks: BlockRows) -> complex:
        # Mode by mode, the pivots stay bounded. Slice by slice they can grow like exp(β|ε|).
        count, size = len(blocks), self.rows.stop
        matrix = cyclic_matrix(blocks).reshape(count, size, count, size).transpose(1, 0, 3, 2)
        return self.log_det(matrix.reshape(count * size, count * size))

    def largest(self, matrix: Array) -> float:
        parts = matrix.ravel().view(float)
        if len(parts) <= _LONGEST_VECTOR:
            return abs(float(parts[blas.idamax(parts)]))
        half = len(parts) // 2
        return max(self.largest(parts[:half]), self.largest(parts[half:]))

    def total(self, share: Any) -> Any:
        return share

    def transform_slices(self, transform: Callable[[Array], Array], field: Array) -> Array:
        return transform(field)
