"""The equal-time sample of the low-rank engine, read from the factors of ρ = R·inverse·Lᵀ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcfermi.engines.dense.fugacity import counts_of, kernels
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.low_rank.exchange import exchange_traces
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.engines.low_rank.window import Window
from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.model.job import Job
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array


@dataclass(frozen=True)
class Density:
    """One spin's ρ just after the field of a slice. It must be read before its window moves on."""

    species: Species
    right: Array
    inverse: Array
    left: Array
    closure: Array

    @classmethod
    def of(cls, window: Window) -> "Density":
        return cls(window.species, window.right, window.inverse, window.left, window.closure)

    @cached_property
    def green(self) -> Array:
        """Within the directions that are kept."""
        return self.inverse @ self.closure

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """P and L, with ρ = P·Lᵀ."""
        return self.right @ self.inverse, self.left

    @cached_property
    def mid_step(self) -> tuple[Array, Array]:
        """The same half a free step later, which is where the other engines measure."""
        (ahead, back), (right, left) = self.species.half_steps, self.factors
        return ahead(right), back(left)

    def inverses(self, mixture: Mixture) -> tuple[Array, Array]:
        """What a mixture makes of `inverse`: without the fugacity that U gains, and with it."""
        plain, raised = kernels(LapackAlgebra(len(self.green)), self.green, mixture)
        return plain @ self.inverse, raised @ self.inverse


def _pair(values: Sequence[Array]) -> tuple[Array, Array]:
    """Up and down at the one origin, from the spins that are computed."""
    return values[0][None], values[-1][None]


class LowRankSample(Sample):
    """At one origin of time."""

    def __init__(self, job: Job, spins: Sequence[Density]) -> None:
        super().__init__(job)
        self.spins = spins

    def factors(self) -> list[tuple[Array, Array]]:
        found = [[own.species.waves.in_modes(b)[None] for b in own.mid_step] for own in self.spins]
        return [(right, left) for right, left in (found[0], found[-1])]

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        unit = np.eye(self.job.modes)
        up, down = (unit - right @ left.conj().swapaxes(1, 2) for right, left in self.factors())
        return up, down

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        return _pair([own.species.waves.diagonal(*own.factors) for own in self.spins])

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *own.mid_step) for own in self.spins])

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *own.factors) for own in self.spins])

    @cached_property
    def number_variance(self) -> Array:
        greens = (own.green for own in self.spins)
        up, down = _pair([np.trace(g) - np.einsum("jk,kj->", g, g) for g in greens])
        return up + down

    @cached_property
    def transverse_spin(self) -> Array:
        (up, up_left), (down, down_left) = self.spins[0].factors, self.spins[-1].factors
        overlap = np.einsum("jk,kj->", down_left.T @ up, up_left.T @ down)
        return np.sum(self.interacting_densities, axis=(0, 2)) - 2 * overlap

    @cached_property
    def like_exchange(self) -> Array:
        up, down = _pair([exchange_traces(self.job, s.mid_step, s.mid_step) for s in self.spins])
        return np.sum(self.interacting_densities) - up - down

    @cached_property
    def pair_correlation(self) -> Array:
        up, down = self.spins[0].mid_step, self.spins[-1].mid_step
        return exchange_traces(self.job, up, down[::-1])[None]

    def counts(self) -> list[Counts]:
        return [counts_of(LapackAlgebra(len(own.green)), own.green) for own in self.spins]

    def projected(self, mixtures: Sequence[Mixture]) -> "LowRankSample":
        pairs = zip((self.spins[0], self.spins[-1]), mixtures, strict=False)
        return LowRankSample(self.job, [replace(s, inverse=s.inverses(m)[1]) for s, m in pairs])
