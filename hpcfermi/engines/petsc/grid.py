"""How ScaLAPACK deals a matrix out to the ranks, and how large a share it can count.

It counts in 32 bits: the entries that a rank holds of any matrix, and the bytes that it holds of
one which passes to or from the rows of `Layout`. This is plain arithmetic, and needs no PETSc.
"""

import math
from dataclasses import dataclass

from hpcfermi.support.arrays import COMPLEX_BYTES

_LARGEST_COUNT = 2**31 - 1


@dataclass(frozen=True)
class Grid:
    """Square tiles of side `tile`, dealt in turn to a grid of ranks with `height` rows."""

    ranks: int
    tile: int = 64
    height: int | None = None

    def shape(self, tall: bool = False) -> tuple[int, int]:
        """Rows and columns: by default as near a square as can be, and otherwise wide or `tall`.

        An LU is faster on a wide grid, but a solve for n columns gains little from more columns.
        """
        if self.height:
            return self.height, self.ranks // self.height
        short = max(n for n in range(1, math.isqrt(self.ranks) + 1) if self.ranks % n == 0)
        return (self.ranks // short, short) if tall else (short, self.ranks // short)

    def largest_share(self, dimension: int) -> int:
        """The entries of a square matrix on the first rank, which is dealt the most."""
        return math.prod(self._dealt(dimension, places) for places in self.shape())

    def _dealt(self, length: int, places: int) -> int:
        """What the first of so many places gets of one side of the matrix."""
        rounds, rest = divmod(length, self.tile * places)
        return rounds * self.tile + min(rest, self.tile)

    def overflow(self, modes: int, blocks: int) -> str | None:
        """What is too large about n×n matrices, or a cyclic one of so many blocks, if anything."""
        rows = -(-modes // self.ranks)
        padded = rows * self.ranks
        beyond = f"on {self.ranks} rank(s) is beyond ScaLAPACK's 32-bit counts"
        if COMPLEX_BYTES * max(rows * padded, self.largest_share(padded)) > _LARGEST_COUNT:
            return f"a matrix of {modes:,} modes {beyond}, at 2 GiB a rank"
        if self.largest_share(padded * blocks) > _LARGEST_COUNT:
            return f"the LU of dimension {modes * blocks:,} {beyond}, at 2.1 billion entries a rank"
        return None

    def refusal(self, modes: int, blocks: int, cure: str) -> str | None:
        """What overflows, and the cure with a number of ranks that would do in its braces."""
        overflow, ranks = self.overflow(modes, blocks), 2 * self.ranks
        while overflow and ranks < modes and Grid(ranks).overflow(modes, blocks):
            ranks *= 2
        return overflow and f"{overflow}; {cure.format(ranks)}"
