"""The `slice` update: a heat-bath proposal for a time slice, from the gradient of log W."""

import math

import numpy as np

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.open_slice import OpenSlice, visit_slices
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.fields.field import heat_bath
from hpcfermi.sampling.moves import MAX_PULL, log_weight, metropolis, random_subsets
from hpcfermi.sampling.tuning import STUCK_ACCEPTANCE
from hpcfermi.sampling.updates.base import Outcome, SweepCost, Update
from hpcfermi.support.arrays import Array


class SliceUpdate(Update):
    """Propose new values for one slice at a time, and test them with the true weight.

    With the slice's field set to zero, h = ∂ log W/∂σ depends on the other slices alone. Each site
    is drawn by itself with the weight exp(h·σ). Where too few are accepted, a slice gets several
    proposals, each for a random subset of its sites. This works for every geometry and engine.
    """

    name = "slice"
    target_acceptance = 0.5

    def __init__(self, engine: DenseEngine) -> None:
        super().__init__(engine)
        self.most_proposals = self._job.sites

    @classmethod
    def cost(cls, engine: DenseBlueprint) -> SweepCost:
        return SweepCost(engine.visit_work, engine.visit_bytes)

    def _is_stuck(self, tuning: Tuning, outcome: Outcome) -> bool:
        """Even whole slices make several proposals a sweep, so their number does not matter."""
        return outcome.acceptance < STUCK_ACCEPTANCE

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        job, engine = self._job, self._engine
        probabilities: list[float] = []
        weight = math.nan

        def visit(values: Array, open_slice: OpenSlice) -> bool:
            nonlocal weight
            if not probabilities:
                weight = log_weight(job, open_slice.determinants(engine.interaction(values)))
            gradient = engine.gradient(open_slice.responses(None)[0])
            pull, changed = np.clip(gradient, -MAX_PULL, MAX_PULL), False
            for subset in random_subsets(job, rng, values.size, chain.tuning.proposals):
                proposal = values.copy()
                proposal.flat[subset] = heat_bath(job, rng, pull.flat[subset])
                new_weight = log_weight(job, open_slice.determinants(engine.interaction(proposal)))
                expected = float((pull * (proposal - values)).sum())
                accepted, probability = metropolis(new_weight - weight - expected, rng)
                probabilities.append(probability)
                if accepted:
                    values[...], weight, changed = proposal, new_weight, True
            return changed

        evaluation = visit_slices(engine, chain.field, visit, watcher)
        return Outcome(evaluation, float(np.mean(probabilities)))
