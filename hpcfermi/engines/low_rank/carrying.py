"""The compiled loop that carries a bundle through time slices, which is most of a sweep.

A slice is one small product for each axis. BLAS spends longer on arranging such thin matrices than
on their arithmetic. Here a panel of a few columns goes through all the slices within the cache.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from hpcfermi.arrays import Array
from hpcfermi.compiling import compiled
from hpcfermi.engines.low_rank.lanes import LANES, MOST_LANES, load, plus, store, times


@register_jitable
def _terms(matrix: Array, index: int, panel: Array, row: int) -> Any:
    """An element of the matrix, times four successive rows of a panel."""
    return (
        times(matrix, index, load(panel, row * LANES)),
        times(matrix, index, load(panel, (row + 1) * LANES)),
        times(matrix, index, load(panel, (row + 2) * LANES)),
        times(matrix, index, load(panel, (row + 3) * LANES)),
    )


@register_jitable
def _sums(a: Any, b: Any) -> Any:
    return plus(a[0], b[0]), plus(a[1], b[1]), plus(a[2], b[2]), plus(a[3], b[3])


@register_jitable
def _turn(matrix: Array, panel: Array, target: Array, factors: Array) -> None:
    """Multiply the first axis by a symmetric matrix, make it the last, and scale the rows.

    A tile is 4 lines along that axis by 3 of their points. The last tiles overlap others.
    """
    side = len(matrix)
    lines = len(panel) // side
    for start in range(0, lines, 4):
        line = min(start, lines - 4)
        for point in range(0, side, 3):
            i = min(point, side - 3)
            x = _terms(matrix, i, panel, line)
            y = _terms(matrix, i + 1, panel, line)
            z = _terms(matrix, i + 2, panel, line)
            for j in range(1, side):
                x = _sums(x, _terms(matrix, j * side + i, panel, j * lines + line))
                y = _sums(y, _terms(matrix, j * side + i + 1, panel, j * lines + line))
                z = _sums(z, _terms(matrix, j * side + i + 2, panel, j * lines + line))
            for k in range(4):
                row = (line + k) * side + i
                store(target, row * LANES, times(factors, row, x[k]))
                store(target, (row + 1) * LANES, times(factors, row + 1, y[k]))
                store(target, (row + 2) * LANES, times(factors, row + 2, z[k]))


@compiled
def _carry(matrices: tuple[Array, ...], factors: Array, bundle: Array, result: Array) -> None:
    sites, rank = bundle.shape
    # A row of a panel must not straddle two lines of the cache.
    room = np.empty((2 * sites + 1) * LANES)
    skip = -np.intp(room.ctypes.data // 8) % LANES
    panel, other = room[skip : skip + 2 * sites * LANES].reshape(2, sites, LANES)
    ones = np.ones(sites)
    for start in range(0, rank, LANES):
        first = min(start, rank - LANES)
        for x in range(sites):
            store(panel, x * LANES, times(factors, x, load(bundle, x * rank + first)))
        for t in range(1, len(factors)):
            for axis, matrix in enumerate(matrices):
                _turn(matrix, panel, other, factors[t] if axis == len(matrices) - 1 else ones)
                panel, other = other, panel
        for x in range(sites):
            store(result, x * rank + first, load(panel, x * LANES))


def holds_a_tile(matrices: Sequence[Array], bundle: Array) -> bool:
    """Whether the lattice and the rank are large enough for `carry`."""
    (sites, rank), sides = bundle.shape, [len(matrix) for matrix in matrices]
    return rank >= MOST_LANES and len(sides) > 1 and min(sides) >= 3 and sites >= 4 * max(sides)


def carry(matrices: Sequence[Array], factors: Array, bundle: Array) -> Array:
    """D_S·F ⋯ F·D_0·bundle, with the diagonals D in the rows of `factors`.

    F multiplies each axis by its symmetric matrix. All is real, and must hold a tile.
    """
    result = np.empty(bundle.shape)
    _carry(tuple(matrices), factors, np.ascontiguousarray(bundle), result)
    return result
