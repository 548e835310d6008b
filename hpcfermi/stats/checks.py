"""Tests of whether a run's numbers can be believed."""

import math

import numpy as np
import scipy.special
import scipy.stats

from hpcfermi.arrays import Array
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, estimate, mean

# Above this tail index the variance is infinite, so that an error bar means nothing.
_INFINITE_VARIANCE = 0.5
# A weight is heavy above this by Hill's estimator alone, which reads high for a short tail.
_HEAVY_BY_HILL = 0.7
# Below this by Hill's estimator, a weight's largest values are too near the rest to matter.
_LIGHT_BY_HILL = 0.2
# Above this the third moment is infinite, and a run that missed the largest values looks sound.
_INFINITE_SKEWNESS = 1 / 3
# How far into a series its tail is taken. That steadies the index, and raises it by the bias.
_DEPTH, _BIAS = 6.0, 0.08
# With so many independent large values, what looks like a tail is a second peak, and well sampled.
_ENOUGH_EVENTS = 20
# What is left of a difference of numbers of order 1, at the largest drift that passes.
_CANCELLED = 1e-6
_FALSE_CUT = 3e-5
# In errors of the mean of the chains' second halves.
_HARMLESS_BIAS = 0.2
_ROUNDING = 1e-9
# Neighbouring batches are not quite independent, so they scatter less than whole chains do. With
# hundreds of chains that alone would be significant.
_BATCH_ALLOWANCE = 1.3


def _tail_logs(sizes: Array, depth: float = 3.0) -> Array | None:
    """The logs of the largest depth·√n sizes over the next one; None for too few samples."""
    count = int(min(len(sizes) / 5, depth * math.sqrt(len(sizes))))
    if count < 5:
        return None
    logs = np.log(np.maximum(np.sort(sizes)[-count - 1 :], np.finfo(float).tiny))
    return logs[1:] - logs[0]


def tail_index(sizes: Array) -> float | None:
    """The index k of a tail P(size > x) ~ x^(−1/k), by Hill's estimator; None for few samples."""
    logs = _tail_logs(sizes)
    return None if logs is None else float(logs.mean())


def never_moves(series: Array) -> bool:
    """Whether a series is constant, or zero, up to rounding."""
    size, spread = abs(series.mean()), series.std()
    return bool(spread <= _ROUNDING * size or size < 5 * spread < 5 * _CANCELLED)


def _moment_index(sizes: Array) -> tuple[float, float] | None:
    """The tail index and its error, by the moment estimator of Dekkers, Einmahl and de Haan.

    Hill's gives 0.2 to 0.4 for a Gaussian, and 0.7 for its square. This gives about 0 for both.
    """
    if (logs := _tail_logs(sizes, _DEPTH)) is None or not logs.var():
        return None
    index = logs.mean() + 1 - (logs**2).mean() / (2 * logs.var())
    return float(index), 1 / math.sqrt(len(logs))


def is_carried_by_few(series: Array, tau_int: float, false_alarm: float) -> bool:
    """Whether a few large deviations make up the variance, so that larger ones may be missing.

    That takes a tail index above ½, and above what an exponential tail reaches with the chance
    `false_alarm`. Correlated sweeps are averaged first, so that one long excursion counts once.
    """
    length = max(int(2 * tau_int), 1)
    batches = series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
    sizes = np.abs(batches - np.median(batches))
    if (found := _moment_index(sizes)) is None:
        return False
    index, by_chance = found[0], -scipy.special.ndtri(false_alarm) * found[1]
    squares = (sizes / sizes.max()) ** 2
    events = squares.sum() ** 2 / (squares**2).sum()
    return bool(index > max(_INFINITE_VARIANCE + _BIAS, by_chance) and events < _ENOUGH_EVENTS)


def is_heavy_weight(sizes: Array, false_alarm: float) -> bool:
    """Whether positive weights have a tail index above ½, and so no variance."""
    index = tail_index(sizes) or 0
    if index <= _INFINITE_VARIANCE:
        return False
    return index > _HEAVY_BY_HILL or is_carried_by_few(sizes, 0.5, false_alarm)


def shows_poles(sizes: Array) -> bool:
    """Whether the |R| of a modified vertex has a tail index two errors above ⅓.

    R has a pole wherever the sampled determinant vanishes and the true one does not. Its index is
    then ½ or a little more, which `is_heavy_weight` cannot tell from a little less.
    """
    found = _moment_index(np.abs(sizes - np.median(sizes)))
    if found is None or (tail_index(sizes) or 0) <= _LIGHT_BY_HILL:
        return False
    return found[0] - 2 * found[1] > _INFINITE_SKEWNESS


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
            noise = max(math.hypot(spread, late.error), _ROUNDING * abs(late.value))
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
    within = max(_BATCH_ALLOWANCE * within, (_ROUNDING * common) ** 2, 1e-30)
    return float(scipy.stats.f.sf(between / within, len(chains) - 1, freedom))
