"""Statistical tests on plain series. No threshold has a dimension."""

import math

import numpy as np
import scipy.special
import scipy.stats

from hpcfermi.stats.gamma import MIN_LENGTH, Chains, estimate, mean
from hpcfermi.support.arrays import Array

# The chance that one kind of test speaks up in a healthy run, over all the series that it tests.
FALSE_ALARM = 1e-3
# A relative difference that rounding can explain.
ROUNDING = 1e-9
# Above this tail index the third moment is infinite, and a run that has missed the largest values
# looks sound.
_INFINITE_SKEWNESS = 1 / 3
# Above ½ the variance is infinite too. Our estimate goes deep into a series, and reads 0.08 high.
_INFINITE_VARIANCE = 0.58
# After so many visits to its far end, what looks like a tail is a second peak, and well sampled.
ENOUGH_VISITS = 15
_FALSE_CUT = 3e-5
# In errors of the mean of the chains' second halves.
_HARMLESS_BIAS = 0.2
# Neighbouring batches are not quite independent, so they scatter less than whole chains do. With
# hundreds of chains that alone would be significant.
_BATCH_ALLOWANCE = 1.3


def _tail_logs(sizes: Array, depth: float) -> Array | None:
    """The logs of the largest depth·√n sizes over the next one; None for too few samples."""
    count = int(min(len(sizes) / 5, depth * math.sqrt(len(sizes))))
    if count < 5 or not sizes.max():
        return None
    logs = np.log(np.maximum(np.sort(sizes)[-count - 1 :] / sizes.max(), ROUNDING**2))
    return logs[1:] - logs[0]


def tail_index(sizes: Array) -> float | None:
    """The index k of a tail P(size > x) ~ x^(−1/k), by Hill's estimator; None for few samples.

    It is reported, but decides nothing: it reads 0.3 for a Gaussian, and 0.7 for its square.
    """
    logs = _tail_logs(sizes, 3)
    return None if logs is None else float(logs.mean())


def has_heavy_tail(
    series: Array, tau_int: float, false_alarm: float, limit: float = _INFINITE_VARIANCE
) -> bool:
    """Whether a few large deviations stand out so far that still larger ones may be missing.

    The tail index comes from the moment estimator of Dekkers, Einmahl and de Haan, which gives
    about 0 for a Gaussian and for its square. It must exceed `limit`, lie two errors above ⅓, and
    exceed what an exponential tail reaches with the chance `false_alarm`.
    """
    deviations = np.abs(series - np.median(series))
    far = np.flatnonzero(deviations > deviations.max() / 2)
    if 1 + (np.diff(far) > tau_int + 1).sum() >= ENOUGH_VISITS:
        return False
    # Correlated sweeps are averaged first, so that one long excursion counts once.
    length = max(int(2 * tau_int), 1)
    batches = series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
    logs = _tail_logs(np.abs(batches - np.median(batches)), 6)
    if logs is None or not logs.var():
        return False
    index = logs.mean() + 1 - (logs**2).mean() / (2 * logs.var())
    # At a true index k, the estimate has the variance (1 + k²)/count.
    clearly = _INFINITE_SKEWNESS + 2 * math.sqrt((1 + _INFINITE_SKEWNESS**2) / len(logs))
    by_chance = -scipy.special.ndtri(false_alarm) / math.sqrt(len(logs))
    return bool(index > max(limit, clearly, by_chance))


def never_moves(series: Array, noise: float) -> bool:
    """Whether a series is constant up to rounding, or no more than `noise` about zero."""
    size, spread = abs(series.mean()), series.std()
    return bool(spread <= ROUNDING * size or size < 5 * spread <= 5 * noise)


def thermalization_cut(chains: Chains) -> int:
    """How many first measurements of each chain to drop: 0 unless they are clearly out of line.

    The candidate is the cut that leaves the smallest naive error (the MSER rule), on the mean of
    the chains and on each chain alone. It stands if the mean before it is far from the second
    halves of all chains, and moves the run's mean. The answer is twice that cut, since the rule
    leaves a transient's tail.
    """
    chains = [chain for chain in chains if len(chain) >= 4 * MIN_LENGTH]
    if not chains:
        return 0
    halves = [chain[len(chain) // 2 :] for chain in chains]
    late, samples = estimate(mean(halves, "late")), np.concatenate(halves)
    if late.error is None or late.tau_int is None:
        return 0
    # Each further chain is one more chance of a false alarm, and the spread is only an estimate.
    freedom = max(len(samples) / (4 * late.tau_int), 3)
    threshold = scipy.stats.t.isf(_FALSE_CUT / len(chains), freedom)
    length, deviation = min(map(len, chains)), samples.std()
    together = np.mean([chain[:length] for chain in chains], axis=0)
    cuts = [0]
    for series, count in ((together, len(chains)), *((chain, 1) for chain in chains)):
        if cut := _least_error_cut(series):
            # The spread of the mean before the cut, were it in equilibrium.
            spread = deviation * math.sqrt(min(1, 2 * late.tau_int / cut) / count)
            noise = max(math.hypot(spread, late.error), ROUNDING * abs(late.value))
            excess = abs(series[:cut].mean() - late.value)
            # One rare value of a skewed series may come first by chance, and then does no harm.
            bias = excess * cut * count / sum(map(len, chains))
            if excess > threshold * noise and bias > _HARMLESS_BIAS * late.error:
                cuts.append(min(2 * cut, len(series) // 2))
    return max(cuts)


def _least_error_cut(series: Array) -> int:
    backwards, counts = (series - series[-1])[::-1], np.arange(1, len(series) + 1)
    variances = np.cumsum(backwards**2) / counts - (np.cumsum(backwards) / counts) ** 2
    return int(np.argmin((variances / counts)[::-1][: len(series) // 2 + 1]))


def agreement(chains: Chains) -> float | None:
    """The chance that chains of one distribution differ at least as much; None for one chain.

    An analysis of variance: the scatter between chains against that of batches within them.
    """
    if len(chains) < 2 or not all(np.isfinite(chain).all() for chain in chains):
        return None
    centred = [chain - chain.mean() for chain in chains]
    tau_int = estimate(mean(centred, "within")).tau_int
    if tau_int is None:
        return None
    batches = [np.array_split(c, int(np.clip(len(c) / (10 * tau_int), 2, 50))) for c in centred]
    freedom = sum(len(own) - 1 for own in batches)
    within = sum(len(batch) * batch.mean() ** 2 for own in batches for batch in own) / freedom
    common = np.concatenate(chains).mean()
    between = sum(len(c) * (c.mean() - common) ** 2 for c in chains) / (len(chains) - 1)
    within = max(_BATCH_ALLOWANCE * within, ROUNDING**2 * max(common**2, between))
    return float(scipy.stats.f.sf(between / within if within else 0, len(chains) - 1, freedom))
