"""The `global` update: a whole field drawn from a quadratic model of log W, then tested exactly."""

import functools
import math

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.fields.setup import Setup
from hpcfermi.sampling.expansion import expand, expansion_obstacle
from hpcfermi.sampling.moves import MAX_PULL, log_weight, random_subsets
from hpcfermi.sampling.proposal import Proposal
from hpcfermi.sampling.tuning import too_late_to_fit
from hpcfermi.sampling.updates.base import Outcome, Update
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
    reversal_chance = 0.04

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.most_proposals = math.prod(self._theory.field_shape)
        expansion = expand(engine)
        self._mean = expansion.mean
        # The model is a uniform pull and the quadratic terms.
        self._terms, pull = QuadraticTerms(self._theory, expansion), expansion.pull
        if self._theory.interaction.distribution == "ising":
            # With σ² = 1, the on-site term is linear in σ.
            pull -= expansion.on_site * expansion.mean
        self._coefficients = np.array([pull, *self._terms.scales])
        self._widths = np.array([0.1, *self._terms.widths])
        # After thermalization each chain asks for the same proposal in every sweep.
        self._proposal = functools.lru_cache(maxsize=16)(self._build_proposal)

    @classmethod
    def obstacle(cls, setup: Setup) -> str | None:
        return expansion_obstacle(setup.theory) or super().obstacle(setup)

    @classmethod
    def successors(cls, setup: Setup) -> tuple[str, ...]:
        hands_on = setup.run.update == "auto" and not SegmentUpdate.obstacle(setup)
        return ("segment", smallest_update(setup)) if hands_on else ()

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        theory, field, tuning = self._theory, chain.field, chain.tuning
        current = current or self._engine.evaluate(field)
        thermalizing = tuning.sweep < self._run.thermalize
        build = self._build_proposal if thermalizing else self._proposal
        proposal, probabilities = build(*tuning.corrections), []
        for subset in random_subsets(theory, rng, field.size, tuning.proposals):
            offer = proposal.draw(field, subset, rng)
            offered = self._engine.evaluate(offer)
            change = log_weight(theory, offered.determinants) - log_weight(
                theory, current.determinants
            )
            if thermalizing and tuning.sweep > 0 and math.isfinite(change):
                tuning.samples.append([*(self._features(offer) - self._features(field)), change])
            expected = proposal.log_density(offer) - proposal.log_density(field)
            accepted, probability = accept_proposal(self._run, tuning, change, expected, rng)
            probabilities.append(probability)
            if accepted:
                field[...], current = offer, offered
        misfit = 0.0
        if thermalizing:
            misfit = refit(self._run, tuning, self._coefficients, self._widths, stale=0.25)
        return Outcome(current, float(np.mean(probabilities)), misfit=misfit)

    def tune(self, tuning: Tuning, outcome: Outcome) -> None:
        """Also hand an `auto` chain on to a smaller update, if the model is too poor."""
        super().tune(tuning, outcome)
        theory = self._theory
        if not self.successors(self._engine):
            return
        failing = tuning.proposals > _MOST_PROPOSALS or outcome.misfit > 2 * _MOST_MISFIT
        # Early on, samples from the start make the fit look worse than it is.
        fit_is_mature = tuning.sweep + 1 > 0.6 * self._run.thermalize
        if too_late_to_fit(self._run, tuning):
            if failing:
                tuning.start_over(smallest_update(self._engine), 1)
        elif failing or (fit_is_mature and outcome.misfit > _MOST_MISFIT):
            tuning.start_over("segment", min(max(tuning.proposals, 3), theory.time.slices))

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
        return Proposal(self._theory, float(pull), kernel)
