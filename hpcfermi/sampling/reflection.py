"""The proposal of `segment`: overrelaxation of a few slices under a quadratic action."""

import math

import numpy as np
import scipy.fft

from hpcfermi.fields.field import heat_bath
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# At most this much of a Gaussian value's offset is mirrored; with more, σ² would hardly change.
_GAUSSIAN_REFLECTION = 1.75
# How much of the offset is mirrored, over the kernel's largest eigenvalue. With less the softest
# mode diffuses. With more, the product of two values stays as it was, and so do observables.
_REFLECTION = 1.7


class Reflection:
    """The field's own distribution times exp(pull·σ + ½ σ·K·σ), on a segment of its slices.

    K has eigenvalues `kernel` on the whole field. Under a heat bath, a static mode with an
    eigenvalue near 1 diffuses. Moving each value to the far side of its mean carries it along.

    The sites of one slice are parted as in `Proposal`: with the equal-time part of K + c ≥ 0, they
    are independent given a Gaussian φ that has the mean (K + c)σ and the covariance K + c.
    """

    def __init__(self, theory: Theory, kernel: Array) -> None:
        self._theory = theory
        self._space = tuple(range(-len(theory.lattice), 0))
        self._whole = Convolution(kernel, theory.field_shape)
        equal_time = kernel.mean(axis=0)
        self._stiffness = -float(equal_time.min())
        self._deviation = np.sqrt(equal_time + self._stiffness)
        # K + c, by time difference and wave vector.
        self._lagged = scipy.fft.ifft(kernel + self._stiffness, axis=0)
        # Without a soft mode the heat bath is best: mirror images only alternate between ±σ.
        self._strength = float(np.clip(_REFLECTION * kernel.max(), 0, 0.95))

    def log_density(self, values: Array, pull: Array) -> float:
        """pull·σ + ½ σ·K·σ, for the segment's values with zeros elsewhere."""
        return float((values * (pull + self._whole.among(values) / 2)).sum())

    def draw(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """New values, by a step that is reversible under this distribution."""
        values, times, lattice = values.copy(), np.arange(len(values)), self._theory.lattice
        components = scipy.fft.rfftn(values, axes=self._space)
        # A pass in either direction is the reverse of the other, so their mixture is reversible.
        for t in times if rng.random() < 0.5 else times[::-1]:
            phi = (self._lagged[t - times] * components).sum(axis=0)
            phi += self._deviation * scipy.fft.rfftn(rng.standard_normal(lattice))
            values[t] = self._reflect(values[t], pull[t] + scipy.fft.irfftn(phi, lattice), rng)
            components[t] = scipy.fft.rfftn(values[t])
        return values

    def _reflect(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """A reversible step for independent sites, between a heat bath and a mirror image."""
        fresh = heat_bath(self._theory, rng, pull, self._stiffness)
        if self._theory.interaction.distribution == "ising":
            flips = 2 * values * pull < rng.standard_exponential(values.shape)
            mirrored = rng.random(values.shape) < self._strength
            return np.where(mirrored, np.where(flips, -values, values), fresh)
        mean, strength = pull / (1 + self._stiffness), min(self._strength, _GAUSSIAN_REFLECTION)
        return mean - strength * (values - mean) + math.sqrt(1 - strength**2) * (fresh - mean)
