"""The compiled loop over pairs of mode pairs that share a momentum transfer."""

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.compiling import compiled


@compiled
def sum_over_pairs(
    first: Array, second: Array, starts: Array, left: Array, right: Array, low: int, high: int
) -> Array:
    """For each group of pairs (P, Q), Σ left[Q, Q']·right[P, P'] over low ≤ P < high."""
    sums = np.zeros(len(starts) - 1, dtype=np.complex128)
    for group in range(len(sums)):
        firsts = first[starts[group] : starts[group + 1]]
        seconds = second[starts[group] : starts[group + 1]]
        total = 0j
        for outer in range(len(firsts)):
            if low <= firsts[outer] < high:
                left_row, right_row = left[seconds[outer]], right[firsts[outer]]
                for inner in range(len(firsts)):
                    total += left_row[seconds[inner]] * right_row[firsts[inner]]
        sums[group] = total
    return sums
