"""How long a projection on the ground state is, and where along it the chains measure.

The weight is ⟨Φ|Π slices|Φ⟩, with Φ a trial state. At a distance t from either end, what Φ holds of
a state that lies Δ above the lowest has fallen as exp(−Δt). Results come from the middle half. Two
places nearer the ends show how much is left there.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array

# The default length, times the `slowest_energy`.
GAPS, GAPS_WITH_SIGNS = 12.0, 7.0
# What the names of series begin with: far from the middle, nearer to it, and in it.
ZONES = "outer_", "inner_", ""
# That of series which are also measured on all the slices of the middle, and then read from there.
EVERY_SLICE = "every_slice_"
# The series that sets the trial state beside its rivals; see `trial_state.py`.
RIVALS = "rival_states"
# By dimension, half of the states within 2π/L of a Fermi surface, over N^(1 − 1/d).
_LAYER = {1: 1.0, 2: 1.8, 3: 2.4}


def layer_size(count: int, dim: int) -> int:
    """How many levels on either side of the Fermi level make the lowest excitations."""
    return math.ceil(_LAYER[dim] * max(count, 1) ** (1 - 1 / dim))


def slowest_energy(levels: Array, count: int, dim: int) -> float:
    """About that of the longest sound wave, for so many particles of one spin on these levels.

    It is infinite if they have no other state to go to.
    """
    rising = np.sort(levels)
    for reach in range(layer_size(count, dim), len(levels) + 3 * count) if count else ():
        low, high = max(count - reach, 0), min(count - 1 + reach, len(levels) - 1)
        # Within a partly filled multiplet, or a slightly split one, the next levels count.
        if count < len(levels) and rising[high] - rising[low] > _mean_gap(rising, count, reach) / 4:
            return 0.6 * float(rising[high] - rising[low])
    return math.inf


def _mean_gap(rising: Array, count: int, reach: int) -> float:
    """The width of so many levels, going by three times as many."""
    low, high = max(count - 3 * reach - 2, 0), min(count + 3 * reach + 1, len(rising) - 1)
    return max((rising[high] - rising[low]) / 3, 1e-9 * (rising[-1] - rising[0]))


class Places(NamedTuple):
    """The slices after which each of the `ZONES` is measured."""

    outer: tuple[int, int]
    inner: tuple[int, int]
    middle: range

    @classmethod
    def of(cls, slices: int) -> "Places":
        outer, inner = max(slices // 12, 1), max(slices // 6, 2)
        edge = max(slices // 4, inner + 1)
        ends = [(distance - 1, slices - distance - 1) for distance in (outer, inner)]
        return cls(ends[0], ends[1], range(edge - 1, slices - edge))


def remainders(slices: int, decay: float) -> Array:
    """In each zone, what is left of a state that falls by exp(−decay) over the whole length."""
    shares = [(np.array(own) + 1) / slices for own in Places.of(slices)]
    return np.array([np.mean(np.exp(-decay * own) + np.exp(-decay * (1 - own))) for own in shares])
