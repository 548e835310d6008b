"""The algebra of the `petsc` engine: a group of ranks, ScaLAPACK through PETSc."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hpcfermi.engines.dense.algebra import BlockRows
from hpcfermi.engines.petsc.factors import factor_cyclic, factor_square
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.support.arrays import Array
from hpcfermi.support.ranks import for_large_objects


class PetscAlgebra:
    """See `Algebra`."""

    def __init__(self, comm: Any, size: int) -> None:
        self.layout = Layout(comm, size)
        self.rows = self.layout.rows
        self._identity = self.layout.identity(1)

    def product(self, left: Array, right: Array) -> Array:
        first, second = self.layout.scatter(left), self.layout.scatter(right)
        result = first.matMult(second)
        first.destroy()
        second.destroy()
        return self.layout.collect(result)

    def transpose(self, matrix: Array) -> Array:
        if matrix.ndim > 2:
            return np.array(list(map(self.transpose, matrix)))
        layout = self.layout
        outgoing = np.zeros((layout.padded, layout.share), dtype=complex)
        outgoing[: layout.size, : layout.count] = matrix.T
        incoming = np.empty((layout.comm.size, layout.share, layout.share), dtype=complex)
        layout.comm.Alltoall(outgoing, incoming)
        return np.concatenate(list(incoming), axis=1)[: layout.count, : layout.size]

    def whole(self, matrix: Array) -> Array:
        return self.layout.whole_slice(matrix)

    def panels(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        comm, start = for_large_objects(self.layout.comm), 0
        for root in range(comm.size):
            panel = comm.bcast(rows, root)
            yield slice(start, start := start + len(panel)), panel

    def log_det(self, matrix: Array) -> complex:
        return self.cyclic_log_det([(np.zeros_like(matrix), matrix)])

    def invert(self, matrix: Array) -> tuple[Array, complex]:
        with factor_square(self.layout, matrix) as factor:
            inverse = self._identity.duplicate()
            factor.matrix.matSolve(self._identity, inverse)
            log_det = factor.take_log_det()
        return self.layout.collect(inverse), log_det

    def invert_symmetric(self, matrix: Array) -> tuple[Array, complex]:
        return self.invert(matrix)

    def cyclic_log_det(self, blocks: BlockRows) -> complex:
        try:
            with factor_cyclic(self.layout, blocks) as factor:
                return factor.take_log_det()
        except np.linalg.LinAlgError:
            return complex(-math.inf)

    def largest(self, matrix: Array) -> float:
        own = max(np.abs(matrix.real).max(initial=0.0), np.abs(matrix.imag).max(initial=0.0))
        return float(max(self.layout.comm.allgather(own)))

    def total(self, share: Any) -> Any:
        return self.layout.total(share)

    def transform_slices(self, transform: Callable[[Array], Array], field: Array) -> Array:
        comm = self.layout.comm
        own = np.array_split(field, comm.size)[comm.rank]
        return np.concatenate(comm.allgather(transform(own)))
