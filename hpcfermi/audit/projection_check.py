"""The chance of a fixed number of particles on one field, against its definition.

Nothing here may come from the circles of `fields/fixed_numbers.py`, which are what is being tested.
"""

import math

import numpy as np

from hpcfermi.fields.fixed_numbers import Counts


def chance_error(counts: Counts, number: int, claimed: complex, modes: int) -> float:
    """The error of a claimed chance, relative to the largest of it and its two neighbours.

    The chances are the coefficients of det(G + z(1 − G)). They are taken from about twice as many
    fugacities as a chain takes, and from others.
    """
    spread = 4 * abs(number - counts.mean) + 20 * math.sqrt(abs(counts.variance)) + 20
    size = min(math.ceil(spread), modes + 3)
    points = np.exp(2j * np.pi * (np.arange(size) + 0.3) / size)
    values = np.exp([counts.log_generating(z) for z in points])
    chances = values @ points[:, None] ** (np.array([1, 0, -1]) - number) / size
    return float(abs(chances[1] - claimed) / np.abs(chances).max())
