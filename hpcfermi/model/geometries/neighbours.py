"""The nearest, second-nearest and further neighbours of an infinite lattice."""

import itertools

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.box import grid
from hpcfermi.theory.hopping import Bond

# Distances that differ by less than this share are one, since users round √3/2.
_SAME = 5e-4
# Those that differ by less than this may be either.
_DISTINCT = 1e-2


def bonds_by_distance(vectors: Array, positions: Array, count: int) -> list[list[Bond]]:
    """For each of so many distances, from the shortest: the bonds of one cell, each once."""
    dim, pairs = len(vectors), grid((len(positions),) * 2)
    within = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    # No step of one cell along an axis is shorter than this.
    height = 1 / np.linalg.norm(np.linalg.inv(vectors), axis=0).max()
    for reach in itertools.count(1):
        cells = grid((2 * reach + 1,) * dim) - reach
        lengths = np.linalg.norm((cells @ vectors)[:, None] + within, axis=2)
        # Of a bond and its reverse, the one that comes later in this order.
        order = np.arange(len(cells))[:, None] - len(cells) // 2
        lengths[(order < 0) | ((order == 0) & (pairs[:, 1] <= pairs[:, 0]))] = np.inf
        distances = np.unique(lengths[np.isfinite(lengths)])
        firsts = distances[np.append(True, np.diff(distances) > _SAME * distances[1:])]
        certain = (reach + 1) * height - np.linalg.norm(within, axis=1).max()
        if len(firsts) > count and firsts[count - 1] * (1 + _DISTINCT) < certain:
            break
    if firsts[0] < _SAME * height:
        raise InputError("fermions.lattice: two sites lie in one place; list the bonds yourself")
    if (close := np.diff(firsts[: count + 1]) < _DISTINCT * firsts[:count]).any():
        near, far = firsts[close.argmax() :][:2]
        raise InputError(
            f"fermions.lattice: neighbours lie {near:.5g} and {far:.5g} apart, which may be meant "
            "as one distance; give the vectors and positions more digits, or list the bonds"
        )
    orders = np.searchsorted(firsts, lengths, side="right") - 1
    return [
        [
            Bond(int(pairs[j, 0]), int(pairs[j, 1]), tuple(cells[i].tolist()), 1.0)
            for i, j in np.argwhere(orders == n)
        ]
        for n in range(count)
    ]
