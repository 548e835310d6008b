"""The Markov chain at fixed numbers: a grand-canonical sweep as one proposal.

The weight is the grand-canonical one times the chance P that the field gives the numbers. So a
proposal that is reversible under the first is accepted with min(1, P'/P). A sweep in a fixed
order is not reversible. But turning the field around in time and space leaves both weights as they
are, and reverses that order. Doing so at random therefore makes it reversible. In the basis of
the sites only time is turned, and `moves.goes_backward` reverses the order within a slice.
"""

import dataclasses
import math
from typing import cast

import numpy as np

from hpcfermi.engines.base import Engine, Watcher
from hpcfermi.engines.fixed_numbers import FixedNumberEngine, Projection
from hpcfermi.fields.chain import ChainState, Stream, Tuning, random_stream
from hpcfermi.fields.fixed_numbers import ROUNDING
from hpcfermi.sampling.moments import MomentFlips
from hpcfermi.sampling.moves import metropolis
from hpcfermi.sampling.sampler import Sampler
from hpcfermi.sampling.updates.base import Outcome

# A field with so large a chance of the numbers is worth keeping.
_AT_NUMBERS = 1e-6


class FixedNumberSampler:
    """Thermalization also finds the chemical potentials of the proposals."""

    def __init__(self, engine: FixedNumberEngine) -> None:
        self._fixed, self._theory = engine, engine.theory
        self._moves = MomentFlips(engine.theory)
        self._samplers: dict[Engine, Sampler] = {}

    def sweep(self, chain: ChainState, watcher: Watcher | None = None) -> Outcome:
        """The watcher sees nothing, since the fields on the way are not those of the chain."""
        run, engine, tuning, sweep = self._fixed.run, self._fixed, chain.tuning, chain.tuning.sweep
        rng = random_stream(run.seed or 0, chain.index, sweep, Stream.FIXED_NUMBERS)
        # A field that stays is then measured at another origin of time.
        start = np.roll(chain.field, rng.integers(len(chain.field)), axis=0)
        axes = None if self._theory.basis.has_inversion else 0
        chain.field[...] = start = np.flip(start, axes) if rng.random() < 0.5 else start
        engine.resume(chain)
        outcome = self._inner_sampler().sweep(chain)
        engine.resume(chain)
        offered = found = engine.evaluate(chain.field, outcome.evaluation)
        probability = 1.0
        # At first the chemical potentials follow each field, which draws it toward the numbers.
        # Tight pairs begin at them, and would not come back.
        settled = sweep - run.thermalize // 3
        if settled >= 0 or self._moves.shifts:
            before = engine.evaluate(start)
            accepted, probability = metropolis(math.log(found.chance / before.chance), rng)
            if not accepted and (settled >= 0 or before.chance > _AT_NUMBERS):
                chain.field[...], found = start, before
        found = cast(Projection, self._moves.offer(engine.evaluate, chain.field, found, rng, False))
        if sweep < run.thermalize:
            # By the proposal, since a field that is stuck would keep the levels that hold it.
            self._tune_levels(tuning, offered, 1 / max(settled + 2, 1.5))
        else:
            least = min(circle.sampled_chance for circle in found.circles)
            tuning.drift = max(tuning.drift, ROUNDING / least)
        # A sweep that changes nothing passes the test too.
        acceptance = probability * (outcome.acceptance > 0)
        return dataclasses.replace(outcome, evaluation=found, acceptance=acceptance)

    def _inner_sampler(self) -> Sampler:
        kept, inner = self._fixed.engines.values(), self._fixed.inner
        self._samplers = {own: s for own, s in self._samplers.items() if own in kept}
        if inner not in self._samplers:
            self._samplers[inner] = Sampler(inner)
        return self._samplers[inner]

    def _tune_levels(self, tuning: Tuning, found: Projection, gain: float) -> None:
        steps = np.array([found.circles[0].step, found.circles[-1].step])
        wanted = self._fixed.levels + self._theory.time.temperature * steps
        tuning.levels = (
            gain * wanted + (1 - gain) * np.array(tuning.levels or self._fixed.levels)
        ).tolist()
