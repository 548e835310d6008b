"""Fixed numbers of particles on any engine. `fields/fixed_numbers.py` has the mathematics."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.fields.fixed_numbers import (
    Circle,
    Mixture,
    first_levels,
    holds_added_particles,
    usable_levels,
)
from hpcfermi.fields.setup import GivenSetup, Setup
from hpcfermi.observables.sample import Sample, Wanted
from hpcfermi.support.arrays import Array

# The engines of several chains are kept while their modes × sites add up to less than this.
_KEPT_ENTRIES = 2e6


@dataclass(frozen=True, kw_only=True)
class Projection(Evaluation):
    """A field's weight at fixed numbers, and the grand-canonical sample that it was taken from."""

    sample: Sample
    # For each spin, or for one if they are alike.
    circles: Sequence[Circle]

    @property
    def chance(self) -> float:
        """The sampled weight over the grand-canonical one."""
        return self.circles[0].sampled_chance * self.circles[-1].sampled_chance


@dataclass
class _Relay:
    """A `Watcher` that hands each sample on, with the number of its origins."""

    take: Callable[[Sample, int], None]
    choose: Callable[[int, bool], set[int]] = lambda count, _: {count - 1}
    log_product: complex = 0j

    def wanted(self, count: int, at_hand: bool = False) -> set[int]:
        return self.choose(count, at_hand)

    def factor(self, log_product: complex) -> complex:
        self.log_product = log_product
        return 1.0

    def see(self, sample: Sample, factors: Sequence[complex]) -> None:
        self.take(sample, len(factors))

    def add(self, zone: str, values: dict[str, Array], factors: Sequence[complex]) -> None:
        raise NotImplementedError("a trace has no zones")

    def reset(self) -> None:
        return


def sample_at_start(
    engine: Engine, field: Array, evaluation: Evaluation | None = None
) -> tuple[Sample, complex]:
    """A field's sample at one origin of time, and its log(det M↑ det M↓)."""
    samples: list[Sample] = []
    engine.observe(field, evaluation, 1, seen := _Relay(lambda own, _: samples.append(own)))
    return samples[0], seen.log_product


class FixedNumberEngine(Engine):
    """Projects the weights and samples of `inner`, an engine at the chain's own `levels`."""

    def __init__(self, setup: Setup, build: Callable[[Setup], Engine]) -> None:
        super().__init__(theory := setup.theory, setup.run)
        self._build, self.engines = build, dict[tuple[float, float], Engine]()
        self._first_levels, self._keeps_mu = first_levels(theory), holds_added_particles(theory)
        self._move_to(self._first_levels)

    def resume(self, chain: ChainState) -> None:
        super().resume(chain)
        self._move_to(np.array(chain.tuning.levels or self._first_levels))
        self.inner.resume(chain)

    def _move_to(self, levels: Array) -> None:
        theory = self.theory
        self.levels = usable_levels(theory, levels)
        if self.levels not in self.engines:
            if len(self.engines) >= min(_KEPT_ENTRIES / (theory.modes * theory.sites), 64):
                self.engines.clear()
            self.engines[self.levels] = self._build(
                GivenSetup(theory.at_levels(*self.levels), self.run)
            )
        self.inner = self.engines[self.levels]

    def evaluate(self, field: Array, inner: Evaluation | None = None) -> Projection:
        """The product of its determinants is the weight; neither has a meaning alone."""
        theory, (sample, log_product) = self.theory, sample_at_start(self.inner, field, inner)
        spins = list(zip(theory.numbers or (), self.levels, strict=True))
        circles = [
            Circle(counts, number, theory.modes, level * self._keeps_mu)
            for counts, (number, level) in zip(sample.counts(), spins, strict=False)
        ]
        # Back to the theory's own chemical potential, which all chains share.
        offset = sum(level * (number - theory.modes / 2) for number, level in spins)
        log_weight = log_product - offset / theory.time.temperature
        log_chance = cmath.log(circles[0].chance) + cmath.log(circles[-1].chance)
        determinants = Determinants(wrapped(log_weight), wrapped(log_chance))
        found = Projection(determinants, sample=sample, circles=circles)
        return replace(found, log_excess=math.log(found.chance) - log_chance.real)

    def observe(
        self, field: Array, evaluation: Evaluation | None, count: int, watcher: Watcher
    ) -> None:
        whole = evaluation if isinstance(evaluation, Projection) else self.evaluate(field)
        rng, factor = self.measuring_stream(), watcher.factor(whole.determinants.log_product)

        def see(sample: Sample, origins: int) -> None:
            # The chances are the same at every origin of time.
            watcher.see(_projected(sample.projected, whole.circles, rng), [factor] * origins)

        if count == 1:
            see(whole.sample, 1)
        else:
            self.inner.observe(field, None, count, _Relay(see, watcher.wanted))

    def displaced(self, field: Array, wanted: Wanted, mixtures: Sequence[Mixture] = ()) -> Sample:
        circles, rng = self.evaluate(field).circles, self.measuring_stream(1)
        return _projected(lambda own: self.inner.displaced(field, wanted, own), circles, rng)


def _projected(
    project: Callable[[Sequence[Mixture]], Sample],
    circles: Sequence[Circle],
    rng: np.random.Generator,
) -> Sample:
    """The sample of the circles' means, with its `draw_term`."""

    def draw_term() -> tuple[Sample, complex]:
        (up, first), (down, second) = circles[0].draw(rng), circles[-1].draw(rng)
        return project([up, down]), first * second

    sample = project([circle.mean for circle in circles])
    sample.draw_term = draw_term
    return sample
