"""The products over consecutive segments of time, in a memory that does not grow with their number.

A pass through time needs each segment's product, and the product of all later segments. It keeps as
many of both as it has room for, and multiplies the rest again. That repeats the same arithmetic, so
the room changes the time but no result.
"""

import itertools
import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.setup import Setup
from hpcfermi.support.arrays import COMPLEX_BYTES, Array
from hpcfermi.theory.theory import Theory

# One product for each computed species. The product of no slices is the empty list.
Products: TypeAlias = list[SliceProduct]

# A pass has room for so many matrices, or for so many bytes of them if that is more.
MATRICES = 16
FREE_BYTES = 128e6


def entry_bytes(theory: Theory, real_basis: bool) -> int:
    """The size of one entry of a product."""
    return 8 if real_basis and not isinstance(theory.factor, complex) else COMPLEX_BYTES


def room_for(theory: Theory, real_basis: bool, species: int) -> int:
    """How many `Products` a pass may keep. It is the same on every rank."""
    size = entry_bytes(theory, real_basis) * theory.modes**2
    return max(MATRICES, int(FREE_BYTES / size)) // species


def keeps_between_sweeps(setup: Setup, real_basis: bool) -> bool:
    """Whether a chain holds on to its segments' products. Large ones give way to correlators."""
    size = entry_bytes(setup.theory, real_basis) * setup.theory.modes**2
    return not setup.run.includes("green") or MATRICES * size <= FREE_BYTES


def joined(engine: Slices, later: Products, earlier: Products) -> Products:
    """The product later·earlier, of which either may be that of no slices."""
    return engine.join(later, earlier) if later and earlier else later or earlier


def divided(room: int, count: int) -> tuple[int, int]:
    """How many of so many segments are kept, and how many products of later ones at a time."""
    # With these, no product of later segments is formed more than twice.
    enough = next(n for n in itertools.count(1) if math.comb(n + 2, 2) >= count)
    later = min(max(room - count, enough), room, count - 1)
    return min(room - later, count), later


class Segments:
    """A field cut into so many segments, with the products of the last ones."""

    def __init__(
        self, engine: Slices, field: Array, count: int, kept: list[Products | None] | None = None
    ) -> None:
        """`kept` is that of an earlier instance for the same field, which it takes over."""
        self._engine, self.values = engine, np.array_split(field, count)
        room = room_for(engine.theory, engine.real_basis, len(engine.stencils))
        held, self._slots = divided(room, count)
        if kept is None:
            kept = [None] * (count - held)
            kept += engine.multiply_each(self.values[-held:]) if held else []
        self.kept = kept

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> Products:
        return self.kept[index] or self._engine.multiply_slices(self.values[index])

    def replace(self, index: int, products: Products) -> None:
        """Take note of a segment's new values, which have these products."""
        if self.kept[index]:
            self.kept[index] = products

    def join(self, later: Products, earlier: Products) -> Products:
        """See `joined`."""
        return joined(self._engine, later, earlier)

    def whole(self) -> Products:
        """The product of them all."""
        products: Products = []
        for index in range(len(self)):
            products = self.join(self[index], products)
        return products

    def later_ones(self) -> Iterator[Products]:
        """For each segment in turn, the product of those after it, which must not yet have changed.

        These are built from the last segment backward, so some are stored on the way. Where to
        store them is Griewank's binomial checkpointing, from reverse differentiation.
        """
        stored: list[tuple[int, Products]] = [(len(self) - 1, [])]
        for index in range(len(self)):
            while stored[-1][0] > index:
                stride = _stride(stored[-1][0] - index, self._slots + 1 - len(stored))
                stored.append(self._moved_back(*stored[-1], stride))
            yield stored.pop()[1]

    def _moved_back(self, index: int, later: Products, stride: int) -> tuple[int, Products]:
        """From the product after one segment, that after an earlier one."""
        for own in range(index, index - stride, -1):
            later = self.join(later, self[own])
        return index - stride, later


def _stride(distance: int, slots: int) -> int:
    """After how many of so many joins to fill the next free slot.

    If no join is made over r times, s slots reach a distance of C(s + r, s) − 1.
    """
    repeats = next(r for r in itertools.count(1) if math.comb(slots + r, slots) > distance)
    beyond = math.comb(slots - 1 + repeats, repeats) - 1
    return max(distance - beyond, math.comb(slots + repeats - 2, slots), 1)
