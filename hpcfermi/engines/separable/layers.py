"""A free step that does not separate, but is the same in every layer of the lattice.

A real Fourier transform across the layers then leaves one block for each wave number. That takes
2N₁ + 2n/N₁ operations for an entry of a bundle, in place of n.
"""

import itertools
from collections.abc import Callable

import numpy as np

from hpcfermi.support.arrays import Array


def _real_waves(side: int, twist: float) -> Array:
    """Orthonormal rows, each cosine before its sine. An odd number is made even by a row of 0."""
    numbers = np.arange((side + 2) // 2) + twist
    angles = 2 * np.pi * np.outer(numbers[2 * numbers <= side], np.arange(side)) / side
    rows = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    lengths = np.linalg.norm(rows, axis=2)
    paired = lengths[:, 1] > 1e-6
    rows /= np.maximum(lengths, 1e-6)[..., None]
    return np.vstack([*rows[paired], rows[~paired, 0], np.zeros((side % 2, side))])


def in_layers(matrix: Array, side: int) -> Callable[[Array], Array] | None:
    """What applies a real matrix on a lattice of so many layers; None if they differ."""
    width = len(matrix) // side
    if min(side, width) < 4:
        return None
    for twist, count in itertools.product((0.0, 0.5), (1, 2)):
        waves = _real_waves(side, twist)
        half = (waves @ matrix.reshape(side, -1)).reshape(-1, side, width)
        groups, size = len(waves) // count, count * width
        turned = (waves @ half).reshape(groups, size, groups, size)
        blocks = np.einsum("gigj->gij", turned).copy()
        np.einsum("gigj->gij", turned)[...] = 0
        if np.abs(turned).max() <= 1e-13 * np.abs(blocks).max():
            return _Layers(waves, blocks)
    return None


class _Layers:
    def __init__(self, waves: Array, blocks: Array) -> None:
        self._waves, self._back, self._blocks = waves, waves.T.copy(), blocks

    def __call__(self, bundle: Array) -> Array:
        turned = self._waves @ bundle.reshape(len(self._back), -1)
        moved = self._blocks @ turned.reshape(*self._blocks.shape[:2], -1)
        return (self._back @ moved.reshape(turned.shape)).reshape(bundle.shape)
