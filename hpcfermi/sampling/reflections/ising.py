"""The proposal of `segment` for an Ising field, which goes through the slices and their sites."""

import numpy as np
import scipy.fft

from hpcfermi.fields.field import heat_bath
from hpcfermi.sampling.moves import metropolis
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.sampling.reflections.base import Reflection
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# Subsets of sites in a slice, each tested against the action among its own sites.
_SUBSETS = 4


class IsingReflection(Reflection):
    """Each value is flipped where its pull allows, or else drawn afresh."""

    def __init__(self, theory: Theory, kernel: Array) -> None:
        super().__init__(theory, kernel)
        self._equal_time = Convolution(kernel.mean(axis=0), theory.lattice)
        self._on_site = float(scipy.fft.irfftn(self._lagged[0], theory.lattice).flat[0])
        # Only the other slices pull through this.
        self._lagged[0] = 0

    def draw(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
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
        return self._equal_time(values) - self._on_site * values

    def _reflect(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """A reversible step for independent sites, between a heat bath and a mirror image."""
        fresh = heat_bath(self._theory, rng, pull)
        flips = 2 * values * pull < rng.standard_exponential(values.shape)
        mirrored = rng.random(values.shape) < self._strength
        return np.where(mirrored, np.where(flips, -values, values), fresh)
