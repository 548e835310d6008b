"""Pairs that are bound by far more than T, and are smaller than the room that each has.

The field holds each of them in one place. So a chain moves them only slowly, and seldom visits the
fields that carry their coherence over a distance.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.fields.dilute import binding_share, dilute_levels, free_levels, pair_levels
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.theory import Theory

# The E_B/T above which pairs hardly break.
_BOUND = 4.0
# A pair whose overlap with itself falls below this within its room is tight.
_APART = 0.5
# The E_B/T from which coherence needs so many measurements, and more as the pairs shrink.
_COHERENT, _MEASUREMENTS = 3.0, 300.0
# A cloud ends at this share of its largest density.
_EDGE = 0.2


class Pair(NamedTuple):
    """One pair at rest on the theory's lattice and time step."""

    binding: float
    # ⟨ψ|ψ with one spin moved by r⟩, for r = 0, 1, … cells along an axis up to half the box.
    overlaps: Array

    def overlap(self, sites: float) -> float:
        """The same at any distance."""
        logs = np.log(np.maximum(self.overlaps, 1e-16))
        return math.exp(np.interp(sites, np.arange(len(logs)), logs))

    @property
    def reach(self) -> int:
        """About its radius, in cells."""
        return int(np.count_nonzero(self.overlaps > 0.3))


def bound_pair(theory: Theory) -> Pair | None:
    """That of an attraction between sites, if the field is real."""
    real = not isinstance(theory.factor, complex)
    if not (
        theory.attractive and real and theory.basis.orthonormal_sites and min(theory.lattice) > 1
    ):
        return None
    if not (binding := 2 * binding_share(theory)):
        return None
    free, box = theory.time_step * pair_levels(theory), theory.box
    amplitudes = np.exp(-free / 2) / -np.expm1(-free - theory.time_step * binding)
    chances, kinetic = amplitudes**2 / (amplitudes @ amplitudes), theory.one_body[0].kinetic
    if (matrix := kinetic.function(chances)).ndim == 2:
        chances = Sites(box, theory.basis.momenta).mode_diagonal(matrix[None], slice(None))[0]
    along = np.bincount(theory.basis.steps[:, -1] % box.cells[-1], chances.real, box.cells[-1])
    line = np.abs(scipy.fft.fft(along))
    return Pair(binding, line[: len(line) // 2 + 1])


def tight_pair(theory: Theory) -> Pair | None:
    """The `bound_pair`, if it is tight."""
    pair = bound_pair(theory) if min(theory.numbers or [1]) else None
    if not pair or pair.binding <= _BOUND * theory.time.resolution:
        return None
    filled = fermi_function(dilute_levels(theory), theory.time.resolution)
    count = min(theory.numbers) if theory.numbers else filled.sum()
    return pair if pair.overlap(room(theory, count)) < _APART else None


def measurements_for_coherence(theory: Theory, pairs: float) -> float:
    """How many a run needs, for an observable that moves one of so many pairs to another place.

    Its estimate is large on fields that hold the pair in two places, and those are rare by a power
    of the pair's overlap over that distance. A run that has met none looks sound, and is far off.
    """
    pair = bound_pair(theory) if pairs else None
    if not pair or pair.binding <= _COHERENT * theory.time.resolution:
        return 1.0
    dim, energies = theory.dim, pair_levels(theory) / 2
    cells = theory.box.per_cell * np.exp(-energies / theory.time.resolution).mean()
    wavelength = cells ** (-1 / dim)
    distance = math.sqrt(dim) * min(wavelength / math.sqrt(4 * math.pi), room(theory, pairs) / 2)
    return _MEASUREMENTS / pair.overlap(distance) ** 4


def _cloud(theory: Theory) -> Array:
    """Which sites hold the gas: all, unless a potential leaves some nearly empty."""
    if theory.structure.is_uniform:
        return np.ones(theory.sites, dtype=bool)
    levels = theory.energies[0]
    top = free_levels(theory)[0] if theory.numbers else theory.on_site_coupling / 2
    filled = np.exp(-np.logaddexp(0, (levels - max(top, levels.min())) / theory.time.resolution))
    profile = theory.one_body[0].profile(filled)
    return profile >= _EDGE * profile.max()


def room(theory: Theory, pairs: float) -> float:
    """The distance between so many pairs, or between their holes, in cells."""
    sites = np.count_nonzero(_cloud(theory))
    return (sites / theory.box.per_cell / max(min(pairs, sites - pairs), 1)) ** (1 / theory.dim)


def spread_sites(theory: Theory, count: int, rng: np.random.Generator) -> list[int]:
    """So many sites of the cloud, each as far as can be from those before it."""
    lattice, found = theory.lattice, []
    points, cloud = grid(lattice), _cloud(theory)
    distances = theory.sites**2 + rng.random(len(points))
    for _ in range(count):
        # A site that is taken has a distance below 1.
        left = cloud & (distances >= 1)
        found.append(int((distances * (left if left.any() else 1)).argmax()))
        steps = (points - points[found[-1]]) % lattice
        squares = (np.minimum(steps, lattice - steps) ** 2).sum(axis=1)
        distances = np.minimum(distances, squares + distances % 1)
    return found
