"""The `slice` update: a heat-bath proposal for a time slice, from the gradient of log W."""

import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.environment import Environment, visit_slices
from hpcfermi.sampling.moves import MAX_PULL, heat_bath, log_weight, metropolis, random_blocks
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome, Update


class SliceUpdate(Update):
    """The proposal does not depend on the slice's present values."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.most_blocks = math.prod(self._job.lattice)

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        job, engine = self._job, self._engine
        probabilities: list[float] = []
        weight = math.nan

        def visit(values: Array, environment: Environment) -> bool:
            nonlocal weight
            if not probabilities:
                weight = log_weight(job, environment.determinants(engine.interaction(values)))
            gradient = engine.gradient(environment.propagators(None)[0])
            pull, changed = np.clip(gradient, -MAX_PULL, MAX_PULL), False
            for block in random_blocks(rng, values.size, chain.tuning.blocks):
                proposal = values.copy()
                proposal.flat[block] = heat_bath(job, rng, pull.flat[block])
                new_weight = log_weight(job, environment.determinants(engine.interaction(proposal)))
                expected = float((pull * (proposal - values)).sum())
                accepted, probability = metropolis(new_weight - weight - expected, rng)
                probabilities.append(probability)
                if accepted:
                    values[...], weight, changed = proposal, new_weight, True
            return changed

        evaluation = visit_slices(engine, chain.field, visit)
        return Outcome(evaluation, float(np.mean(probabilities)))
