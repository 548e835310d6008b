"""The `global` update: a whole field drawn from a quadratic model of log W, then tested exactly."""

import functools
import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.sampling.expansion import expand
from hpcfermi.sampling.moves import MAX_PULL, log_weight, random_blocks
from hpcfermi.sampling.proposal import Proposal
from hpcfermi.sampling.quadratic import QuadraticTerms, judge, refit
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome, Update


class GlobalUpdate(Update):
    """It needs determinants only."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.most_blocks = math.prod(self._job.field_shape)
        expansion = expand(engine)
        self._mean = expansion.mean
        # The model is a uniform pull and the quadratic terms.
        self._terms, pull = QuadraticTerms(self._job, expansion), expansion.pull
        if self._job.field.distribution == "ising":
            # With σ² = 1, the on-site term is linear in σ.
            pull -= expansion.on_site * expansion.mean
        self._coefficients = np.array([pull, *self._terms.scales])
        self._widths = np.array([0.1, *self._terms.widths])
        # After thermalization each chain asks for the same proposal in every sweep.
        self._proposal = functools.lru_cache(maxsize=16)(self._build_proposal)

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        job, field, tuning = self._job, chain.field, chain.tuning
        current = current or self._engine.evaluate(field)
        proposal, probabilities = self._proposal(*tuning.corrections), []
        thermalizing = tuning.sweep < job.run.thermalize
        for block in random_blocks(rng, field.size, tuning.blocks):
            offer = proposal.draw(field, block, rng)
            offered = self._engine.evaluate(offer)
            change = log_weight(job, offered.determinants) - log_weight(job, current.determinants)
            if thermalizing and tuning.sweep > 0 and math.isfinite(change):
                tuning.samples.append([*(self._features(offer) - self._features(field)), change])
            expected = proposal.log_density(offer) - proposal.log_density(field)
            accepted, probability = judge(job, tuning, change, expected, rng)
            probabilities.append(probability)
            if accepted:
                field[...], current = offer, offered
        misfit = 0.0
        if thermalizing:
            misfit = refit(job, tuning, self._coefficients, self._widths, stale=0.25)
        return Outcome(current, float(np.mean(probabilities)), misfit=misfit)

    def _features(self, field: Array) -> Array:
        """The terms of the model, without their coefficients."""
        return np.array([field.sum(), *self._terms.values(field - self._mean)])

    def _build_proposal(self, *corrections: float) -> Proposal:
        pull, *scales = self._coefficients + (corrections or 0.0)
        kernel = self._terms.kernel(scales)
        # Multiplying out the centred quadratic terms leaves one that is linear in σ.
        centre = np.clip(self._mean, -math.tanh(MAX_PULL), math.tanh(MAX_PULL))
        pull = np.clip(pull, -MAX_PULL, MAX_PULL) - centre * kernel.flat[0]
        return Proposal(self._job, float(pull), kernel)
