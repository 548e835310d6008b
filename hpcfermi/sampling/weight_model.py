"""A quadratic model of log W, from which `global` and `segment` draw their proposals.

It starts from second-order perturbation theory, and thermalization fits a few overall coefficients.
A poor model lowers the acceptance, but cannot bias a result: the true W tests every proposal.
"""

import math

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
# The field of a contact also couples like spins, which ladders of exchange undo. They turn J into
# J/(1 + J/2), and that is near J − 0.4·J² for the eigenvalues that matter.
_EXCHANGE = 0.4


def exchange_share(theory: Theory) -> float:
    """The κ of J − κJ², where it is known: for a real Gaussian field on a shell with a contact."""
    real = theory.interaction.distribution == "gaussian" and not isinstance(theory.factor, complex)
    return _EXCHANGE * (real and theory.is_contact_shell)


class QuadraticTerms:
    """½ σ·J·σ between different sites, the same with J², and ½ σ² for a Gaussian field.

    J² lets the fit flatten the peaks of J, as higher orders do.
    """

    def __init__(self, theory: Theory, expansion: Expansion) -> None:
        off_site = expansion.kernel - expansion.on_site
        square, spread = float(np.mean(off_site**2)), max(float(np.ptp(off_site)), 1)
        self._kernels = [off_site, (off_site**2 - square) / spread]
        # The coefficients of J − κJ², and how far the fit may be expected to move them.
        share, on_site = exchange_share(theory), expansion.on_site
        self.scales = [1 - 2 * share * on_site, -share * spread]
        self.widths = [0.05, 0.1] if share else [0.3, 0.2]
        if theory.interaction.distribution == "gaussian":
            self._kernels.append(np.ones_like(off_site))
            self.scales.append(on_site - share * (square + on_site**2))
            self.widths.append(0.0 if share else 0.1)
        self._terms = [Convolution(kernel, theory.field_shape) for kernel in self._kernels]

    def values(self, field: Array) -> list[float]:
        """Each term without its coefficient, for a field or for its first slices by themselves."""
        whole = len(field) == len(self._kernels[0])
        images = (term(field) if whole else term.among(field) for term in self._terms)
        return [(field * image).sum() / 2 for image in images]

    def kernel(self, scales: list[float]) -> Array:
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


def refit(run: RunKeys, tuning: Tuning, coefficients: Array, widths: Array, stale: float) -> float:
    """Correct the coefficients by the changes in log W seen so far, which absorbs higher orders.

    A sample is the change in each term of the model, followed by the change in log W. The oldest
    share `stale` of them is left out, since it may still remember the start. The result is the
    typical error that remains in such a change, or 0 while there are too few samples to tell.
    """
    del tuning.samples[:-_MAX_SAMPLES]
    samples = np.array(tuning.samples[int(stale * len(tuning.samples)) :])
    if tuning.sweep + 1 == run.thermalize:
        tuning.samples.clear()
    spare = len(samples) - len(widths)
    if spare < 0:
        return 0.0
    rows = np.column_stack([samples[:, :-1] * widths, samples @ [*-coefficients, 1]])
    # Near a zero of W the terms are huge and mean nothing. One such sample would decide the fit.
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    rows /= np.maximum(sizes / (_LARGEST_SAMPLE * np.median(sizes) or math.inf), 1)
    design, residuals = rows[:, :-1], rows[:, -1]
    # A Gaussian prior, against noise that is estimated in turn with the fit.
    noise, normal = float(np.mean(residuals**2)), design.T @ design
    for _ in range(3):
        inverse = np.linalg.inv(normal + max(noise, 1e-6) * np.eye(len(widths)))
        fitted = inverse @ (design.T @ residuals)
        freedom = max(len(samples) - np.trace(inverse @ normal), 0.5)
        noise = float(np.sum((residuals - design @ fitted) ** 2) / freedom)
    tuning.corrections = (fitted * widths).tolist()
    return noise**0.5 if spare >= 3 else 0.0
