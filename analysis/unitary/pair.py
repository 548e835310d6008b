"""One pair on the lattice of a run, solved exactly. It has the errors of a very hot gas.

With 2m = T = 1, the interaction adds z²·Δ to log Z, where z = exp(βμ). Δ is a sum over the pair's
total momentum, and over the slices in which its two particles meet.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hpcfermi.model.job import Job

_WAVELENGTH = math.sqrt(4 * math.pi)


class Pair(NamedTuple):
    """Each over its value for the infinite unitary gas in the continuum."""

    # Δ per volume, which is the second virial coefficient less that of the free gas.
    virial: float
    # Its derivative by 1/a.
    contact: float


def pair(job: Job) -> Pair:
    """For a unitary job in those units."""
    slices, step = job.time.slices, job.time_step
    attraction, times = (
        math.expm1(-step * job.theory.on_site_coupling),
        step * np.arange(1, slices + 1),
    )
    side, spacing = job["fermions.sites"], job["fermions.spacing"]
    steps = np.add.outer(job.theory.basis.twist, np.arange(side))
    lines = (spacing * np.minimum(steps, side - steps)) ** 2
    # A free pair's weight to meet again after each number of slices, by its total momentum.
    along = [
        np.exp(-np.multiply.outer(times, e + scipy.linalg.circulant(e))).mean(2) for e in lines
    ]
    meetings = attraction * np.array(
        [functools.reduce(np.kron, axes) for axes in zip(*along, strict=True)]
    )
    # The same, with any number of meetings on the way.
    returns = np.ones((slices + 1, job.theory.sites))
    for count in range(1, slices + 1):
        returns[count] = (meetings[:count] * returns[count - 1 :: -1]).sum(axis=0)
    added = np.arange(1, slices + 1) @ (meetings * returns[-2::-1]).sum(axis=1)
    slope = (
        slices
        * attraction
        * job.theory.volume
        / job.theory.sites
        / (8 * math.pi * step)
        * returns[-1].sum()
    )
    states = 2 * job.theory.volume / _WAVELENGTH**3
    return Pair(added / states * math.sqrt(2), slope / states * math.pi / _WAVELENGTH)
