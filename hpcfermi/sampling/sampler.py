"""The Markov chain: starts it, sweeps it, and tunes it during thermalization."""

import dataclasses

import numpy as np

from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.model.field import heat_bath
from hpcfermi.model.job import Job
from hpcfermi.sampling.line_flip import flip_line, forms_moments
from hpcfermi.sampling.state import ChainState, Stream, Tuning, random_stream
from hpcfermi.sampling.updates import first_update, update_class
from hpcfermi.sampling.updates.base import Outcome, Update

# Above this disagreement in log det, thermalization shortens the stabilization interval.
DRIFT_TOLERANCE = 1e-8
# Sweeps between two checks of the drift, during thermalization and after it.
_CHECK_EVERY = 4, 32


def start_chain(job: Job, index: int) -> ChainState:
    """A chain before its first sweep."""
    field = np.ones(job.field_shape)
    if job.run.start == "hot":
        field = heat_bath(job, random_stream(job["run.seed"], index, 0, Stream.START), 0 * field)
    return ChainState(index, field, Tuning(first_update(job).name))


class Sampler:
    """Advances any chain of one job."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._job = engine.theory.job
        self._flips_lines = forms_moments(engine.theory)
        self._updates: dict[str, Update] = {}
        self._evaluations: dict[int, Evaluation] = {}

    def sweep(self, chain: ChainState) -> Outcome:
        """One sweep, in place. The result depends on the job and the chain's state alone."""
        tuning, update = chain.tuning, self.update(chain.tuning.update)
        self._engine.stabilizer.growth_limit = tuning.growth_limit
        rng = random_stream(self._job["run.seed"], chain.index, tuning.sweep, Stream.UPDATE)
        outcome = update.sweep(chain, self._evaluations.pop(chain.index, None), rng)
        if self._flips_lines:
            flipped = flip_line(self._job, update.evaluate, chain.field, outcome.evaluation, rng)
            outcome = dataclasses.replace(outcome, evaluation=flipped)
        self._keep(chain.index, outcome.evaluation)
        thermalizing = tuning.sweep < self._job.run.thermalize
        tuning.drift = max(tuning.drift, outcome.drift)
        if tuning.sweep % _CHECK_EVERY[not thermalizing] == 0:
            drift, tuning.interval = self._engine.drift(
                chain.field, outcome.evaluation.determinants
            )
            tuning.drift = max(tuning.drift, drift)
        if thermalizing:
            self._tune_interval(chain)
            update.tune(tuning, outcome)
        tuning.sweep += 1
        return outcome

    def update(self, name: str) -> Update:
        """The update of that name, built when first needed."""
        if name not in self._updates:
            self._updates[name] = update_class(self._job, name)(self._engine)
        return self._updates[name]

    def _keep(self, index: int, evaluation: Evaluation) -> None:
        """Hold an evaluation for the chain's next sweep, which can also rebuild what is dropped."""
        # However many chains share this rank, their products take the memory of one field's slices.
        held = sum(len(other.segment_products) for other in self._evaluations.values())
        if held + len(evaluation.segment_products) > self._job.time.slices:
            evaluation = dataclasses.replace(evaluation, segment_products=())
        self._evaluations[index] = evaluation

    def _tune_interval(self, chain: ChainState) -> None:
        """Stabilize the chain's products more often, if its drift calls for it."""
        tuning = chain.tuning
        if tuning.drift > DRIFT_TOLERANCE and self._engine.shorten_interval():
            tuning.growth_limit = self._engine.stabilizer.growth_limit
            tuning.drift = 0.0
            # It was rounded under the old limit, unlike what a restarted chain would compute.
            del self._evaluations[chain.index]
