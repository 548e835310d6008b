"""The proposal of `segment`: overrelaxation of a few slices under a quadratic action."""

import math

import numpy as np
import scipy.fft

from hpcfermi.fields.field import heat_bath
from hpcfermi.sampling.moves import metropolis
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# At most this much of a Gaussian value's offset is mirrored; with more, σ² would hardly change.
_GAUSSIAN_REFLECTION = 0.75
# Subsets of sites in a slice, each tested against the action among its own sites.
_SUBSETS = 4


class Reflection:
    """The field's own distribution times exp(pull·σ + ½ σ·K·σ), on a segment of its slices.

    K has eigenvalues `kernel` on the whole field. Under a heat bath, a static mode with an
    eigenvalue near 1 diffuses. Moving each value to the far side of its mean carries it along.
    """

    def __init__(self, theory: Theory, kernel: Array) -> None:
        self._theory = theory
        self._space = tuple(range(-len(theory.lattice), 0))
        self._whole = Convolution(kernel, theory.field_shape)
        # K by time difference and wave vector, less its equal-time part.
        self._lagged = scipy.fft.ifft(kernel, axis=0)
        self._equal_time = Convolution(kernel.mean(axis=0), theory.lattice)
        self._stiffness = -float(scipy.fft.irfftn(self._lagged[0], theory.lattice).flat[0])
        self._lagged[0] = 0
        # Without a soft mode the heat bath is best: mirror images only alternate between ±σ.
        self._strength = float(np.clip(1.2 * kernel.max(), 0, 0.95))

    def log_density(self, values: Array, pull: Array) -> float:
        """pull·σ + ½ σ·K·σ, for the segment's values with zeros elsewhere."""
        return float((values * (pull + self._whole.among(values) / 2)).sum())

    def draw(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """New values, by a step that is reversible under this distribution."""
        values, times = values.copy(), np.arange(len(values))
        components = scipy.fft.rfftn(values, axes=self._space)
        # A pass in either direction is the reverse of the other, so their mixture is reversible.
        for t in times if rng.random() < 0.5 else times[::-1]:
            others = (self._lagged[t - times] * components).sum(axis=0)
            total = pull[t] + scipy.fft.irfftn(others, self._theory.lattice)
            values[t] = self._draw_slice(values[t], total, rng)
            components[t] = scipy.fft.rfftn(values[t])
        return values

    def _draw_slice(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """New values on one slice, where `pull` includes that of the other slices."""
        # With independent labels, the subsets are as likely to come in the opposite order.
        labels = rng.integers(_SUBSETS, size=values.size)
        for label in np.unique(labels):
            subset = np.flatnonzero(labels == label)
            rest = values.copy()
            rest.put(subset, 0)
            total = (pull + self._between_sites(rest)).take(subset)
            offer = values.copy()
            offer.put(subset, self._reflect(values.take(subset), total, rng))
            change = (offer - values) * self._between_sites(offer + values - 2 * rest)
            if metropolis(float(change.sum()) / 2, rng)[0]:
                values = offer
        return values

    def _between_sites(self, values: Array) -> Array:
        """The equal-time part of K·σ, less each site's own share."""
        return self._equal_time(values) + self._stiffness * values

    def _reflect(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """A reversible step for independent sites, between a heat bath and a mirror image."""
        fresh = heat_bath(self._theory, rng, pull, self._stiffness)
        if self._theory.interaction.distribution == "ising":
            flips = 2 * values * pull < rng.standard_exponential(values.shape)
            mirrored = rng.random(values.shape) < self._strength
            return np.where(mirrored, np.where(flips, -values, values), fresh)
        mean, strength = pull / (1 + self._stiffness), min(self._strength, _GAUSSIAN_REFLECTION)
        return mean - strength * (values - mean) + math.sqrt(1 - strength**2) * (fresh - mean)
