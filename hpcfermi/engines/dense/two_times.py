"""The Green functions between an origin of time and every later time, from several origins.

Time is cut into stretches whose slices can be multiplied plainly. At their ends the Green functions
are stabilized. Within one, G(t, 0) is carried up from its start and G(0, t) down from its end, at
one product each, so no B is inverted. All origins share the slices' matrices.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.engines.dense.segments import Products, joined
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import find_symmetries, independent_species
from hpcfermi.theory.theory import Theory

# More origins lower the noise by less than they cost. An odd number gives twice as many at β/2.
ORIGINS = 3
# The most entries of all the slices' matrices that are held at once.
KEPT_ENTRIES = 1 << 25
# A stretch multiplies the rounding errors at its ends, so it must stay this far below the limit.
_MARGIN = 100.0

# For t = 0 … slices, those of each computed species.
Times: TypeAlias = Iterator[tuple[DisplacedGreens, ...]]


def keeps_slices(theory: Theory) -> bool:
    """Whether every B is held. If not, each is built twice, and there is one origin."""
    species = independent_species(find_symmetries(theory))
    return species * theory.time.slices * theory.modes**2 <= KEPT_ENTRIES


def origin_count(theory: Theory) -> int:
    """From how many origins a run measures. The theory alone decides, so all layouts agree."""
    return min(ORIGINS, theory.time.slices) if keeps_slices(theory) else 1


def longest_stretch(theory: Theory) -> int:
    """If the slices are not kept, this balances the matrices in a stretch with those outside."""
    return math.ceil(math.sqrt(2 * theory.time.slices / 3))


def held_matrices(theory: Theory) -> int:
    """The most matrices of one species that the way through the times holds."""
    slices, longest = theory.time.slices, longest_stretch(theory)
    if keeps_slices(theory):
        return 3 * slices + 6
    return math.ceil(slices / longest) + 3 * longest


class _Stretch(NamedTuple):
    """Some consecutive slices, with each species' product of them."""

    times: list[int]
    products: Products


def displaced_greens(
    engine: Slices, field: Array, origins: Sequence[int] = (0,), equal_times: bool = True
) -> Iterator[Times]:
    """The `Times` from each origin in turn. Only the first, which is 0, has `equal_times`."""
    if not keeps_slices(engine.theory):
        cuts = range(longest := longest_stretch(engine.theory), len(field), longest)
        for origin in origins:
            turned = np.roll(field, -origin, axis=0)
            yield _Way(engine, equal_times and not origin).through_parts(np.split(turned, cuts))
        return
    kept, spans = engine.slice_matrices(field), itertools.pairwise([*origins, len(field)])
    parts = [_stretches(engine, range(*span), kept) for span in spans]
    for first in range(len(origins)):
        circle = _merged(engine, itertools.chain(*parts[first:], *parts[:first]))
        yield _Way(engine, equal_times and not first).through_kept(circle, kept)


def _stretches(engine: Slices, times: Iterable[int], slices: Sequence[Products]) -> list[_Stretch]:
    return _merged(engine, (_Stretch([t], slices[t]) for t in times))


def _merged(engine: Slices, stretches: Iterable[_Stretch]) -> list[_Stretch]:
    """As few as can be multiplied plainly."""
    found: list[_Stretch] = []
    may_multiply = functools.partial(engine.stabilizer.may_multiply, margin=_MARGIN)
    for own in stretches:
        if found and all(map(may_multiply, own.products, found[-1].products)):
            products = engine.join(own.products, found[-1].products)
            found[-1] = _Stretch(found[-1].times + own.times, products)
        else:
            found.append(own)
    return found


