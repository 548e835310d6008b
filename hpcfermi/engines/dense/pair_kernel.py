"""The compiled loops of `TableExchange`."""

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.compiling import compiled

# So many rows of one matrix stay in the cache while the other passes by.
_ROWS = 16


@compiled
def weigh_in_modes(
    matrix: Array,
    row_roots: Array,
    column_roots: Array,
    antipodes: Array | None,
    turn: complex,
    start: int,
    target: Array,
    place: int,
) -> None:
    """Write √(w_P w_Q)·X_PQ into target[P − start, Q, place].

    With `antipodes` it comes whole, in the real basis; `turn` is then i, or −i for a transpose.
    """
    for p in range(start, start + len(target)):
        for q in range(len(column_roots)):
            value = matrix[p, q] + 0j
            if antipodes is not None:
                r, s = antipodes[p], antipodes[q]
                value = (value + matrix[r, s] + turn * (matrix[p, s] - matrix[r, q])) / 2
            target[p - start, q, place] = row_roots[p] * column_roots[q] * value


@compiled
def real_sums(
    table: Array,
    pairs: Array,
    starts: Array,
    team: int,
    teams: int,
    start: int,
    left: Array,
    right: Array,
) -> Array:
    """For each transfer, Re Σ left[Q, Q']·right[P, P'] over its pairs (Q, P) and (Q', P').

    `table` gives the transfer of (Q, P), and `pairs` lists the (Q', P') by transfer from `starts`.
    `right` has some P from `start` on, which the teams take in turn. An entry of the matrices is
    two complex numbers, as four floats.
    """
    sums = np.zeros(len(starts) - 1)
    for first in range(team * _ROWS, len(right), teams * _ROWS):
        for q in range(len(table)):
            x = left[q]
            for p in range(first, min(first + _ROWS, len(right))):
                transfer = table[q, start + p]
                if transfer >= len(sums):
                    continue
                y = right[p]
                a = b = c = d = 0.0
                for index in range(np.uint64(starts[transfer]), np.uint64(starts[transfer + 1])):
                    i, j = pairs[index, 0], pairs[index, 1]
                    a += x[i, 0] * y[j, 0]
                    b += x[i, 1] * y[j, 1]
                    c += x[i, 2] * y[j, 2]
                    d += x[i, 3] * y[j, 3]
                sums[transfer] += a - b + c - d
    return sums
