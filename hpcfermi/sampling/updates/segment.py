"""The `segment` update: new values for a few consecutive slices, with the others held fixed."""

import functools
import math

import numpy as np

from hpcfermi.engines.base import SEGMENT_GROWTH, Engine, Evaluation, OpenPart, Pass, Watcher
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.fields.setup import Setup
from hpcfermi.sampling.expansion import expand, expansion_obstacle
from hpcfermi.sampling.moves import MAX_PULL, log_weight
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.sampling.reflections import Reflection, reflection_for
from hpcfermi.sampling.tuning import STUCK_ACCEPTANCE, too_late_to_fit
from hpcfermi.sampling.updates.base import Outcome, Update
from hpcfermi.sampling.updates.site import smallest_update
from hpcfermi.sampling.weight_model import QuadraticTerms, accept_proposal, exchange_share, refit
from hpcfermi.support.arrays import Array

# An acceptance of single slices below which this update gives way to a smaller one.
_POOR_ACCEPTANCE = 0.6


class SegmentUpdate(Update):
    """Cut time into segments, and propose new values for each in turn.

    With a segment's field set to zero, one Green function gives h = ∂ log W/∂σ on all its slices,
    to every order in the field outside. The proposal is reversible under exp(h·σ + ½ σ·J·σ), with
    J from `weight_model.py`. Since h does not depend on the segment's own field, the reverse move
    has the same h. The segments' products are kept, so a sweep multiplies each slice just once.
    """

    name, needs = "segment", Pass.SEGMENTS
    target_acceptance = 0.75
    reversal_chance = 0.1

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        theory = self._theory
        self.most_proposals = theory.time.slices
        needed = math.ceil(theory.largest_energy / theory.time.temperature / SEGMENT_GROWTH)
        self.fewest_proposals = min(max(needed, 1), self.most_proposals)
        expansion = expand(engine)
        self._terms = QuadraticTerms(theory, expansion)
        # The segment's own field screens the gradient, within each slice and between them.
        self._screens = [
            Convolution(kernel - expansion.on_site, shape)
            for kernel, shape in (
                (expansion.kernel.mean(axis=0), theory.lattice),
                (expansion.kernel, theory.field_shape),
            )
        ]
        # The model is the pulls of `_pulls` and the quadratic terms.
        share = exchange_share(theory)
        self._coefficients = np.array([1.0, 0.0, -share, 0.0, *self._terms.scales])
        widths = [0.05, 0.3, 0.2] if share else [0.2, 1.0, 0.5]
        uniform = 0.02 * (theory.time.scheme == "forward")
        self._widths = np.array([*widths, uniform, *self._terms.widths])
        # After thermalization each chain asks for the same proposal in every sweep.
        self._reflection = functools.lru_cache(maxsize=16)(self._build_reflection)

    @classmethod
    def obstacle(cls, setup: Setup) -> str | None:
        if setup.theory.particles:
            return "is not the same backward in time, as ensemble.particles needs"
        return expansion_obstacle(setup.theory) or super().obstacle(setup)

    @classmethod
    def successors(cls, setup: Setup) -> tuple[str, ...]:
        return (smallest_update(setup),)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        theory, engine, tuning = self._theory, self._engine, chain.tuning
        count = max(tuning.proposals, self.fewest_proposals)
        current = engine.in_segments(chain.field, count, current)
        weight = log_weight(theory, current.determinants)
        coefficients = self._coefficients + (tuning.corrections or 0.0)
        linear, scales = np.split(coefficients, [-len(self._terms.scales)])
        thermalizing = tuning.sweep < self._run.thermalize
        build = self._build_reflection if thermalizing else self._reflection
        reflection, probabilities = build(*scales), []

        def visit(part: OpenPart) -> None:
            nonlocal weight
            values, pulls = part.values, self._pulls(part.gradient())
            pull = np.clip(np.tensordot(linear, pulls, axes=1), -MAX_PULL, MAX_PULL)
            offer = reflection.draw(values, pull, rng)
            offered = log_weight(theory, part.determinants(offer))
            if thermalizing and tuning.sweep > 0 and math.isfinite(offered - weight):
                terms = self._features(offer, pulls) - self._features(values, pulls)
                tuning.samples.append([*terms, offered - weight])
            expected = reflection.log_density(offer, pull) - reflection.log_density(values, pull)
            accepted, probability = accept_proposal(
                self._run, tuning, offered - weight, expected, rng
            )
            probabilities.append(probability)
            if accepted:
                part.accept()
                weight = offered

        evaluation = engine.visit_segments(chain.field, current, visit, watcher)
        if thermalizing:
            refit(self._run, tuning, self._coefficients, self._widths, stale=0.5)
        return Outcome(evaluation, float(np.mean(probabilities)))

    def tune(self, tuning: Tuning, outcome: Outcome) -> None:
        """Also hand the chain on, if even one slice is too large a step.

        That holds for a theory that names `segment` too, since its chains would stick otherwise.
        """
        length = self.most_proposals / tuning.proposals
        super().tune(tuning, outcome)
        stuck = outcome.acceptance < STUCK_ACCEPTANCE
        # Halving a stuck segment of two slices will not cure it. And near the end of thermalization
        # there are too few sweeps left to learn whether shorter segments would.
        out_of_time = too_late_to_fit(self._run, tuning) and bool(tuning.corrections)
        hopeless = stuck and (length <= 2 or out_of_time)
        if hopeless or (length <= 1 and outcome.acceptance < _POOR_ACCEPTANCE):
            other = smallest_update(self._engine)
            tuning.start_over(other, 2 if stuck and other == "slice" else 1)

    def _build_reflection(self, *scales: float) -> Reflection:
        """The proposal, with these coefficients of the quadratic terms."""
        return reflection_for(self._theory, self._terms.kernel(list(scales)))

    def _pulls(self, gradient: Array) -> Array:
        """The linear terms of the model, without their coefficients."""
        # Near a zero of W the gradient is unbounded, and would decide the fit.
        gradient = np.clip(gradient, -MAX_PULL, MAX_PULL)
        within, between = self._screens
        screened = within(gradient), between.among(gradient)
        return np.array([gradient, *screened, np.ones_like(gradient)])

    def _features(self, values: Array, pulls: Array) -> Array:
        """The value of each term of the model."""
        linear = np.tensordot(pulls, values, axes=values.ndim)
        return np.array([*linear, *self._terms.values(values)])
