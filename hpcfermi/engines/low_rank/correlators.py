"""The Green functions between two times, from one arc over the first half of time.

Backward, G(0, t) has low rank. Forward, G(t, 0) = (1 + U_t)⁻¹·B(t, 0) has not. It is applied to
some sources X, so that G(t, 0) ≈ (G(t, 0)X)Xᵀ. Each low free state is a source. The others share a
few more, with random signs that make X·Xᵀ = 1 on average. So nothing is biased, and only high
momenta at short times gain noise.

B(t, 0)X grows as exp(μt) along R, and would drown the rest. So it is held as B(t, 0)R₀·a + Z, with
Z normal to R after each stretch. Z only decays, and `Arc.links` gives the first term's image
with no large number in it.

The second half of time needs no work: with the origin moved to t, the time β − t later is 0.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.engines.low_rank.arc import Arc
from hpcfermi.engines.low_rank.exchange import exchange_traces
from hpcfermi.engines.low_rank.sample import Density, LowRankSample
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.observables.sample import Exchange, Sample, Wanted
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Currents
from hpcfermi.theory.theory import Theory

# The sources that the high plane waves share.
SHARED_SOURCES = 32


@dataclass(frozen=True)
class _Bundle:
    """Some vectors on the sites."""

    species: Species
    sites: Array

    @cached_property
    def waves(self) -> Array:
        return self.species.waves.in_real_basis(self.sites)

    @property
    def in_basis(self) -> Array:
        """In the real form of the theory's own basis."""
        return self.waves if self.species.waves.theory.is_diagonal else self.sites


@dataclass(frozen=True)
class _Matrix:
    """scale·left·rightᵀ."""

    scale: complex
    left: _Bundle
    right: _Bundle

    @property
    def factors(self) -> tuple[Array, Array]:
        return self.scale * self.left.sites, self.right.sites

    def times(self, factor: complex) -> "_Matrix":
        return replace(self, scale=factor * self.scale)


@dataclass
class LowRankTwoTimes:
    """The `TwoTimes` of each spin, or of one for both."""

    sample: Sample
    densities: Sequence[_Matrix]
    forward: Sequence[_Matrix]
    backward: Sequence[_Matrix]
    # Whether the right factors of `forward` are the sources.
    sourced: bool

    def _each(self, function: Callable[[_Matrix], Array]) -> Array:
        """A function of the forward and the backward matrix, by time, spin and direction."""
        found = [
            list(map(function, both)) for both in zip(self.forward, self.backward, strict=True)
        ]
        return np.array([[found[0], found[-1]]])

    def propagators(self) -> Array:
        def whole(own: _Matrix) -> Array:
            in_modes = own.left.species.waves.in_modes
            return own.scale * in_modes(own.left.sites) @ in_modes(own.right.sites).conj().T

        return self._each(whole)

    def diagonals(self) -> Array:
        """The mean of each mode and its antipode."""
        values = self._each(lambda m: m.scale * np.einsum("kj,kj->k", m.left.waves, m.right.waves))
        return (values + values[..., self.sample.theory.basis.opposites]) / 2

    def pair(self, form: str | None = None) -> Array:
        up, down = self.forward[0], self.forward[-1]
        left, right = down.left.sites, down.right.sites
        if form:
            matrix = self.sample.theory.pair_forms[form].between_sites
            left, right = matrix @ left, matrix @ right
        if self.sourced and not form:
            products = up.left.sites * left
        else:
            products = (up.left.sites.T @ left) * (up.right.sites.T @ right)
        return np.array([up.scale * down.scale * products.sum()])

    def means(self, currents: Currents) -> Array:
        found = [
            [
                factor * (own.right.in_basis * (matrix @ own.left.in_basis)).sum()
                for factor, matrix in currents.matrices(spin, real_basis=True)
            ]
            for spin, own in enumerate(self.densities)
        ]
        return np.array([[found[0], found[-1]]])

    def exchange(self, currents: Currents) -> Array:
        def trace(ahead: _Matrix, back: _Matrix, factor: complex, matrix: Any) -> complex:
            later = back.right.in_basis.T @ (matrix @ ahead.left.in_basis)
            earlier = ahead.right.in_basis.T @ (matrix @ back.left.in_basis)
            return factor**2 * ahead.scale * back.scale * (later * earlier.T).sum()

        spins = enumerate(zip(self.forward, self.backward, strict=True))
        found = [[trace(*both, *own) for own in currents.matrices(s, True)] for s, both in spins]
        return -2 * np.mean(found, axis=0)[None]


def sources(species: Species, exact: int, rng: np.random.Generator) -> Array:
    """X, with a column of its own for each of the `exact` lowest levels."""
    places = np.arange(count := len(species.order))
    columns = np.where(places < exact, places, exact + (places - exact) % SHARED_SOURCES)
    values = np.zeros((count, columns.max() + 1))
    values[species.order, columns] = rng.choice([-1.0, 1.0], count)
    return species.combined(values)


