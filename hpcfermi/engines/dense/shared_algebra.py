"""The algebra of several teams that hold the same matrices. `shared.py` says what a team is."""

from typing import Any

import numpy as np

from hpcfermi.engines.dense.algebra import Algebra, BlockRows
from hpcfermi.engines.dense.lapack import LapackAlgebra, inverse_rows, symmetric_inverse
from hpcfermi.support.arrays import Array

# With fewer rows than this, the message would take longer than the work that it saves.
SMALLEST_DIVIDED = 128


class SharedAlgebra:
    """See `Algebra`. `comm` joins the ranks that own the same rows, one from each team.

    Teams of one rank each compute some rows of a product or an inverse, and exchange them. Larger
    teams each compute all of it. Any number that a decision rests on is the first team's, so that
    all take the same steps even if their processors round differently.
    """

    def __init__(self, team: Algebra, comm: Any) -> None:
        self.rows = team.rows
        self._team, self._comm = team, comm
        # These only move data, within a team.
        self.transpose, self.whole, self.panels = team.transpose, team.whole, team.panels
        self.transform_slices = team.transform_slices
        self._has_all_rows = isinstance(team, LapackAlgebra)

    def _divides(self, matrix: Array) -> bool:
        return self._has_all_rows and len(matrix) >= SMALLEST_DIVIDED

    def _bounds(self, count: int) -> Array:
        """Where each team's part of so many rows begins, and where the last one ends."""
        return np.arange(self._comm.size + 1) * count // self._comm.size

    def _own(self, count: int) -> slice:
        return slice(*self._bounds(count)[self._comm.rank : self._comm.rank + 2])

    def _completed(self, matrix: Array) -> Array:
        """Fill in the other teams' parts of a matrix."""
        from mpi4py import MPI

        bounds = self._bounds(len(matrix))
        # Counted in rows, since MPI counts in 32 bits.
        row = MPI.BYTE.Create_contiguous(matrix[0].nbytes).Commit()
        self._comm.Allgatherv(MPI.IN_PLACE, [matrix, np.diff(bounds), bounds[:-1], row])
        row.Free()
        return matrix

    def product(self, left: Array, right: Array) -> Array:
        if not self._divides(left):
            return self._team.product(left, right)
        result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
        own = self._own(len(left))
        np.matmul(left[own], right, out=result[own])
        return self._completed(result)

    def invert(self, matrix: Array) -> tuple[Array, complex]:
        if self._divides(matrix):
            inverse, own = np.empty(matrix.shape, matrix.dtype), self._own(len(matrix))
            inverse[own], log_det = inverse_rows(matrix, own)
            self._completed(inverse)
        else:
            inverse, log_det = self._team.invert(matrix)
        return inverse, self._comm.bcast(log_det)

    def invert_symmetric(self, matrix: Array) -> tuple[Array, complex]:
        if not self._has_all_rows:
            return self.invert(matrix)
        inverse, log_det = symmetric_inverse(matrix, self.product)
        return inverse, self._comm.bcast(log_det)

    def log_det(self, matrix: Array) -> complex:
        return self._comm.bcast(self._team.log_det(matrix))

    def cyclic_log_det(self, blocks: BlockRows) -> complex:
        return self._comm.bcast(self._team.cyclic_log_det(blocks))

    def largest(self, matrix: Array) -> float:
        return self._comm.bcast(self._team.largest(matrix))

    def total(self, share: Any) -> Any:
        return self._comm.bcast(self._team.total(share))
