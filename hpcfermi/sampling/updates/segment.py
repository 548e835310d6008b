"""The `segment` update: new values for a few consecutive slices, with the others held fixed."""

import functools
import math

import numpy as np

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.open_slice import OpenSlice, visit_segments
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.model.job import Job
from hpcfermi.sampling.expansion import expand
from hpcfermi.sampling.moves import MAX_PULL, log_weight
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.sampling.reflection import Reflection
from hpcfermi.sampling.tuning import STUCK_ACCEPTANCE, too_late_to_fit
from hpcfermi.sampling.updates.base import Outcome, SweepCost, Update
from hpcfermi.sampling.updates.site import smallest_update
from hpcfermi.sampling.weight_model import QuadraticTerms, accept_proposal, refit
from hpcfermi.support.arrays import Array

# The most that free propagation may stretch a mode over a segment, as a logarithm. The gradient is
# carried through the segment by that factor, and so are its rounding errors.
_MAX_GROWTH = 4.0
# An acceptance of single slices below which this update gives way to a smaller one.
_POOR_ACCEPTANCE = 0.6


def segment_gradient(engine: DenseEngine, others: list[SliceProduct], length: int) -> Array:
    """∂ log W/∂σ on a segment whose field is zero, given the product of the other slices."""
    rows = engine.algebra.rows
    # The B of `split` at zero field. It is near enough to that of `forward`, which can vanish.
    energies = engine.theory.job.time_step * engine.theory.modes.spin_energies
    energies = np.clip(energies, -_MAX_GROWTH, _MAX_GROWTH)
    decays = [np.exp(-energies[0]), np.exp(energies[1])][: len(others)]
    shifted = [(2 - stencil.offset) / (2 + stencil.offset) for stencil in engine.stencils]
    free = [(c * decay) ** (length - 1) for c, decay in zip(shifted, decays, strict=True)]
    last = OpenSlice(engine, list(map(engine.stabilizer.scaled, free, others)))
    responses, _ = last.responses(None)
    # A free slice changes Γ by a diagonal similarity.
    steps = [decay / decay[rows, None] for decay in decays]
    gradients = [engine.gradient(responses)]
    for _ in range(length - 1):
        for response, step in zip(responses, steps, strict=True):
            response *= step
        gradients.append(engine.gradient(responses))
    return np.array(gradients[::-1])


class SegmentUpdate(Update):
    """Cut time into segments, and propose new values for each in turn.

    With a segment's field set to zero, one Green function gives h = ∂ log W/∂σ on all its slices,
    to every order in the field outside. The proposal is reversible under exp(h·σ + ½ σ·J·σ), with
    J from `weight_model.py`. Since h does not depend on the segment's own field, the reverse move
    has the same h. The segments' products are kept, so a sweep multiplies each slice just once.
    """

    name = "segment"
    target_acceptance = 0.75
    rebuild_share = 0.4

    def __init__(self, engine: DenseEngine) -> None:
        super().__init__(engine)
        job = self._job
        self.most_proposals = job.time.slices
        needed = math.ceil(job.geometry.largest_energy / job.time.temperature / _MAX_GROWTH)
        self.fewest_proposals = min(max(needed, 1), self.most_proposals)
        expansion = expand(engine)
        self._terms = QuadraticTerms(job, expansion)
        # The segment's own field screens the gradient, within each slice and between them.
        self._screens = [
            Convolution(kernel - expansion.on_site, shape)
            for kernel, shape in (
                (expansion.kernel.mean(axis=0), job.lattice),
                (expansion.kernel, job.field_shape),
            )
        ]
        # The model is the pulls of `_pulls` and the quadratic terms.
        self._coefficients = np.array([1.0, 0.0, 0.0, 0.0, *self._terms.scales])
        uniform = 0.02 * (job.time.scheme == "forward")
        self._widths = np.array([0.2, 1.0, 0.5, uniform, *self._terms.widths])
        self._reflection = functools.lru_cache(maxsize=16)(
            lambda *scales: Reflection(job, self._terms.kernel(list(scales)))
        )

    @classmethod
    def obstacle(cls, job: Job) -> str | None:
        if job.particles:
            return "is not the same backward in time, as ensemble.particles needs"
        return super().obstacle(job)

    @classmethod
    def successors(cls, job: Job) -> tuple[str, ...]:
        return (smallest_update(job),)

    @classmethod
    def cost(cls, engine: DenseBlueprint) -> SweepCost:
        return SweepCost(2 * engine.determinant_work, engine.visit_bytes)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        job, engine, tuning = self._job, self._engine, chain.tuning
        count = max(tuning.proposals, self.fewest_proposals)
        segments = np.array_split(chain.field, count)
        if current is None or len(current.segment_products) != count:
            products = engine.multiply_each(segments)
            full = functools.reduce(lambda past, own: engine.join(own, past), products)
            current = Evaluation(engine.closed(full), full, segment_products=products)
        products, weight = list(current.segment_products), log_weight(job, current.determinants)
        coefficients = self._coefficients + (tuning.corrections or 0.0)
        linear, scales = np.split(coefficients, [-len(self._terms.scales)])
        reflection, probabilities = self._reflection(*scales), []
        thermalizing = tuning.sweep < job.run.thermalize

        def visit(index: int, others: list[SliceProduct]) -> list[SliceProduct] | None:
            nonlocal weight
            values = segments[index]
            pulls = self._pulls(segment_gradient(engine, others, len(values)))
            pull = np.clip(np.tensordot(linear, pulls, axes=1), -MAX_PULL, MAX_PULL)
            offer = reflection.draw(values, pull, rng)
            own = engine.multiply_slices(offer)
            circle = engine.join(own, others)
            offered = log_weight(job, engine.closed(circle))
            if thermalizing and tuning.sweep > 0 and math.isfinite(offered - weight):
                terms = self._features(offer, pulls) - self._features(values, pulls)
                tuning.samples.append([*terms, offered - weight])
            expected = reflection.log_density(offer, pull) - reflection.log_density(values, pull)
            accepted, probability = accept_proposal(job, tuning, offered - weight, expected, rng)
            probabilities.append(probability)
            if not accepted:
                return None
            values[...], products[index], weight = offer, own, offered
            return circle

        full = visit_segments(engine, products, visit, watcher)
        if thermalizing:
            refit(job, tuning, self._coefficients, self._widths, stale=0.5)
        evaluation = Evaluation(engine.closed(full), full, segment_products=products)
        return Outcome(evaluation, float(np.mean(probabilities)))

    def tune(self, tuning: Tuning, outcome: Outcome) -> None:
        """Also hand the chain on, if even one slice is too large a step.

        That holds for a job that names `segment` too, since its chains would stick otherwise.
        """
        job, length = self._job, self.most_proposals / tuning.proposals
        super().tune(tuning, outcome)
        stuck = outcome.acceptance < STUCK_ACCEPTANCE
        # Halving a stuck segment of two slices will not cure it. And near the end of thermalization
        # there are too few sweeps left to learn whether shorter segments would.
        out_of_time = too_late_to_fit(job, tuning) and bool(tuning.corrections)
        hopeless = stuck and (length <= 2 or out_of_time)
        if hopeless or (length <= 1 and outcome.acceptance < _POOR_ACCEPTANCE):
            other = smallest_update(job)
            tuning.start_over(other, 2 if stuck and other == "slice" else 1)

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
