"""The `global` update: a whole field drawn from a quadratic model of log W, then tested exactly."""

import functools
import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.sampling.expansion import expand
from hpcfermi.sampling.moves import MAX_PULL, log_weight, metropolis, random_blocks
from hpcfermi.sampling.proposal import Convolution, Proposal
from hpcfermi.sampling.state import ChainState, Tuning
from hpcfermi.sampling.update import Outcome

# At an eigenvalue of 1 the quadratic model orders, or cannot be normalized; the true W saturates.
# Toward −1 it proposes large amplitudes so rarely that a run misses them, and shows no sign of it.
_EIGENVALUES = -0.5, 0.8
_MAX_SAMPLES = 96
_CLIMBING_SWEEPS = 3
# How far the fit may be expected to move the pull, and the scales of J, J² and the on-site term.
_PRIOR_WIDTHS = np.array([0.1, 0.3, 0.2, 0.1])


class GlobalUpdate:
    """See `Update`. It needs determinants only."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._job = engine.theory.job
        self.block_sites = math.prod(self._job.field_shape)
        expansion = expand(engine)
        self._mean = expansion.mean
        # The model is a pull and a sum of quadratic terms. J² lets the fit flatten the peaks of J,
        # as higher orders do. σ² = 1 for an Ising field, so there the on-site term is a constant.
        off_site = expansion.kernel - expansion.on_site
        self._kernels = [off_site, (off_site**2 - np.mean(off_site**2)) / max(np.ptp(off_site), 1)]
        coefficients = [expansion.pull, 1.0, 0.0]
        if self._job.field.distribution == "gaussian":
            self._kernels.append(np.ones_like(off_site))
            coefficients.append(expansion.on_site)
        else:
            coefficients[0] -= expansion.on_site * expansion.mean
        self._coefficients = np.array(coefficients)
        self._terms = [Convolution(kernel, self._job.field_shape) for kernel in self._kernels]
        # After thermalization each chain asks for the same proposal in every sweep.
        self._proposal = functools.lru_cache(maxsize=16)(self._build_proposal)

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        job, field, tuning = self._job, chain.field, chain.tuning
        current = current or self._engine.evaluate(field)
        proposal, probabilities = self._proposal(*tuning.corrections), []
        thermalizing = tuning.sweep < job.run.thermalize
        # Far from equilibrium the model is wrong by more than any block size can repair, and the
        # chain would stick at its start. So the first sweeps take every step up in W.
        climbing = thermalizing and tuning.sweep < _CLIMBING_SWEEPS
        for block in random_blocks(rng, field.size, tuning.blocks):
            offer = proposal.draw(field, block, rng)
            offered = self._engine.evaluate(offer)
            change = log_weight(job, offered.determinants) - log_weight(job, current.determinants)
            if thermalizing and tuning.sweep > 0 and math.isfinite(change):
                tuning.samples.append([*(self._features(offer) - self._features(field)), change])
            expected = proposal.log_density(offer) - proposal.log_density(field)
            if climbing:
                expected = min(expected, 0.0)
            accepted, probability = metropolis(change - expected, rng)
            probabilities.append(probability)
            if accepted:
                field[...], current = offer, offered
        if thermalizing:
            self._refit(tuning)
        return Outcome(current, float(np.mean(probabilities)))

    def _features(self, field: Array) -> Array:
        """The terms of the model, without their coefficients."""
        centred = field - self._mean
        return np.array(
            [field.sum(), *((centred * term(centred)).sum() / 2 for term in self._terms)]
        )

    def _build_proposal(self, *corrections: float) -> Proposal:
        pull, *scales = self._coefficients + (corrections or 0.0)
        kernel = np.clip(np.tensordot(scales, self._kernels, axes=1), *_EIGENVALUES)
        # Multiplying out the centred quadratic terms leaves one that is linear in σ.
        centre = np.clip(self._mean, -math.tanh(MAX_PULL), math.tanh(MAX_PULL))
        pull = np.clip(pull, -MAX_PULL, MAX_PULL) - centre * kernel.flat[0]
        return Proposal(self._job, float(pull), kernel)

    def _refit(self, tuning: Tuning) -> None:
        """Fit the coefficients to the changes in log W seen so far, which absorbs higher orders."""
        del tuning.samples[:-_MAX_SAMPLES]
        # The oldest quarter may still remember the start.
        samples = np.array(tuning.samples[len(tuning.samples) // 4 :])
        widths = _PRIOR_WIDTHS[: len(self._coefficients)]
        if len(samples) >= len(widths):
            design = samples[:, :-1] * widths
            residuals = samples[:, -1] - samples[:, :-1] @ self._coefficients
            # A Gaussian prior, against noise estimated from the fit before.
            fitted = np.zeros(len(widths))
            for _ in range(3):
                noise = max(np.mean((residuals - design @ fitted) ** 2), 1e-6)
                normal = design.T @ design + noise * np.eye(len(widths))
                fitted = np.linalg.solve(normal, design.T @ residuals)
            tuning.corrections = (fitted * widths).tolist()
        if tuning.sweep + 1 == self._job.run.thermalize:
            tuning.samples.clear()
