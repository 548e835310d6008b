"""The compiled loop that carries a bundle through time slices, which is much of a sweep.

A slice is one small product for each axis. BLAS spends longer on arranging such thin matrices than
on their arithmetic. Here a panel of a few columns goes through all the slices within the cache.

A free step looks the same from both ends of an axis. So a line of sites is folded into its even and
odd parts, which the step keeps apart. That halves the arithmetic.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from hpcfermi.engines.separable.lanes import LANES, load, minus, plus, store, times
from hpcfermi.support.arrays import Array
from hpcfermi.support.compiling import compiled

# The step by (point, point, even or odd), the first site of each line, and how far from that lie
# its next site, the mirror image of the first before it is wrapped, and that image.
Axis = tuple[Array, Array, int, int, int]


def folded_axes(matrices: Sequence[Array], mirrors: Sequence[Any]) -> tuple[Axis, ...]:
    """What `carry` needs of each axis's matrix, given its `mirror_of`."""
    sides, axes = [len(matrix) for matrix in matrices], []
    sites = np.arange(np.prod(sides)).reshape(sides)
    for axis, (matrix, last) in enumerate(zip(matrices, mirrors, strict=True)):
        side, stride = len(matrix), sites.strides[axis] // sites.itemsize
        points = np.arange(last // 2 + 1)
        own, images = matrix[np.ix_(points, points)], matrix[np.ix_(points, (last - points) % side)]
        parts = np.stack([own + images, own - images], axis=-1) / 2
        # Folding counts a point twice that is its own image.
        parts[:, points == (last - points) % side] /= 2
        starts = sites.take(0, axis).ravel()
        starts = np.pad(starts, (0, -len(starts) % 3), "edge")
        axes.append((parts, starts, stride, last * stride, last % side * stride))
    return tuple(axes)


@register_jitable
def _terms(parts: Array, index: int, folded: Array, row: int) -> Any:
    """An element of `parts`, times three successive rows."""
    return (
        times(parts, index, load(folded, row * LANES)),
        times(parts, index, load(folded, (row + 1) * LANES)),
        times(parts, index, load(folded, (row + 2) * LANES)),
    )


@register_jitable
def _sums(a: Any, b: Any) -> Any:
    return plus(a[0], b[0]), plus(a[1], b[1]), plus(a[2], b[2])


@register_jitable
def _step_along(axis: Axis, panel: Array, folded: Array, factors: Array) -> None:
    """Step a panel along one axis in place, and scale its rows.

    A tile is both parts of 3 lines, at 2 of their points. The last tiles repeat some work.
    """
    parts, starts, stride, span, end = axis
    half = len(parts)
    for line in range(0, len(starts), 3):
        firsts = starts[line], starts[line + 1], starts[line + 2]
        for j in range(half):
            image = span - j * stride if j else end
            for k in range(3):
                a = load(panel, (firsts[k] + j * stride) * LANES)
                b = load(panel, (firsts[k] + image) * LANES)
                store(folded, (6 * j + k) * LANES, plus(a, b))
                store(folded, (6 * j + 3 + k) * LANES, minus(a, b))
        for point in range(0, half, 2):
            i = min(point, half - 2)
            one, two = 2 * half * i, 2 * half * (i + 1)
            even, odd = _terms(parts, one, folded, 0), _terms(parts, one + 1, folded, 3)
            even_2, odd_2 = _terms(parts, two, folded, 0), _terms(parts, two + 1, folded, 3)
            for j in range(1, half):
                even = _sums(even, _terms(parts, one + 2 * j, folded, 6 * j))
                even_2 = _sums(even_2, _terms(parts, two + 2 * j, folded, 6 * j))
                odd = _sums(odd, _terms(parts, one + 2 * j + 1, folded, 6 * j + 3))
                odd_2 = _sums(odd_2, _terms(parts, two + 2 * j + 1, folded, 6 * j + 3))
            image = span - i * stride if i else end
            for k in range(3):
                near, far = firsts[k] + i * stride, firsts[k] + image
                store(panel, near * LANES, times(factors, near, plus(even[k], odd[k])))
                store(panel, far * LANES, times(factors, far, minus(even[k], odd[k])))
                near, far = near + stride, firsts[k] + span - (i + 1) * stride
                store(panel, near * LANES, times(factors, near, plus(even_2[k], odd_2[k])))
                store(panel, far * LANES, times(factors, far, minus(even_2[k], odd_2[k])))


@compiled
def _carry(axes: tuple[Axis, ...], factors: Array, bundle: Array, result: Array) -> None:
    sites, rank = bundle.shape
    room = np.empty((sites + 6 * max([len(axis[0]) for axis in axes]) + 1) * LANES)
    # A row of a panel must not straddle two lines of the cache.
    panel = room[-np.intp(room.ctypes.data // 8) % LANES :]
    folded, ones = panel[sites * LANES :], np.ones(sites)
    for start in range(0, rank, LANES):
        first = min(start, rank - LANES)
        for x in range(sites):
            store(panel, x * LANES, times(factors, x, load(bundle, x * rank + first)))
        for t in range(1, len(factors)):
            for index, axis in enumerate(axes):
                _step_along(axis, panel, folded, factors[t] if index == len(axes) - 1 else ones)
        for x in range(sites):
            store(result, x * rank + first, load(panel, x * LANES))


def carry(axes: tuple[Axis, ...], factors: Array, bundle: Array) -> Array:
    """D_S·F ⋯ F·D_0·bundle, with the diagonals D in the rows of `factors`.

    All is real. The bundle is in C order, and has at least `LANES` columns.
    """
    result = np.empty(bundle.shape)
    _carry(axes, np.ascontiguousarray(factors), bundle, result)
    return result