class _Way:
    """One way round the circle of time. Every matrix is let go after its last use."""

    def __init__(self, engine: Slices, equal_times: bool) -> None:
        self._engine, self._equal_times = engine, equal_times
        # The product before the next stretch; and from some later times to β, the earliest last.
        self._prefix: Products = []
        self._suffixes = [self._prefix]
        # Those at the start of the next stretch.
        self._ends: list[DisplacedGreens] = []

    def through_kept(self, stretches: list[_Stretch], slices: list[Products]) -> Times:
        """With every slice's B at hand."""
        self._add_suffixes(own.products for own in stretches[::-1])
        greens = self._begin()
        for times, products in stretches:
            yield from self._cross([slices[t] for t in times], [products], greens)
        yield tuple(self._ends)

    def through_parts(self, parts: list[Array]) -> Times:
        """With the B of only one part of the field at a time."""
        self._add_suffixes(map(self._engine.multiply_slices, parts[::-1]))
        self._begin()
        for part in parts:
            slices = self._engine.slice_matrices(part)
            stretches = _stretches(self._engine, range(len(part)), slices)
            self._add_suffixes(own.products for own in stretches[:0:-1])
            while stretches:
                count = len(stretches[0].times)
                way = self._cross(slices[:count], [stretches.pop(0).products])
                del slices[:count]
                yield from way
        yield tuple(self._ends)

    def _add_suffixes(self, products: Iterable[Products]) -> None:
        for earlier in products:
            self._suffixes.append(joined(self._engine, self._suffixes[-1], earlier))

    def _greens(self, whole: Products) -> list[Array]:
        return [self._engine.stabilizer.fold(own).matrix for own in whole]

    def _begin(self) -> list[Array]:
        """Stand at the origin, and return its equal-time Green functions."""
        greens, rows = self._greens(self._suffixes.pop()), self._engine.algebra.rows
        self._ends = [DisplacedGreens(g, g, add_diagonal(g.copy(), rows, -1.0)) for g in greens]
        return greens

    def _cross(
        self, slices: list[Products], product: list[Products], greens: Sequence[Array] = ()
    ) -> Times:
        """The times of a stretch but its end. It empties the lists of its B and their product."""
        yield tuple(self._ends)
        forward = [end.forward for end in self._ends]
        local = self._advance(product.pop(), self._equal_times and len(slices) > 1, greens)
        if inside := len(slices) - 1:
            ways = [
                _within(
                    self._engine, [b[s].matrix for b in slices], forward[s], end.backward, local[s]
                )
                for s, end in enumerate(self._ends)
            ]
            del forward, local, slices[:]
            for _ in range(inside):
                yield tuple(map(next, ways))

    def _advance(self, product: Products, wants_local: bool, greens: Sequence[Array]) -> list[Any]:
        """Move to the end of a stretch. Return each species' G(start, end), if that is wanted."""
        engine, displaced = self._engine, self._engine.stabilizer.displaced
        before, suffix, self._ends = self._prefix, self._suffixes.pop(), []
        local: list[Any] = [None] * len(product)
        if wants_local and before:
            local = [
                own.backward for own in map(displaced, joined(engine, before, suffix), product)
            ]
        self._prefix = joined(engine, product, before) if suffix or not greens else []
        if suffix:
            self._ends = list(map(displaced, suffix, self._prefix))
        else:
            greens, rows = greens or self._greens(self._prefix), engine.algebra.rows
            self._ends = [DisplacedGreens(g, add_diagonal(-g, rows, 1.0), -g) for g in greens]
        return [end.backward for end in self._ends] if wants_local and not before else local


def _within(
    engine: Slices, matrices: list[Array], forward: Array, backward: Array, local: Array | None
) -> Iterator[DisplacedGreens]:
    """One species' Green functions inside a stretch from a to b.

    It takes the slices' B, G(a, 0), G(0, b), and if G(t, t) is wanted the `local` G(a, b):

        G(t, t) = 1 + B(t, a)·G(a, b)·B(b, t).
    """
    product, rows = engine.algebra.product, engine.algebra.rows

    def downward(start: Array) -> list[Array]:
        return list(itertools.accumulate(matrices[:0:-1], product, initial=start))[1:]

    backwards = downward(backward)
    locals_ = [] if local is None else [*backwards] if local is backward else downward(local)
    del local, matrices[-1]
    rising: Array | None = None
    while matrices:
        forward, equal_time = product(matrices[0], forward), None
        if locals_:
            rising = matrices[0] if rising is None else product(matrices[0], rising)
            equal_time = add_diagonal(product(rising, locals_.pop()), rows, 1.0)
        del matrices[0]
        yield DisplacedGreens(equal_time, forward, backwards.pop())
