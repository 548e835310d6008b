"""The `segment` update: new values for a few consecutive slices, with all the others held fixed.

The gradient of log W, taken with the segment's field at zero, holds every order in the field
outside it. Only the terms with two or more factors inside are left to a quadratic model. The
products over the other segments are kept, so a sweep multiplies each slice just once.
"""

import functools
import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.environment import Environment, visit_parts
from hpcfermi.engines.products import Span
from hpcfermi.sampling.expansion import expand
from hpcfermi.sampling.moves import MAX_PULL, log_weight
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.sampling.quadratic import QuadraticTerms, judge, refit
from hpcfermi.sampling.reflection import Reflection, padded
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome, Update

# The most that free propagation may stretch a mode over a segment, as a logarithm. The gradient is
# carried through the segment by that factor, and so are its rounding errors.
_MAX_GROWTH = 4.0


def segment_gradient(engine: Engine, others: list[Span], length: int) -> Array:
    """∂ log W/∂σ on a segment whose field is zero, given the product of the other slices."""
    rows = engine.algebra.rows
    # The B of `split` at zero field. It is near enough to that of `forward`, which can vanish.
    energies = engine.theory.job.time_step * engine.theory.modes.energies
    energies = np.clip(energies, -_MAX_GROWTH, _MAX_GROWTH)
    decays = [np.exp(-energies), np.exp(energies)][: len(others)]
    pairs = zip(decays, others, strict=True)
    last = Environment(engine, [engine.products.scaled(d ** (length - 1), s) for d, s in pairs])
    greens, _ = last.propagators(None)
    # A free slice changes g by a diagonal similarity.
    steps = [decay / decay[rows, None] for decay in decays]
    gradients = [engine.gradient(greens)]
    for _ in range(length - 1):
        for green, step in zip(greens, steps, strict=True):
            green *= step
        gradients.append(engine.gradient(greens))
    return np.array(gradients[::-1])


class SegmentUpdate(Update):
    """Its blocks are the segments."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        job = self._job
        self.most_blocks = job.time.slices
        needed = math.ceil(job.largest_energy / job.time.temperature / _MAX_GROWTH)
        self.fewest_blocks = min(max(needed, 1), self.most_blocks)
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

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        job, engine, tuning = self._job, self._engine, chain.tuning
        count = max(tuning.blocks, self.fewest_blocks)
        segments = np.array_split(chain.field, count)
        if current is None or len(current.parts) != count:
            parts = list(map(engine.spans, segments))
            loops = functools.reduce(lambda past, part: engine.join(part, past), parts)
            current = Evaluation(engine.closed(loops), loops, parts=parts)
        parts, weight = list(current.parts), log_weight(job, current.determinants)
        coefficients = self._coefficients + (tuning.corrections or 0.0)
        linear, scales = np.split(coefficients, [-len(self._terms.scales)])
        reflection, probabilities = self._reflection(*scales), []
        thermalizing = tuning.sweep < job.run.thermalize

        def visit(index: int, others: list[Span]) -> None:
            nonlocal weight
            values = segments[index]
            pulls = self._pulls(segment_gradient(engine, others, len(values)))
            pull = np.clip(np.tensordot(linear, pulls, axes=1), -MAX_PULL, MAX_PULL)
            offer = reflection.draw(values, pull, rng)
            spans = engine.spans(offer)
            offered = log_weight(job, engine.closed(engine.join(spans, others)))
            if thermalizing and tuning.sweep > 0 and math.isfinite(offered - weight):
                terms = self._features(offer, pulls) - self._features(values, pulls)
                tuning.samples.append([*terms, offered - weight])
            expected = reflection.log_density(offer, pull) - reflection.log_density(values, pull)
            accepted, probability = judge(job, tuning, offered - weight, expected, rng)
            probabilities.append(probability)
            if accepted:
                values[...], parts[index], weight = offer, spans, offered

        loops = visit_parts(engine, parts, visit)
        if thermalizing:
            refit(job, tuning, self._coefficients, self._widths, stale=0.5)
        evaluation = Evaluation(engine.closed(loops), loops, parts=parts)
        return Outcome(evaluation, float(np.mean(probabilities)))

    def _pulls(self, gradient: Array) -> Array:
        """The linear terms of the model, without their coefficients."""
        # Near a zero of W the gradient is unbounded, and would decide the fit.
        gradient = np.clip(gradient, -MAX_PULL, MAX_PULL)
        within, between = self._screens
        screened = within(gradient), between(padded(self._job, gradient))[: len(gradient)]
        return np.array([gradient, *screened, np.ones_like(gradient)])

    def _features(self, values: Array, pulls: Array) -> Array:
        """The value of each term of the model."""
        linear = np.tensordot(pulls, values, axes=values.ndim)
        return np.array([*linear, *self._terms.values(padded(self._job, values))])
