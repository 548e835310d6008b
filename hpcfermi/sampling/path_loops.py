"""The compiled loops over paths x(t) that stay on their site or hop to a neighbour in each step.

A path weighs Π_t weights[t, x(t)], times `hop` for each hop. `neighbours[x]` lists those of x.
"""

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.compiling import compiled


@compiled
def sum_paths(weights: Array, neighbours: Array, hop: float) -> tuple[Array, float]:
    """The share of the paths up to each time that end on each site, and log of the sum of all."""
    ends, log_sum = weights.copy(), 0.0
    for t in range(len(ends)):
        for site in range(ends.shape[1] if t else 0):
            arriving = ends[t - 1, site]
            for index in range(neighbours.shape[1]):
                arriving += hop * ends[t - 1, neighbours[site, index]]
            ends[t, site] *= arriving
        total = ends[t].sum()
        ends[t] /= total
        log_sum += np.log(total)
    return ends, log_sum


@compiled
def draw_path(ends: Array, neighbours: Array, hop: float, uniforms: Array) -> Array:
    """A path in proportion to its weight, drawn backward in time from what `sum_paths` gave."""
    path, steps = np.empty(len(ends), dtype=np.intp), np.ones(ends.shape[1])
    for t in range(len(ends) - 1, -1, -1):
        sums = np.cumsum(ends[t] * steps)
        path[t] = site = np.searchsorted(sums, (1 - uniforms[t]) * sums[-1])
        steps[:] = 0
        steps[site] = 1
        for neighbour in neighbours[site]:
            steps[neighbour] += hop
    return path
