"""The Green functions between an origin of time and every later time, from several origins.

Time is cut into stretches whose slices can be multiplied plainly. At their ends the Green functions
are stabilized. Within one, G(t, 0) is carried up from its start and G(0, t) down from its end, at
one product each, so no B is inverted. All origins share the slices' matrices.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.products import DisplacedGreens, SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import find_symmetries, independent_species
from hpcfermi.theory.theory import Theory

# More origins than these lower the noise by less than they cost.
ORIGINS = 5
# The most entries of all the slices' matrices that are held at once.
KEPT_ENTRIES = 1 << 25
# A stretch multiplies the rounding errors at its ends, so it must stay this far below the limit.
_MARGIN = 100.0

# One for each computed species.
Products: TypeAlias = list[SliceProduct]
# What gives the B of some slices.
Matrices: TypeAlias = Callable[[Sequence[int]], list[Products]]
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
    slices = theory.time.slices
    return slices if keeps_slices(theory) else math.ceil(math.sqrt(2 * slices / 3))


def held_matrices(theory: Theory) -> int:
    """The most matrices of one species that the way through the times holds."""
    slices, longest = theory.time.slices, longest_stretch(theory)
    if keeps_slices(theory):
        return 3 * slices + 6
    return 2 * math.ceil(slices / longest) + 3 * longest - 2


class _Stretch(NamedTuple):
    """Some consecutive slices, with each species' product of them."""

    times: list[int]
    products: Products
    # If not, it is several stretches that are held as one until their turn comes.
    is_plain: bool = True


def displaced_greens(
    engine: Slices, field: Array, origins: Sequence[int] = (0,)
) -> Iterator[Times]:
    """The `Times` from each origin in turn. Only the first, which is 0, has `equal_time`."""
    kept = engine.slice_matrices(field) if keeps_slices(engine.theory) else None

    def matrices(times: Sequence[int]) -> list[Products]:
        return [kept[t] for t in times] if kept else engine.slice_matrices(field[times])

    def part(times: list[int]) -> list[_Stretch]:
        found = _stretches(engine, times, matrices)
        if kept or len(found) == 1:
            return found
        products = functools.reduce(engine.join, (own.products for own in found[::-1]))
        return [_Stretch(times, products, is_plain=False)]

    cuts = sorted({*origins, *range(0, len(field), longest_stretch(engine.theory))})[1:]
    circle = [own for times in np.split(range(len(field)), cuts) for own in part(times.tolist())]
    for origin in origins:
        first = [own.times[0] for own in circle].index(origin)
        turned = circle[first:] + circle[:first]
        if origin == origins[-1]:
            circle.clear()
        yield _times(engine, _merged(engine, turned) if kept else turned, matrices, not origin)


def _stretches(engine: Slices, times: list[int], matrices: Matrices) -> list[_Stretch]:
    return _merged(engine, map(_Stretch, ([t] for t in times), matrices(times)))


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


def _join(engine: Slices, later: Products, earlier: Products) -> Products:
    """Either may be empty, for no slices."""
    return engine.join(later, earlier) if later and earlier else later or earlier


def _times(
    engine: Slices,
    stretches: list[_Stretch],
    matrices: Matrices,
    equal_times: bool,
) -> Times:
    """Those from the start of the first stretch. Every matrix is let go after its last use."""
    stabilizer, rows = engine.stabilizer, engine.algebra.rows
    # The products before the present stretch; and from the start of each to β, the earliest last.
    prefix: Products = []
    suffixes = [prefix]
    for index in reversed(range(len(stretches))):
        suffixes.append(_join(engine, suffixes[-1], stretches[index].products))
    greens = [stabilizer.fold(whole).matrix for whole in suffixes.pop()]
    ends = [DisplacedGreens(g, g, add_diagonal(g.copy(), rows, -1.0)) for g in greens]

    def open_stretch(times: list[int], own: Products, suffix: Products) -> list[Iterator]:
        """Move `ends` and `prefix` past it, and return each species' way through it."""
        nonlocal prefix
        forward, has_inside = [end.forward for end in ends], len(times) > 1
        local: list[Any] = [None] * len(ends)
        ends.clear()
        if equal_times and has_inside and (others := prefix and _join(engine, prefix, suffix)):
            local = [stabilizer.displaced(*pair).backward for pair in zip(others, own, strict=True)]
            del others
        is_first, prefix = not prefix, _join(engine, own, prefix) if suffix else []
        ends.extend(map(stabilizer.displaced, suffix, prefix))
        ends.extend(
            DisplacedGreens(g, add_diagonal(-g, rows, 1.0), -g) for g in greens if not suffix
        )
        if not has_inside:
            return []
        backward = [end.backward for end in ends]
        slices = ([b.matrix for b in species] for species in zip(*matrices(times), strict=True))
        each = zip(
            slices, forward, backward, backward if equal_times and is_first else local, strict=True
        )
        return [_within(engine, *species) for species in each]

    while stretches:
        yield tuple(ends)
        if not stretches[0].is_plain:
            count = len(stretches)
            stretches[:1] = _stretches(engine, stretches[0].times, matrices)
            for index in range(len(stretches) - count, 0, -1):
                suffixes.append(_join(engine, suffixes[-1], stretches[index].products))
        yield from zip(*open_stretch(*stretches.pop(0)[:2], suffixes.pop()), strict=True)
    yield tuple(ends)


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
