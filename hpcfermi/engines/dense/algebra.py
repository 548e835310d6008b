"""The linear algebra that an engine stands on.

A matrix is the NumPy array of the rows that this rank owns. Every method is collective over the
ranks of a chain. A log det is complex: its imaginary part is the phase.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from hpcfermi.support.arrays import Array

# Block row t of a cyclic matrix reads A_t ψ_{t+1} + C_t ψ_t, with ψ antiperiodic.
BlockRows: TypeAlias = Sequence[tuple[Array, Array]]


class Algebra(Protocol):
    """Operations on n×n matrices whose rows are spread over the ranks of a chain."""

    rows: slice

    def product(self, left: Array, right: Array) -> Array:
        """The matrix product."""

    def transpose(self, matrix: Array) -> Array:
        """The transpose, not conjugated, of a matrix or of each in a stack."""

    def whole(self, matrix: Array) -> Array:
        """All the rows, on every rank."""

    def panels(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        """Each rank's rows of any array in turn, with their place. No rank ever holds them all."""

    def log_det(self, matrix: Array) -> complex:
        """log det, with real part −∞ for a singular matrix. May overwrite the matrix."""

    def invert(self, matrix: Array) -> tuple[Array, complex]:
        """The inverse and log det. May overwrite the matrix. LinAlgError if singular."""

    def invert_symmetric(self, matrix: Array) -> tuple[Array, complex]:
        """`invert`, for a matrix that equals its transpose."""

    def cyclic_log_det(self, blocks: BlockRows) -> complex:
        """log det of a cyclic block matrix, by LU of all of it."""

    def largest(self, matrix: Array) -> float:
        """The largest entry in size, to within a factor of √2."""

    def total(self, share: Any) -> Any:
        """The sum of a number or an array over the ranks, the same on each to the last bit."""

    def transform_slices(self, transform: Callable[[Array], Array], field: Array) -> Array:
        """Transform each time slice on the rank that owns it, and share the results."""


def diagonal_index(rows: slice) -> tuple[Array, Array]:
    """Where the diagonal lies in a rank's rows."""
    return np.arange(rows.stop - rows.start), np.arange(rows.start, rows.stop)


def add_diagonal(matrix: Array, rows: slice, diagonal: Array | complex) -> Array:
    """Add a number, or a whole diagonal, in place; also to each matrix of a stack."""
    if matrix.ndim == 2 and matrix.flags.c_contiguous:
        # On small matrices this view takes a fifth of the time of the other.
        entries = matrix.reshape(-1)[rows.start :: matrix.shape[1] + 1]
    else:
        entries = np.einsum("...ii->...i", matrix[..., rows])
    entries += diagonal[rows] if isinstance(diagonal, np.ndarray) else diagonal
    return matrix


# An *operator* is whole on every rank: the entries of a diagonal matrix, or a matrix, which may be
# sparse.


def add_operator(matrix: Array, rows: slice, operator: Array) -> Array:
    """Add one in place."""
    if operator.ndim == 1:
        return add_diagonal(matrix, rows, operator)
    matrix += operator[rows]
    return matrix


def on_left(algebra: Algebra, operator: Any, matrix: Array) -> Array:
    """operator·matrix. Collective."""
    if operator.ndim == 1:
        return operator[algebra.rows, None] * matrix
    return operator[algebra.rows, :] @ algebra.whole(matrix)


def on_right(matrix: Array, operator: Any) -> Array:
    """matrix·operator, also for a stack of matrices."""
    if operator.ndim == 1:
        return matrix * operator
    return np.ascontiguousarray(matrix.reshape(-1, matrix.shape[-1]) @ operator).reshape(
        matrix.shape
    )


def cyclic_matrix(blocks: BlockRows) -> Array:
    """The whole cyclic matrix on one rank, with index t·n + P."""
    count, size = len(blocks), len(blocks[0][0])
    matrix = np.zeros((count, size, count, size), dtype=complex)
    for t, (after, now) in enumerate(blocks):
        matrix[t, :, t] += now
        matrix[t, :, (t + 1) % count] += after if t + 1 < count else -after
    return matrix.reshape(count * size, count * size)
