"""How a group of ranks shares matrices and vectors.

Each rank owns a range of modes, in every time slice. A cyclic matrix of L blocks has the index
P·L + t, so a rank's rows are contiguous for any number of ranks and slices. ScaLAPACK wants equal
shares, so the modes are padded to a multiple of the ranks, and the padding carries a unit matrix.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.engines.dense.algebra import BlockRows, add_diagonal
from hpcfermi.engines.petsc.library import GRID_HEIGHT, grid, option_in_force, petsc
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError
from hpcfermi.support.ranks import twin


class Layout:
    """The rows of this rank, and the passage between NumPy and PETSc."""

    def __init__(self, comm: Any, size: int) -> None:
        self.comm = comm
        self.size = size
        self.share = -(-size // comm.size)
        self.padded = self.share * comm.size
        self.padded_rows = slice(comm.rank * self.share, (comm.rank + 1) * self.share)
        self.rows = slice(min(self.padded_rows.start, size), min(self.padded_rows.stop, size))
        self.count = self.rows.stop - self.rows.start
        self._grid = grid(comm.size)
        # PETSc keeps a grid for as long as some matrix uses it.
        self._grid_keepers: dict[bool, Any] = {}

    def sizes(self, blocks: int) -> list[tuple[int, int]]:
        """Local and global rows and columns, as PETSc takes them."""
        return [(self.share * blocks, self.padded * blocks)] * 2

    def empty(self, blocks: int, kind: str = "scalapack") -> Any:
        """A PETSc matrix of zeros, not yet assembled."""
        # Launches refuse this beforehand, but only from an estimate of the number of blocks.
        if overflow := self._grid.overflow(self.size, blocks):
            fewer_blocks = ", or a larger run.slices_per_block" if blocks > 1 else ""
            raise RunError(f"{overflow}; use more ranks{fewer_blocks}")
        # Only n×n matrices are solved for many columns at once.
        tall = blocks == 1
        if tall not in self._grid_keepers:
            self._grid_keepers[tall] = self._created([(1, self.comm.size)] * 2, "scalapack", tall)
        matrix = self._created(self.sizes(blocks), kind, tall)
        if kind == "aij":
            matrix.setPreallocationNNZ((2 * self.share, 2 * (self.padded - self.share)))
        matrix.setUp()
        return matrix

    def _created(self, sizes: list[tuple[int, int]], kind: str, tall: bool) -> Any:
        # PETSc has one grid for each communicator, so the wide one takes a copy of ours.
        matrix = petsc().Mat().create(self.comm if tall else twin(self.comm))
        matrix.setSizes(sizes)
        with option_in_force(GRID_HEIGHT, self._grid.shape(tall)[0]):
            matrix.setType(kind)
        return matrix

    def identity(self, blocks: int) -> Any:
        """The unit matrix in ScaLAPACK's distribution."""
        matrix = self.empty(blocks)
        matrix.assemble()
        matrix.shift(1.0)
        return matrix

    def scatter(self, rows: Array) -> Any:
        """An n×n matrix in ScaLAPACK's distribution."""
        dense = self.empty(1, "dense")
        array = dense.getDenseArray()
        add_diagonal(array, self.padded_rows, 1.0)
        array[: self.count, : self.size] = rows
        dense.assemble()
        matrix = dense.convert("scalapack", petsc().Mat())
        dense.destroy()
        return matrix

    def collect(self, matrix: Any) -> Array:
        """This rank's rows of an n×n ScaLAPACK matrix, which is destroyed."""
        dense = matrix.convert("dense", petsc().Mat())
        matrix.destroy()
        rows = np.array(dense.getDenseArray()[: self.count, : self.size], order="C")
        dense.destroy()
        return rows

    def scale_rows(self, matrix: Any, scales: Array) -> Any:
        """diag(scales) times an n×n ScaLAPACK matrix, which is used up.

        `scales` is this rank's padded part. PETSc's `diagonalScale` sends it across the grid's
        columns as if it were real, so that half is lost. It is right only with a single column.
        """
        if self._grid.shape(tall=True)[1] == 1:
            vector = matrix.createVecLeft()
            vector.array[:] = scales
            matrix.diagonalScale(vector)
            vector.destroy()
            return matrix
        dense = matrix.convert("dense", petsc().Mat())
        matrix.destroy()
        dense.getDenseArray()[...] *= scales[:, None]
        scaled = dense.convert("scalapack", petsc().Mat())
        dense.destroy()
        return scaled

    def assemble(self, blocks: BlockRows, kind: str) -> Any:
        """The cyclic matrix. Each rank inserts its own rows, and only their nonzero blocks."""
        count, index = len(blocks), petsc().IntType
        matrix = self.empty(count, kind)
        rows = count * np.arange(self.rows.start, self.rows.stop, dtype=index)
        columns = count * np.arange(self.size, dtype=index)
        first_padding = (self.padded_rows.start + self.count) * count
        for row in range(first_padding, self.padded_rows.stop * count):
            matrix.setValue(row, row, 1.0)
        for t, later, values in _nonzero_blocks(blocks):
            matrix.setValues(rows + t, columns + later, values)
            if kind == "scalapack":
                # Entries bound for other ranks wait in a buffer until this sends them.
                matrix.assemble(petsc().Mat.AssemblyType.FLUSH)
        matrix.assemble()
        return matrix

    def total(self, share: Any) -> Any:
        """The sum over the ranks."""
        # MPI does not promise that Allreduce rounds alike on every rank, and the ranks of a chain
        # must take the same decisions.
        return self.comm.bcast(self.comm.reduce(share))

    def whole_slice(self, part: Array) -> Array:
        """All modes of an array of which each rank passes its own, without the padding."""
        outgoing = np.zeros((self.share, *part.shape[1:]), dtype=complex)
        outgoing[: self.count] = part
        incoming = np.empty((self.padded, *part.shape[1:]), dtype=complex)
        self.comm.Allgather(outgoing, incoming)
        return incoming[: self.size]

    def whole_vector(self, vector: Array) -> Array:
        """A distributed vector on every rank, indexed by slice and then by mode."""
        own = vector.reshape(self.share, -1)[: self.count]
        return np.ascontiguousarray(self.whole_slice(own).T)

    def multiply(self, blocks: BlockRows, vector: Array) -> Array:
        """The cyclic matrix times a vector; both vectors are this rank's padded part."""
        slices = self.whole_vector(vector)
        result = vector.reshape(self.share, -1).copy()
        for t, (after, now) in enumerate(blocks):
            later = slices[t + 1] if t + 1 < len(blocks) else -slices[0]
            result[: self.count, t] = after @ later + now @ slices[t]
        return result.ravel()

    def random_vector(self, blocks: int, rng: np.random.Generator) -> Array:
        """This rank's part of a random vector that is zero on the padding."""
        whole = np.zeros((self.padded, blocks), dtype=complex)
        whole[: self.size] = rng.standard_normal((self.size, 2 * blocks)).view(complex)
        return whole[self.padded_rows].ravel()


def _nonzero_blocks(blocks: BlockRows) -> Iterator[tuple[int, int, Array]]:
    """Block row, block column and entries. The corner has the sign of antiperiodic time."""
    if len(blocks) == 1:
        yield 0, 0, blocks[0][1] - blocks[0][0]
        return
    for t, (after, now) in enumerate(blocks):
        yield t, t, now
        yield (t, t + 1, after) if t + 1 < len(blocks) else (t, 0, -after)
