"""The `slice` update: a heat-bath proposal for a time slice, from the gradient of log W."""

import math

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, OpenPart, Pass, Watcher
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.fields.field import heat_bath
from hpcfermi.sampling.moves import MAX_PULL, log_weight, metropolis, random_subsets
from hpcfermi.sampling.tuning import STUCK_ACCEPTANCE
from hpcfermi.sampling.updates.base import Outcome, Update


class SliceUpdate(Update):
    """Propose new values for one slice at a time, and test them with the true weight.

    With the slice's field set to zero, h = ∂ log W/∂σ depends on the other slices alone. Each site
    is drawn by itself with the weight exp(h·σ). Where too few are accepted, a slice gets several
    proposals, each for a random subset of its sites. This works for every geometry and engine.
    """

    name, needs = "slice", Pass.SLICES
    target_acceptance = 0.5

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.most_proposals = self._theory.sites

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
        theory, engine = self._theory, self._engine
        probabilities: list[float] = []
        weight = math.nan

        def visit(part: OpenPart) -> None:
            nonlocal weight
            if not probabilities:
                weight = log_weight(theory, part.determinants(part.values))
            values, pull = part.values, np.clip(part.gradient(), -MAX_PULL, MAX_PULL)
            for subset in random_subsets(theory, rng, values.size, chain.tuning.proposals):
                proposal = values.copy()
                proposal.flat[subset] = heat_bath(theory, rng, pull.flat[subset])
                new_weight = log_weight(theory, part.determinants(proposal))
                expected = float((pull * (proposal - values)).sum())
                accepted, probability = metropolis(new_weight - weight - expected, rng)
                probabilities.append(probability)
                if accepted:
                    part.accept()
                    weight = new_weight

        evaluation = engine.visit_slices(chain.field, visit, watcher)
        return Outcome(evaluation, float(np.mean(probabilities)))
