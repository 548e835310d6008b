"""Pairs that are bound by far more than T, and are smaller than the room that each has.

The field holds each of them in one place. So a chain moves them only slowly, and seldom visits the
fields that carry their coherence over a distance.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.fields.dilute import binding_share, dilute_levels
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import grid, index_on_torus
from hpcfermi.theory.scheme import field_factor

# The E_B/T above which pairs hardly break.
_BOUND = 4.0
# A pair whose overlap with itself falls below this within its room is tight.
_APART = 0.5
# The E_B/T from which coherence needs so many measurements, and more as the pairs shrink.
_COHERENT, _MEASUREMENTS = 3.0, 300.0


class Pair(NamedTuple):
    """One pair at rest on the job's lattice and time step."""

    binding: float
    # ⟨ψ|ψ with one spin moved by r⟩, for r = 0, 1, … sites along an axis up to half the box.
    overlaps: Array

    def overlap(self, sites: float) -> float:
        """The same at any distance."""
        logs = np.log(np.maximum(self.overlaps, 1e-16))
        return math.exp(np.interp(sites, np.arange(len(logs)), logs))

    @property
    def reach(self) -> int:
        """About its radius, in sites."""
        return int(np.count_nonzero(self.overlaps > 0.3))


def bound_pair(job: Job) -> Pair | None:
    """That of an attraction between sites, if the field is real."""
    real = not isinstance(field_factor(job), complex)
    if not (job.attractive and real and job.structure.orthonormal_sites and min(job.lattice) > 1):
        return None
    if not (binding := 2 * binding_share(job)):
        return None
    modes, chances = job.geometry.modes, np.zeros(job.sites)
    free = 2 * job.time_step * (modes.energies - modes.energies.min())
    amplitudes = np.exp(-free / 2) / -np.expm1(-free - job.time_step * binding)
    chances[index_on_torus(modes.steps, job.lattice)] = amplitudes**2 / (amplitudes @ amplitudes)
    line = np.abs(scipy.fft.fft(chances.reshape(-1, job.lattice[-1]).sum(axis=0)))
    return Pair(binding, line[: len(line) // 2 + 1])


def tight_pair(job: Job) -> Pair | None:
    """The `bound_pair`, if it is tight."""
    pair = bound_pair(job) if min(job.numbers or [1]) else None
    if not pair or pair.binding <= _BOUND * job.time.temperature:
        return None
    filled = fermi_function(dilute_levels(job), job.time.temperature)
    count = min(job.numbers) if job.numbers else filled.sum()
    return pair if pair.overlap(room(job, count)) < _APART else None


def measurements_for_coherence(job: Job, pairs: float) -> float:
    """How many a run needs, for an observable that moves one of so many pairs to another place.

    Its estimate is large on fields that hold the pair in two places, and those are rare by a power
    of the pair's overlap over that distance. A run that has met none looks sound, and is far off.
    """
    pair = bound_pair(job) if pairs else None
    if not pair or pair.binding <= _COHERENT * job.time.temperature:
        return 1.0
    dim, energies = len(job.lattice), job.geometry.modes.energies
    wavelength = np.exp((energies.min() - energies) / job.time.temperature).mean() ** (-1 / dim)
    distance = math.sqrt(dim) * min(wavelength / math.sqrt(4 * math.pi), room(job, pairs) / 2)
    return _MEASUREMENTS / pair.overlap(distance) ** 4


def room(job: Job, pairs: float) -> float:
    """The distance between so many pairs, or between their holes, in sites."""
    return (job.sites / max(min(pairs, job.sites - pairs), 1)) ** (1 / len(job.lattice))


def spread_sites(lattice: tuple[int, ...], count: int, rng: np.random.Generator) -> list[int]:
    """So many sites, each as far as can be from those before it."""
    points, found = grid(lattice), []
    distances = math.prod(lattice) ** 2 + rng.random(len(points))
    for _ in range(count):
        found.append(int(distances.argmax()))
        steps = (points - points[found[-1]]) % lattice
        squares = (np.minimum(steps, lattice - steps) ** 2).sum(axis=1)
        distances = np.minimum(distances, squares + distances % 1)
    return found
