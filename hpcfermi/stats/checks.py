"""Tests of whether a run's numbers can be believed."""

import math

import numpy as np
import scipy.stats

from hpcfermi.arrays import Array
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, estimate, mean

# Above this tail index an importance-weighted mean converges too slowly to be of use
# (Vehtari, Simpson, Gelman, Yao and Gabry, "Pareto smoothed importance sampling").
HEAVY_TAIL = 0.7
_SIGNIFICANT = 4.0


def tail_index(sizes: Array) -> float | None:
    """The index k of a tail P(|R| > x) ~ x^(−1/k), by Hill's estimator; None for few samples."""
    count = int(min(len(sizes) / 5, 3 * math.sqrt(len(sizes))))
    if count < 5:
        return None
    logs = np.log(np.maximum(np.sort(sizes)[-count - 1 :], np.finfo(float).tiny))
    return float(np.mean(logs[1:] - logs[0]))


def thermalization_cut(chains: Chains) -> int:
    """How many first measurements of each chain to drop: 0 unless they are clearly out of line.

    The candidate is the cut that leaves the smallest naive error (the MSER rule), on the mean of
    the chains and on each chain alone. It stands if that chain's mean before the cut differs from
    the rest by over four standard deviations.
    """
    length = min(map(len, chains))
    if length < 4 * MIN_LENGTH:
        return 0
    together = np.mean([chain[:length] for chain in chains], axis=0)
    # Each further series is one more chance of a false alarm.
    threshold = scipy.stats.norm.isf(scipy.stats.norm.sf(_SIGNIFICANT) / len(chains))
    return max(_cut(series, threshold) for series in (together, *chains))


def _cut(series: Array, threshold: float) -> int:
    backwards, counts = (series - series[-1])[::-1], np.arange(1, len(series) + 1)
    variances = np.cumsum(backwards**2) / counts - (np.cumsum(backwards) / counts) ** 2
    cut = int(np.argmin((variances / counts)[::-1][: len(series) // 2 + 1]))
    if cut == 0:
        return 0
    rest = estimate(mean([series[cut:]], "rest"))
    if rest.error is None or rest.tau_int is None:
        return 0
    # The spread of the mean of `cut` samples, were they in equilibrium.
    spread = series[cut:].std() * math.sqrt(min(1, 2 * rest.tau_int / cut))
    noise = max(math.hypot(spread, rest.error), 1e-9 * abs(rest.value))
    return cut if abs(series[:cut].mean() - rest.value) > threshold * noise else 0


def agreement(chains: Chains) -> float | None:
    """The chance that chains of one distribution differ at least as much; None for one chain.

    The Γ-method measures scatter within each chain, so it cannot see chains stuck apart.
    """
    pooled = estimate(mean(chains, "pooled"))
    if len(chains) < 2 or pooled.error is None or pooled.tau_int is None:
        return None
    lengths = np.array([len(chain) for chain in chains])
    means = np.array([chain.mean() for chain in chains])
    variance = max(pooled.error**2 * lengths.sum(), (1e-9 * pooled.value) ** 2, 1e-30)
    ratio = (lengths * (means - pooled.value) ** 2).sum() / variance / (len(chains) - 1)
    # The variance is itself an estimate, from about this many independent stretches.
    freedom = max(lengths.sum() / (10 * pooled.tau_int), 2)
    return float(scipy.stats.f.sf(ratio, len(chains) - 1, freedom))
