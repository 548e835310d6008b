"""What an estimator may ask of the Green functions of sampled fields.

An engine provides these. It must give the whole matrices, and may override anything else that it
can answer without forming them. Pairs are (up, down), for particles of both species.
"""

import abc
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.currents import Currents
from hpcfermi.theory.one_body import as_matrix
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.theory import Theory


class Exchange(NamedTuple):
    """The like part of ⟨ρ_k(t) ρ_−k(0)⟩ for each k, which the spin's correlation shares."""

    # At t = 0, for every k of the field. None where a site has rank one, and its density tells.
    at_zero: Array | None
    # For t = 0 … slices and the theory's `wave_vectors`.
    by_time: Array


class Sample(abc.ABC):
    """Equal-time quantities at one or more origins of time, which are the first axis of each array.

    Each is computed when an estimator first asks for it, and is the same on all ranks.
    """

    # From `Engine.displaced`, whose one origin is t = 0: each `Term` by t = 0 … slices.
    over_time: dict["Term", Array]
    # The times that the averaged ones among those start from.
    origins: Sequence[int] = (0,)
    # Only with the full vertex.
    exchange: Exchange
    # At fixed numbers Wick's theorem holds only between the spins. This draws a sample for which it
    # holds fully, with a factor f: (1 − f)·this estimate + f·that one has the right mean.
    draw_term: Callable[[], tuple["Sample", complex]] | None = None

    # In a projection, which of its `ZONES` it was taken in.
    zone = ""

    def __init__(self, theory: Theory) -> None:
        self.theory = theory

    @cached_property
    @abc.abstractmethod
    def matrices(self) -> tuple[Array, Array]:
        """The whole matrices ⟨c c†⟩ in the theory's basis. Shape (origins, modes, modes)."""

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        """The same between the modes, ⟨c_P c†_Q⟩."""
        in_modes = self.theory.basis.in_modes
        up, down = (np.array([in_modes(g, False) for g in own]) for own in self.matrices)
        return up, down

    @cached_property
    def site_greens(self) -> tuple[Array, Array]:
        """The same between the sites, if the modes fill the zone."""
        if not self.theory.is_diagonal:
            return self.matrices
        turn = Sites(self.theory.box, self.theory.basis.momenta).from_modes
        up, down = (np.array([turn(turn(g.conj().T).conj().T) for g in own]) for own in self.greens)
        return up, down

    @cached_property
    def bare_energy(self) -> Array:
        """That of the bare one-body operators of both spins. Shape (origins,)."""
        if not self.theory.is_diagonal:
            return self._bare_energy_on_sites()
        pairs = zip(self.occupations, self.theory.one_body, strict=True)
        return np.sum([filled @ own.bare_levels for filled, own in pairs], axis=0)

    def _bare_energy_on_sites(self) -> Array:
        pairs = zip(self.matrices, (own.between_sites for own in self.theory.one_body), strict=True)
        return np.sum(
            [h.diagonal().sum() - (g * h.T.toarray()).sum(axis=(1, 2)) for g, h in pairs], axis=0
        )

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        """⟨c†_P c_P⟩. Shape (origins, modes)."""
        up, down = (1 - np.einsum("opp->op", green) for green in self.greens)
        return up, down

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        """⟨c† φ_x c⟩. Shape (origins, sites)."""
        up, down = map(self._densities, self.matrices)
        return up, down

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        """The same next to the interaction, which is half a free step earlier."""
        found = []
        for own, greens in zip(self.theory.one_body, self.matrices, strict=True):
            half = np.exp(self.theory.time_step * own.levels / 2)
            back, ahead = (as_matrix(own.function(values)) for values in (half, 1 / half))
            found.append(self._densities(back @ greens @ ahead))
        return found[0], found[1]

    @cached_property
    def double_occupancy(self) -> Array:
        """⟨n↑n↓⟩ on a site; next to the interaction, if that is matched at the time step."""
        matched = self.theory.interaction.step_match
        up, down = self.interacting_densities if matched else self.site_densities
        return (up * down).mean(axis=1)

    def _densities(self, stack: Array) -> Array:
        vertex, unit = self.theory.basis.vertex(slice(None), False), np.eye(self.theory.modes)
        return np.array([vertex.traces(unit - green).ravel() for green in stack])

    @cached_property
    def number_variance(self) -> Array:
        """Σ_species tr G(1 − G): the variance on one field of N↑ + N↓, and also of N↑ − N↓."""
        return self._overlaps(self.matrices)

    @cached_property
    def transverse_spin(self) -> Array:
        """tr G↑(1 − G↓) + tr G↓(1 − G↑), which is ⟨(2S_x)²⟩."""
        return self._overlaps(self.matrices[::-1])

    @cached_property
    def like_exchange(self) -> Array:
        """What ⟨ρ_k ρ_−k⟩ has beyond the product of two densities.

        This and the next have, for each origin, the shape of `Box.correlation`. With the symmetry
        of time reversal they are the mean of that and its `Box.swapped`.
        """
        raise self._lacks('run.measure = "structure"')

    def pair_correlation(self, form: str | None) -> Array:
        """⟨Δ_k† Δ_k⟩, for pairs on a site or of one of the theory's `pair_forms`."""
        raise self._lacks('run.measure = "structure"')

    def factors(self) -> list[tuple[Array, Array]]:
        """For each spin, A and B with 1 − `greens` = A·B†. Shape (origins, modes, any rank)."""
        unit = np.eye(self.theory.modes, dtype=complex)
        return [(unit - green, np.broadcast_to(unit, green.shape)) for green in self.greens]

    def counts(self) -> list[Counts]:
        """At its one origin, for each spin, or for one if they are alike."""
        raise self._lacks("ensemble.particles")

    def projected(self, mixtures: Sequence[Mixture]) -> "Sample":
        """The sample of these sums over fugacities, one for each of `counts` or for each spin."""
        raise self._lacks("ensemble.particles")

    def _lacks(self, what: str) -> InputError:
        return InputError(f'run.engine: this one cannot give {what}; use "auto"')

    def _overlaps(self, partners: tuple[Array, ...]) -> Array:
        pairs = zip(self.matrices, partners, strict=True)
        return np.sum([np.einsum("opp->o", g) - np.einsum("opq,oqp->o", g, h) for g, h in pairs], 0)