class _Passage:
    """One spin's bundles on the way through an arc. What is given out is in mid-step."""

    def __init__(self, arc: Arc, sources: Array, mixture: Mixture | None) -> None:
        self._arc, self._mixture, self._first = arc, mixture, arc.right
        self._fugacity: complex = (mixture.weights * mixture.points).sum() if mixture else 1.0
        self._level = mixture.level if mixture else 0.0
        self._sources = _Bundle(arc.species, sources)
        # The a and the Z of B(t, 0)X.
        self._along: Array | float = 0.0
        self._rest = arc.species.half_steps[1](sources)
        # The largest change in G(t, 0)X from computing it anew.
        self.drift = 0.0
        self._images = self._renewed()

    def _renewed(self) -> Array:
        """Before a stretch: compute all from the arc's factors, and return G(t, 0)X."""
        arc, own = self._arc, self._arc.species
        plain = self._inverse = arc.inverse
        if self._mixture:
            plain, self._inverse = Density.of(arc).inverses(self._mixture)
        (ahead, back), (along, self._rest) = arc.links(), arc.split(self._rest)
        self._along = self._along + along
        starts = (self._first @ (back @ matrix) for matrix in (self._inverse, plain))
        self._starts = [_Bundle(own, own.half_steps[0](start)) for start in starts]
        kept = plain @ (ahead @ self._along) - self._inverse @ (arc.left.T @ self._rest)
        return self._rest + arc.right @ kept

    def advance(self, values: Array) -> None:
        """Follow the arc through one more slice."""
        self._images = self._arc.species.forward(self._images, values[None])

    def stabilize(self, stretch: Array) -> None:
        """Follow the arc from the end of this stretch to the next."""
        self._rest = self._arc.species.forward(self._rest, stretch)
        carried, self._images = self._images, self._renewed()
        self.drift = max(self.drift, float(np.abs(carried - self._images).max()))

    def at(self, time: float, beta: float) -> tuple[Density, list[_Matrix]]:
        """The density and its matrix, then forward and backward at this time and at β less it."""
        density = replace(Density.of(self._arc), inverse=self._inverse)
        own, (raised, plain) = density.species, self._starts
        right, left = (_Bundle(own, bundle) for bundle in density.mid_step)
        forward = _Matrix(1, _Bundle(own, own.half_steps[0](self._images)), self._sources)
        early, late = (math.exp(-self._level * t) for t in (time, beta - time))
        return density, [
            _Matrix(1, right, left),
            *(forward.times(early), _Matrix(-1 / early, raised, left)),
            *(_Matrix(late, plain, left), forward.times(-self._fugacity / late)),
        ]


def _times(
    theory: Theory, arcs: Sequence[Arc], passages: Sequence[_Passage], parts: Sequence[Array]
) -> Iterator[tuple[LowRankTwoTimes, LowRankTwoTimes]]:
    """For each time t of the first half, those of t and of β − t."""

    def at(t: int) -> tuple[LowRankTwoTimes, LowRankTwoTimes]:
        found = [own.at(t * theory.time_step, 1 / theory.time.temperature) for own in passages]
        sample = LowRankSample(theory, [density for density, _ in found])
        densities, ahead, back, late_ahead, late_back = zip(*(m for _, m in found), strict=True)
        return (
            LowRankTwoTimes(sample, densities, ahead, back, True),
            LowRankTwoTimes(sample, densities, late_ahead, late_back, False),
        )

    yield at(t := 0)
    for stretch in filter(len, parts):
        for values in stretch:
            for arc in arcs:
                arc.pass_slice(values)
            for passage in passages:
                passage.advance(values)
            yield at(t := t + 1)
        for arc in arcs:
            arc.open_stretch()
        for passage in passages:
            passage.stabilize(stretch)


def displaced_sample(
    theory: Theory,
    arcs: Sequence[Arc],
    parts: Sequence[Array],
    sources: Array,
    wanted: Wanted,
    mixtures: Sequence[Mixture],
) -> tuple[Sample, float]:
    """What `Engine.displaced` asks for, and how much rounding has changed G(t, 0).

    The arcs stand before the first half of a field, whose stretches are `parts`.
    """
    each: Sequence[Mixture | None] = mixtures or [None] * len(arcs)
    pairs = zip((arcs[0], arcs[-1]), each, strict=False)
    passages, slices = (
        [_Passage(own, sources, mixture) for own, mixture in pairs],
        theory.time.slices,
    )
    values, exchange, terms = {}, {}, (*wanted.terms, *wanted.averaged)
    for t, (now, late) in enumerate(_times(theory, arcs, passages, parts)):
        values[slices - t] = [term(late) for term in terms]
        values[t] = [term(now) for term in terms]
        if wanted.terms:
            both = zip(now.forward, now.backward, strict=True)
            traces = [exchange_traces(theory, ahead.factors, back.factors) for ahead, back in both]
            exchange[t] = exchange[slices - t] = -2 * np.mean(traces, axis=0)
        if t == 0:
            sample = now.sample
    sample.exchange = Exchange(None, np.array([exchange[t] for t in sorted(exchange)]))
    columns = zip(*map(values.get, range(slices + 1)), strict=True)
    sample.over_time = dict(zip(terms, map(np.concatenate, columns), strict=True))
    return sample, max(own.drift for own in passages)
