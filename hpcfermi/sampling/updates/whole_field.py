"""The `global` update: a whole field drawn from a quadratic model of log W, then tested exactly."""

import functools
import math

import numpy as np

from hpcfermi.engines.base import Blueprint, Engine, Evaluation, Watcher
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.model.job import Job
from hpcfermi.sampling.expansion import expand
from hpcfermi.sampling.moves import MAX_PULL, log_weight, random_subsets
from hpcfermi.sampling.proposal import Proposal
from hpcfermi.sampling.tuning import too_late_to_fit
from hpcfermi.sampling.updates.base import Outcome, SweepCost, Update
from hpcfermi.sampling.updates.segment import SegmentUpdate
from hpcfermi.sampling.updates.site import smallest_update
from hpcfermi.sampling.weight_model import QuadraticTerms, accept_proposal, refit
from hpcfermi.support.arrays import Array

# Beyond either of these, `global` pays more for an independent sample than `segment`.
_MOST_MISFIT, _MOST_PROPOSALS = 1.0, 4


class GlobalUpdate(Update):
    """Propose new values for the whole field at once, and test them with the true weight.

    The proposal is P(σ) ∝ exp(h·Σσ + ½ σ·J·σ), the model of `weight_model.py`. Where too few are
    accepted, a sweep becomes several proposals, each for a random subset of the sites. Each costs
    one pair of determinants, so this is the cheapest update for as long as the model holds.
    """

    name = "global"
    # More proposals cost more arithmetic, so the best acceptance is far below 1.
    target_acceptance = 0.4
    rebuild_share = 1.0
    needs = Blueprint

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.most_proposals = math.prod(self._job.field_shape)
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

    @classmethod
    def successors(cls, job: Job) -> tuple[str, ...]:
        hands_on = job.run.update == "auto" and not SegmentUpdate.obstacle(job)
        return ("segment", smallest_update(job)) if hands_on else ()

    @classmethod
    def cost(cls, engine: Blueprint) -> SweepCost:
        return SweepCost(engine.determinant_work, undivided_share=0.0, per_proposal=True)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        job, field, tuning = self._job, chain.field, chain.tuning
        current = current or self._engine.evaluate(field)
        proposal, probabilities = self._proposal(*tuning.corrections), []
        thermalizing = tuning.sweep < job.run.thermalize
        for subset in random_subsets(job, rng, field.size, tuning.proposals):
            offer = proposal.draw(field, subset, rng)
            offered = self._engine.evaluate(offer)
            change = log_weight(job, offered.determinants) - log_weight(job, current.determinants)
            if thermalizing and tuning.sweep > 0 and math.isfinite(change):
                tuning.samples.append([*(self._features(offer) - self._features(field)), change])
            expected = proposal.log_density(offer) - proposal.log_density(field)
            accepted, probability = accept_proposal(job, tuning, change, expected, rng)
            probabilities.append(probability)
            if accepted:
                field[...], current = offer, offered
        misfit = 0.0
        if thermalizing:
            misfit = refit(job, tuning, self._coefficients, self._widths, stale=0.25)
        return Outcome(current, float(np.mean(probabilities)), misfit=misfit)

    def tune(self, tuning: Tuning, outcome: Outcome) -> None:
        """Also hand an `auto` chain on to a smaller update, if the model is too poor."""
        super().tune(tuning, outcome)
        job = self._job
        if not self.successors(job):
            return
        failing = tuning.proposals > _MOST_PROPOSALS or outcome.misfit > 2 * _MOST_MISFIT
        # Early on, samples from the start make the fit look worse than it is.
        fit_is_mature = tuning.sweep + 1 > 0.6 * job.run.thermalize
        if too_late_to_fit(job, tuning):
            if failing:
                tuning.start_over(smallest_update(job), 1)
        elif failing or (fit_is_mature and outcome.misfit > _MOST_MISFIT):
            tuning.start_over("segment", min(max(tuning.proposals, 3), job.time.slices))

    def _features(self, field: Array) -> Array:
        """The terms of the model, without their coefficients."""
        return np.array([field.sum(), *self._terms.values(field - self._mean)])

    def _build_proposal(self, *corrections: float) -> Proposal:
        """The model's distribution, with a chain's fitted corrections to its coefficients."""
        pull, *scales = self._coefficients + (corrections or 0.0)
        kernel = self._terms.kernel(scales)
        # Multiplying out the centred quadratic terms leaves one that is linear in σ.
        centre = np.clip(self._mean, -math.tanh(MAX_PULL), math.tanh(MAX_PULL))
        pull = np.clip(pull, -MAX_PULL, MAX_PULL) - centre * kernel.flat[0]
        return Proposal(self._job, float(pull), kernel)