class TwoTimes(Protocol):
    """One field's Green functions between an origin, called 0, and some later times t.

    Those times are the first axis of every array.
    """

    @property
    def sample(self) -> Sample:
        """The equal-time quantities at t. Only the first origin has this and `means`."""

    def means(self, currents: Currents) -> Array:
        """⟨J(t)⟩. Shape (times, spins, operators)."""

    def propagators(self) -> Array:
        """⟨c_P(t) c†_Q(0)⟩ and −⟨c†_Q(t) c_P(0)⟩. Shape (times, spins, 2, modes, modes)."""

    def diagonals(self) -> Array:
        """Those at P = Q. Shape (times, spins, 2, modes)."""

    def pair(self, form: str | None = None) -> Array:
        """⟨Δ(t) Δ†(0)⟩, with Δ the sum of the pairs on the sites, or of those of a form."""

    def exchange(self, currents: Currents) -> Array:
        """The part of ⟨J(t) J(0)⟩ in which a particle passes between the times, for each J."""


# What an observable of the level `all` takes from some times, which are its first axis.
Term: TypeAlias = Callable[[TwoTimes], Array]


class Wanted(NamedTuple):
    """What to measure between two times."""

    # From the origin 0 alone. Without any, the sample has no `exchange`.
    terms: Collection[Term] = ()
    # As the mean over up to so many `origins`, spaced evenly.
    averaged: Collection[Term] = ()
    origins: int = 1


class MirrorImage(Sample):
    """The same sample with particles and holes exchanged, where that is a symmetry of the theory.

    An estimator has the same mean on both, and their average loses the noise that is odd.
    """

    def __init__(self, original: Sample) -> None:
        super().__init__(original.theory)
        self._original, theory = original, original.theory
        self._partners = np.asarray(theory.structure.mirror_modes)[theory.basis.opposites]

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        structure, unit = self.theory.structure, np.eye(self.theory.modes)

        def image(green: Array) -> Array:
            reversed_green = green[structure.antipodes][:, structure.antipodes]
            return unit - structure.mirror(structure.mirror(reversed_green).T)

        up, down = (np.array(list(map(image, own))) for own in self._original.matrices)
        return up, down

    @cached_property
    def bare_energy(self) -> Array:
        """With its offset it is that of the original."""
        excess = np.sum(self._original.occupations, axis=(0, 2)) - self.theory.modes
        return self._original.bare_energy - 2 * self.theory.energy_origin * excess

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
