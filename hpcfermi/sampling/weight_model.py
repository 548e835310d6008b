"""A quadratic model of log W, from which `global` and `segment` draw their proposals.

It starts from second-order perturbation theory, and thermalization fits a few overall coefficients.
A poor model lowers the acceptance, but cannot bias a result: the true W tests every proposal.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfermi.fields.chain import Tuning
from hpcfermi.job.schema import RunKeys
from hpcfermi.sampling.expansion import Expansion
from hpcfermi.sampling.moves import metropolis
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# At an eigenvalue of 1 the quadratic model orders, or cannot be normalized; the true W saturates.
# Toward −1 it proposes large amplitudes so rarely that a run misses them, and shows no sign of it.
_EIGENVALUES = -0.5, 0.8
_MAX_SAMPLES = 96
_CLIMBING_SWEEPS = 3
# No sample counts as more than so many times the median one in size.
_LARGEST_SAMPLE = 3.0
# The least share of a prior's widths that a fit keeps.
_NARROWEST = 0.1


def ladder_correction(theory: Theory) -> float:
    """The c with which the next order turns each species' response R into R + c·J·R.

    A line of the field across a species' loop is one rung of a ladder. For a contact that is a
    second loop with the same wave vector and frequency, and each of the two species has half of J.
    """
    return -0.5 * (theory.basis.site_rank == 1)


class Prior(NamedTuple):
    """The coefficients of a model before any fit."""

    # At second order; a chain stores its corrections to these.
    coefficients: Array
    # The corrections that it starts with, and how far a fit may be expected to move them.
    guesses: Array
    widths: Array

    def corrected(self, corrections: Sequence[float] = ()) -> Array:
        """The coefficients of a chain with these corrections, or with none so far."""
        return self.coefficients + (corrections or self.guesses)


class QuadraticTerms:
    """½ σ·J·σ between different sites, the same with J², and ½ σ² for a Gaussian field.

    J² lets the fit flatten the peaks of J, as higher orders do.
    """

    def __init__(self, theory: Theory, expansion: Expansion) -> None:
        off_site = expansion.kernel - expansion.on_site
        self._kernels = [off_site, (off_site**2 - np.mean(off_site**2)) / max(np.ptp(off_site), 1)]
        self._priors = [(1.0, 0.0, 0.3), (0.0, ladder_correction(theory), 0.2)]
        if theory.interaction.distribution == "gaussian":
            self._kernels.append(np.ones_like(off_site))
            self._priors.append((expansion.on_site, 0.0, 0.1))
        self._terms = [Convolution(kernel, theory.field_shape) for kernel in self._kernels]

    def prior(self, *linear: tuple[float, float, float]) -> Prior:
        """That of some linear terms, each with its three entries of a `Prior`, and then these."""
        return Prior(*np.array([*linear, *self._priors]).T)

    def values(self, field: Array) -> list[float]:
        """Each term without its coefficient, for a field or for its first slices by themselves."""
        whole = len(field) == len(self._kernels[0])
        images = (term(field) if whole else term.among(field) for term in self._terms)
        return [(field * image).sum() / 2 for image in images]

    def kernel(self, scales: Sequence[float]) -> Array:
        """The eigenvalues of the sum of the terms, in `rfftn` order."""
        return np.clip(np.tensordot(scales, self._kernels, axes=1), *_EIGENVALUES)


def accept_proposal(
    run: RunKeys, tuning: Tuning, change: float, expected: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """`metropolis` for a proposal that changes log W by `change`, and its model by `expected`."""
    # Far from equilibrium the model is wrong by more than smaller proposals can repair, and the
    # chain would stick at its start. So the first sweeps take every step up in W.
    if tuning.sweep < min(_CLIMBING_SWEEPS, run.thermalize):
        expected = min(expected, 0.0)
    return metropolis(change - expected, rng)


def refit(run: RunKeys, tuning: Tuning, prior: Prior, stale: float) -> float:
    """Correct the coefficients by the changes in log W seen so far, which absorbs higher orders.

    A sample is the change in each term of the model, followed by the change in log W. The oldest
    share `stale` of them is left out, since it may still remember the start. The result is the
    typical error that remains in such a change, or 0 while there are too few samples to tell.
    """
    del tuning.samples[:-_MAX_SAMPLES]
    samples = np.array(tuning.samples[int(stale * len(tuning.samples)) :])
    if tuning.sweep + 1 == run.thermalize:
        tuning.samples.clear()
    spare = len(samples) - len(widths := prior.widths)
    if spare < 0:
        return 0.0
    rows = np.column_stack([samples[:, :-1] * widths, samples @ [*-prior.corrected(), 1]])
    # Near a zero of W the terms are huge and mean nothing. One such sample would decide the fit.
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    rows /= np.maximum(sizes / (_LARGEST_SAMPLE * np.median(sizes) or math.inf), 1)
    design, residuals = rows[:, :-1], rows[:, -1]
    # A Gaussian prior, against noise that is estimated in turn with the fit. Where the guesses
    # prove good the prior narrows, since a few samples would add more error than they remove.
    noise, spread, normal = float(np.mean(residuals**2)), 1.0, design.T @ design
    for _ in range(3):
        inverse = np.linalg.inv(normal + max(noise, 1e-6) / spread * np.eye(len(widths)))
        fitted = inverse @ (design.T @ residuals)
        decided = np.trace(inverse @ normal)
        noise = float(np.sum((residuals - design @ fitted) ** 2) / max(len(samples) - decided, 0.5))
        spread = min(max(fitted @ fitted / max(decided, 1e-6), _NARROWEST**2), 1.0)
    tuning.corrections = (prior.guesses + fitted * widths).tolist()
    return noise**0.5 if spare >= 3 else 0.0
