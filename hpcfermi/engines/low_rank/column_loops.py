"""The compiled loops of a projection, whose small matrices fit the cache.

Bundles are as in `columns.py`, and a whole number of `LANES` wide.
"""

import math
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from hpcfermi.engines.separable.lanes import LANES, load, minus, plus, store, times
from hpcfermi.support.arrays import Array
from hpcfermi.support.compiling import compiled

# R, L and (LᵀR)⁻¹ just after a slice, the number of particles, and the K of a field of +1.
Spin: TypeAlias = tuple[Array, Array, Array, int, float]
# The ρ_x beyond which the double occupancy is bounded. The energy's noise is flat from 1 to 3.
_MOST_FILLED = 2.0
# A call would take as long as their arithmetic.
_inlined = register_jitable(forceinline=True, fastmath={"reassoc", "contract"})


@_inlined
def _combine(weights: Array, site: int, count: int, matrix: Array, result: Array) -> None:
    """The sum of a matrix's first rows, with the weights in one row of a bundle."""
    width = len(matrix)
    first = site * width
    for start in range(0, width, LANES):
        # Two sums, so that neither waits for itself. Rows beyond `count` are 0.
        even = times(weights, first, load(matrix, start))
        odd = times(weights, first + 1, load(matrix, width + start))
        for j in range(2, count, 2):
            even = plus(even, times(weights, first + j, load(matrix, j * width + start)))
            odd = plus(odd, times(weights, first + j + 1, load(matrix, (j + 1) * width + start)))
        store(result, start, plus(even, odd))


@_inlined
def _dot(vector: Array, bundle: Array, site: int, count: int) -> float:
    even = odd = 0.0
    for j in range(0, count, 2):
        even += vector[j] * bundle[site, j]
        odd += vector[j + 1] * bundle[site, j + 1]
    return even + odd


@_inlined
def _subtract_product(matrix: Array, column: Array, row: Array, count: int) -> None:
    width = len(matrix)
    for j in range(count):
        for place in range(0, width, LANES):
            entry = j * width + place
            store(matrix, entry, minus(load(matrix, entry), times(column, j, load(row, place))))


@compiled
def flip_sites(
    up: Spin,
    down: Spin,
    alike: bool,
    values: Array,
    thresholds: Array,
) -> complex:
    """Offer each site of a slice a flip, in place; return the change in log(det↑ det↓).

    If the spins are `alike`, only the first is used.
    """
    (right, left, inverse, count, gain), (right_2, left_2, inverse_2, count_2, gain_2) = up, down
    turned, turned_2 = inverse.T.copy(), inverse_2.T.copy()
    row, row_2 = np.empty(len(inverse)), np.empty(len(inverse_2))
    column, column_2 = row.copy(), row_2.copy()
    change, turns = 0.0, 0
    # For σ = −1 and +1: a flip multiplies a row of R by 1/K², and the field's factor by K.
    steps, steps_2 = (gain**2 - 1, 1 / gain**2 - 1), (gain_2**2 - 1, 1 / gain_2**2 - 1)
    factors = 1 / (gain * gain_2), gain * gain_2
    for site in range(len(values)):
        side = int(values[site] > 0)
        step, step_2 = steps[side], steps_2[side]
        _combine(right, site, count, inverse, row)
        ratio = ratio_2 = 1 + step * _dot(row, left, site, count)
        if not alike:
            _combine(right_2, site, count_2, inverse_2, row_2)
            ratio_2 = 1 + step_2 * _dot(row_2, left_2, site, count_2)
        whole = ratio * ratio_2 * factors[side]
        log_ratio = math.log(abs(whole) + 1e-300)
        if log_ratio <= thresholds[site]:
            continue
        change, turns, values[site] = change + log_ratio, turns + (whole < 0), -values[site]
        _accept(right, left, inverse, turned, row, column, site, count, step, ratio)
        if not alike:
            _accept(
                right_2,
                left_2,
                inverse_2,
                turned_2,
                row_2,
                column_2,
                site,
                count_2,
                step_2,
                ratio_2,
            )
    return complex(change, math.pi * (turns % 2))


@_inlined
def _accept(
    right: Array,
    left: Array,
    inverse: Array,
    turned: Array,
    row: Array,
    column: Array,
    site: int,
    count: int,
    step: float,
    ratio: float,
) -> None:
    """Sherman and Morrison's formula, for the inverse and for its transpose."""
    _combine(left, site, count, turned, column)
    for j in range(count):
        row[j] *= step / ratio
        right[site, j] *= 1 + step
    _subtract_product(inverse, column, row, count)
    _subtract_product(turned, row, column, count)


@compiled
def site_densities(spin: Spin, moved: Array) -> tuple[Array, float]:
    """ρ_x on each site, and tr(ρ·A), where Aᵀ·L is `moved`."""
    right, left, inverse, count, _ = spin
    row, filled, trace = np.empty(len(inverse)), np.empty(len(right)), 0.0
    for site in range(len(right)):
        _combine(right, site, count, inverse, row)
        filled[site] = _dot(row, left, site, count)
        trace += _dot(row, moved, site, count)
    return filled, trace


@compiled
def bounded_pairs(up: Array, down: Array, gains: tuple[float, float], values: Array) -> float:
    """⟨n↑n↓⟩ on a site, from each spin's ρ_x just after a slice and its K for a field of +1.

    Their product has no variance; see `bridge.py`. So where it is large for either value of the
    site's field, it is averaged over both. Elsewhere it is kept, since its noise then cancels that
    of the kinetic energy.
    """
    total = 0.0
    for site in range(len(values)):
        first, second = gains if values[site] < 0 else (1 / gains[0], 1 / gains[1])
        plain, gain = up[site] * down[site], first * second
        # What a flip multiplies the weight by, and the weight times the product by `gain`.
        ratio = abs((1 + (first**2 - 1) * up[site]) * (1 + (second**2 - 1) * down[site])) / gain
        averaged = plain * (1 + gain) / (1 + ratio)
        # Both fields must agree on the share that is kept.
        room = _MOST_FILLED**2 * ratio
        total += averaged + (plain - averaged) * room / (room + abs(plain) * (ratio + gain))
    return total / len(values)
