"""The Markov chain: starts it, sweeps it, and tunes it during thermalization."""

import dataclasses
import functools
import math

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.fields.chain import ChainState, Stream, Tuning, random_stream
from hpcfermi.fields.dilute import dilute_pull
from hpcfermi.fields.field import heat_bath
from hpcfermi.fields.pairs import spread_sites, tight_pair
from hpcfermi.fields.setup import Setup
from hpcfermi.sampling.moments import MomentFlips
from hpcfermi.sampling.updates import first_update, update_class
from hpcfermi.sampling.updates.base import Outcome, Update
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import is_even
from hpcfermi.theory.theory import Theory

# Above this disagreement in log det, thermalization shortens the stabilization interval.
DRIFT_TOLERANCE = 1e-8
# Above these, a measured and a thermalizing sweep are made again with a growth limit that is lower
# by the given factor.
_REDO_DRIFT, _REDO_FACTOR = (1e-7, 1e-2), 100.0
# Sweeps between two checks of the drift, during thermalization and after it.
_CHECK_EVERY = 4, 32
# A pair that hops needs so much more pull to stay on its site.
_HELD = 2.0


def start_chain(setup: Setup, index: int) -> ChainState:
    """A chain before its first sweep."""
    theory, field = setup.theory, np.ones(setup.theory.field_shape)
    if setup.run.start == "hot":
        rng = random_stream(setup.run.seed or 0, index, 0, Stream.START)
        field = heat_bath(theory, rng, _first_pull(theory, rng) * field)
    return ChainState(index, field, Tuning(first_update(setup).name))


def _first_pull(theory: Theory, rng: np.random.Generator) -> Array | float:
    """Tight pairs seldom form or break, so fixed numbers of them are there from the start."""
    if not (theory.numbers and tight_pair(theory)):
        return dilute_pull(theory)
    # Without hopping, the field on a site with n particles would have the pull λ(n − 1).
    strength = math.acosh(math.exp(-theory.time_step * theory.on_site_coupling / 2))
    pull = np.full(theory.sites, -strength)
    pull[spread_sites(theory, min(theory.numbers), rng)] = _HELD * strength
    return pull.reshape(theory.lattice)


def _products_in(evaluation: Evaluation) -> int:
    return sum(own is not None for own in evaluation.segment_products)


class Sampler:
    """Advances any chain of one theory."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._theory = engine.theory
        self._even = is_even(self._theory)
        # At fixed numbers its sweep must be reversible, and `fixed_numbers.py` moves the pairs.
        self._flips = MomentFlips(engine.theory, shifts=not self._theory.traces_fixed_numbers)
        self._updates: dict[str, Update] = {}
        self._evaluations: dict[int, Evaluation] = {}

    def sweep(self, chain: ChainState, watcher: Watcher | None = None) -> Outcome:
        """One sweep, in place. The result depends on the theory and the chain's state alone."""
        tuning, update = chain.tuning, self.update(chain.tuning.update)
        engine, start = self._engine, chain.field.copy()
        engine.resume(chain)
        thermalizing = tuning.sweep < self._engine.run.thermalize
        outcome = self._move(chain, update, self._evaluations.pop(chain.index, None), watcher)
        while outcome.drift > _REDO_DRIFT[thermalizing] and engine.growth_limit > 1:
            # A rare field with a large Green function. The random numbers stay the same, so this
            # is the same sweep with less rounding.
            chain.field[...] = start
            engine.growth_limit /= _REDO_FACTOR
            if watcher:
                watcher.reset()
            outcome = self._move(chain, update, None, watcher)
        if engine.growth_limit == tuning.growth_limit:
            self._keep(chain.index, outcome.evaluation)
        engine.growth_limit = tuning.growth_limit
        tuning.drift = max(tuning.drift, outcome.drift)
        if tuning.sweep % _CHECK_EVERY[not thermalizing] == 0:
            drift, tuning.interval = self._engine.drift(
                chain.field, outcome.evaluation.determinants
            )
            tuning.drift = max(tuning.drift, drift)
        if thermalizing:
            self._tune_interval(chain)
            update.tune(tuning, outcome)
            if tuning.update != update.name:
                # Its products may be in a basis that the next update does not know.
                self._evaluations.pop(chain.index, None)
        tuning.sweep += 1
        return outcome

    def update(self, name: str) -> Update:
        """The update of that name, built when first needed."""
        if name not in self._updates:
            self._updates[name] = update_class(name)(self._engine)
        return self._updates[name]

    def _move(
        self, chain: ChainState, update: Update, current: Evaluation | None, watcher: Watcher | None
    ) -> Outcome:
        """Perhaps reverse the field, then update it, then offer to turn moments over."""
        run, sweep = self._engine.run, chain.tuning.sweep
        stream = functools.partial(random_stream, run.seed or 0, chain.index, sweep)
        # Without σ → −σ a magnetized chain keeps its sign.
        if self._even and stream(Stream.REVERSAL).random() < update.reversal_chance:
            chain.field *= -1
            current = None
        rng = stream(Stream.UPDATE)
        outcome = update.sweep(chain, current, rng, watcher)
        flipped = self._flips.offer(
            update.evaluate, chain.field, outcome.evaluation, rng, sweep < run.thermalize
        )
        return dataclasses.replace(outcome, evaluation=flipped)

    def _keep(self, index: int, evaluation: Evaluation) -> None:
        """Hold an evaluation for the chain's next sweep, which can also rebuild what is dropped."""
        if self._theory.traces_fixed_numbers:
            # That sweep starts from another field; see `fixed_numbers.py`.
            return
        # However many chains share this rank, their products take the room of one chain's.
        held = sum(map(_products_in, [evaluation, *self._evaluations.values()]))
        if self._evaluations and held > self._engine.room_for_products:
            evaluation = dataclasses.replace(evaluation, segment_products=())
        self._evaluations[index] = evaluation

    def _tune_interval(self, chain: ChainState) -> None:
        """Stabilize the chain's products more often, if its drift calls for it."""
        tuning = chain.tuning
        if tuning.drift > DRIFT_TOLERANCE and self._engine.shorten_interval():
            tuning.growth_limit = self._engine.growth_limit
            tuning.drift = 0.0
            # It was rounded under the old limit, unlike what a restarted chain would compute.
            self._evaluations.pop(chain.index, None)
