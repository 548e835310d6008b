"""What an estimator may ask of the Green functions of sampled fields.

An engine provides these. It must give the whole matrices, and may override anything else that it
can answer without forming them. Pairs are (up, down), for particles of both species.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.currents import Current
from hpcfermi.theory.vertex import build_vertex


class Exchange(NamedTuple):
    """The like part of ⟨ρ_k(t) ρ_−k(0)⟩ for each k, which the spin's correlation shares."""

    # At t = 0, for every k of the field. None where a site has rank one, and its density tells.
    at_zero: Array | None
    # Over t by the trapezoidal rule, for the job's `wave_vectors`.
    summed: Array


class Sample(abc.ABC):
    """Equal-time quantities at one or more origins of time, which are the first axis of each array.

    Each is computed when an estimator first asks for it, and is the same on all ranks.
    """

    # At the level `all`, whose one origin is t = 0: each `Term` by t = 0 … slices.
    over_time: Mapping["Term", Array]
    # Only with the full vertex.
    exchange: Exchange
    # At fixed numbers Wick's theorem holds only between the spins. This draws a sample for which it
    # holds fully, with a factor f: (1 − f)·this estimate + f·that one has the right mean.
    draw_term: Callable[[], tuple["Sample", complex]] | None = None

    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    @abc.abstractmethod
    def greens(self) -> tuple[Array, Array]:
        """The whole matrices ⟨c_P c†_Q⟩. Shape (origins, modes, modes)."""

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        """⟨c†_P c_P⟩. Shape (origins, modes)."""
        up, down = (1 - np.einsum("opp->op", green) for green in self.greens)
        return up, down

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        """⟨c† φ_x c⟩. Shape (origins, sites)."""
        up, down = map(self._densities, self.greens)
        return up, down

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        """The same next to the interaction, which is half a free step earlier."""
        halves = np.exp(self.job.time_step * self.job.geometry.modes.spin_energies / 2)
        up, down = (h[:, None] * g / h for h, g in zip(halves, self.greens, strict=True))
        return self._densities(up), self._densities(down)

    def _densities(self, stack: Array) -> Array:
        vertex, unit = build_vertex(self.job, slice(None), real=False), np.eye(self.job.modes)
        return np.array([vertex.traces(unit - green).ravel() for green in stack])

    @cached_property
    def number_variance(self) -> Array:
        """Σ_species tr G(1 − G): the variance on one field of N↑ + N↓, and also of N↑ − N↓."""
        return self._overlaps(self.greens)

    @cached_property
    def transverse_spin(self) -> Array:
        """tr G↑(1 − G↓) + tr G↓(1 − G↑), which is ⟨(2S_x)²⟩."""
        return self._overlaps(self.greens[::-1])

    @cached_property
    def like_exchange(self) -> Array:
        """What ⟨ρ_k ρ_−k⟩ has beyond the product of two densities. Shape (origins, *wave vectors).

        This and the next are the mean of k and −k.
        """
        raise self._lacks('run.measure = "structure"')

    @cached_property
    def pair_correlation(self) -> Array:
        """⟨Δ_k† Δ_k⟩, with Δ_k = Σ c_Q↓ c_P↑ over P + Q = k. Shape (origins, *wave vectors)."""
        raise self._lacks('run.measure = "structure"')

    def factors(self) -> list[tuple[Array, Array]]:
        """For each spin, A and B with 1 − `greens` = A·B†. Shape (origins, modes, any rank)."""
        unit = np.eye(self.job.modes, dtype=complex)
        return [(unit - green, np.broadcast_to(unit, green.shape)) for green in self.greens]

    def counts(self) -> list[Counts]:
        """At its one origin, for each spin, or for one if they are alike."""
        raise self._lacks("ensemble.particles")

    def projected(self, mixtures: Sequence[Mixture]) -> "Sample":
        """The sample of these sums over fugacities, one for each of `counts` or for each spin."""
        raise self._lacks("ensemble.particles")

    def _lacks(self, what: str) -> InputError:
        return InputError(f'run.engine: "{self.job.engine}" cannot give {what}; use "auto"')

    def _overlaps(self, partners: tuple[Array, ...]) -> Array:
        pairs = zip(self.greens, partners, strict=True)
        return np.sum([np.einsum("opp->o", g) - np.einsum("opq,oqp->o", g, h) for g, h in pairs], 0)


class TwoTimes(Protocol):
    """One field's Green functions between the time 0 and a later time t."""

    # The equal-time quantities at t.
    sample: Sample

    def propagators(self) -> list[tuple[Array, Array]]:
        """For each spin, the whole matrices ⟨c_P(t) c†_Q(0)⟩ and −⟨c†_Q(t) c_P(0)⟩."""

    def diagonal(self) -> Array:
        """⟨c_P(t) c†_P(0)⟩, the mean of the spins. Shape (modes,)."""

    def pair(self) -> complex:
        """⟨Δ(t) Δ†(0)⟩, with Δ = Σ c_−P↓ c_P↑. The modes need antipodes."""

    def current(self, operator: Current) -> tuple[complex, complex]:
        """⟨J(t)⟩, and the part of ⟨J(t) J(0)⟩ in which a particle propagates between the times."""


# What an observable of the level `all` takes from each time.
Term: TypeAlias = Callable[[TwoTimes], Any]


class MirrorImage(Sample):
    """The same sample with particles and holes exchanged, where that is a symmetry of the theory.

    An estimator has the same mean on both, and their average loses the noise that is odd.
    """

    def __init__(self, original: Sample) -> None:
        super().__init__(original.job)
        self._original, structure = original, original.job.structure
        assert structure.mirror is not None and structure.antipodes is not None
        self._partners = structure.mirror[structure.antipodes]

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        partners, unit = self._partners, np.eye(len(self._partners))
        up, down = (unit - g[:, partners, partners[:, None]] for g in self._original.greens)
        return up, down

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        up, down = (1 - own[:, self._partners] for own in self._original.occupations)
        return up, down

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        up, down = (1 - own for own in self._original.site_densities)
        return up, down

    @cached_property
    def number_variance(self) -> Array:
        return self._original.number_variance
