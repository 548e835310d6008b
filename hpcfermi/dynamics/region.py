"""The ellipsoid around a measured correlator that holds the true one with a stated confidence."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.stats

from hpcfermi.dynamics.kinds import Kind, kernel
from hpcfermi.stats import gamma
from hpcfermi.stats.means import Mean
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError

# No correlator is taken to be known better than this share of its weight. That covers rounding and
# the splines of `band.py`, and gives a covariance with exact identities in it an inverse.
FINEST_PRECISION = 1e-7
# Every further time raises the limit on χ², and beyond so many the kernel has nothing new to show.
_MOST_TIMES, _FEWEST_TIMES = 14, 6
_MOST_BINS, _BINS_PER_TIME = 128, 3
# The largest share of the variance that the correlation between bins may hide. It is put back.
_MOST_HIDDEN = 0.25


@dataclass(frozen=True)
class Correlator:
    """C(τ) at equal steps from 0 to β."""

    kind: Kind
    mean: Mean
    beta: float
    # The share of its weight by which the arithmetic may have changed it.
    precision: float = 0.0
    # The frequency of the spectrum at which that of the kernel is 0.
    origin: float = 0.0

    @property
    def times(self) -> Array:
        """The τ of its entries."""
        return np.linspace(0, self.beta, len(self.mean.value))

    @property
    def weight(self) -> float:
        """∫dω m(ω)."""
        return float(self.mean.value[0] + self.mean.value[-1])


class Region:
    """Hotelling's region for the means of a correlator over a few stretches of time.

    The stretches depend on the numbers of slices and bins alone, and so cannot follow the noise.
    """

    def __init__(self, correlator: Correlator) -> None:
        self.correlator, mean = correlator, correlator.mean
        floor = max(correlator.precision, FINEST_PRECISION) * correlator.weight
        # Scaled so that their plain mean has the error of the correlator.
        effects = mean.effects[mean.measured] * mean.measured.mean()
        self.is_exact = bool(np.abs(effects).max() <= FINEST_PRECISION * correlator.weight)
        self._averages = _stretches(correlator, _MOST_TIMES)
        self.bins, deviations = 0, np.zeros((0, len(self._averages)))
        if not self.is_exact:
            hidden = _hidden_variance(effects @ self._averages.T, floor)
            self.bins = _bin_count(len(effects), hidden)
            self._averages = _stretches(correlator, min(self.bins // _BINS_PER_TIME, _MOST_TIMES))
            parts = np.array_split(effects @ self._averages.T, self.bins)
            kept = (1 - 1 / self.bins) * (1 - hidden * self.bins / len(effects))
            deviations = np.array([p.sum(axis=0) for p in parts]) / (len(effects) * np.sqrt(kept))
        self.times = len(self._averages)
        # The covariance is rootᵀ·root. Forming it would lose the directions that are best known.
        self._root = np.linalg.qr(np.vstack([deviations, floor * np.eye(self.times)]), mode="r")
        self.centre = self._whitened(mean.value)

    def columns(self, frequencies: Array) -> Array:
        """The correlator of a unit of weight at each frequency. Shape (frequencies, times).

        In these coordinates χ² is the squared distance from the `centre`.
        """
        own = self.correlator
        return self._whitened(kernel(own.times, frequencies, own.beta).T).T

    def limit(self, confidence: float) -> float:
        """The χ² that the true correlator stays below with this chance."""
        times, bins = self.times, self.bins
        if self.is_exact:
            return float(scipy.stats.chi2.ppf(confidence, times))
        ratio = scipy.stats.f.ppf(confidence, times, bins - times)
        return float(ratio * times * (bins - 1) / (bins - times))

    def _whitened(self, values: Array) -> Array:
        return scipy.linalg.solve_triangular(self._root, self._averages @ values, trans="T")


def _stretches(correlator: Correlator, most: int) -> Array:
    """The weights of at most so many means over adjacent times. Shape (means, times).

    The stretches are shortest near τ = 0 and β, where a correlator changes fastest.
    """
    slices = len(correlator.times) - 1
    steps = np.arange(slices + 1)
    inward, mirrored = np.minimum(steps, slices - steps), correlator.kind.is_mirrored
    # A mirrored correlator has all that it can tell in half of the times.
    count = min(most // 2 + 1 if mirrored else most // 2, slices // 2 + 1)
    starts = np.arange(count) + (slices // 2 + 1 - count) * (np.arange(count) / count) ** 3
    labels = np.searchsorted(np.floor(starts), inward, side="right")
    if not mirrored:
        labels = np.where(2 * steps > slices, -labels, labels)
    members = labels == np.unique(labels)[:, None]
    return members / members.sum(axis=1, keepdims=True)


def _hidden_variance(series: Array, floor: float) -> float:
    """Bins of ℓ rows miss this number over ℓ of the variance of the slowest principal component."""
    components, sizes, _ = np.linalg.svd(series, full_matrices=False)
    lively = components.T[sizes > floor * len(series) / 10]
    if not len(lively) or len(series) < gamma.MIN_LENGTH:
        return 0.0
    sizes, errors = np.transpose([_mean_lag(own) for own in lively])
    # The largest of many estimates is mostly noise, so it counts only as far as it stands out.
    return float(max(0.0, np.median(sizes), sizes[0] - errors[0], (sizes - 3 * errors).max()))


def _mean_lag(series: Array) -> tuple[float, float]:
    """Σ t·ρ(t)/τ_int, and its error. Unlike τ_int, it is not lowered by added white noise."""
    rho, errors, summed = gamma.autocorrelation(gamma.mean([series], "bins"))
    lags, tau_int = np.arange(len(rho))[: 2 * summed], max(rho[: summed + 1].sum() - 0.5, 0.5)
    return lags @ rho[lags] / tau_int, float(np.linalg.norm(lags * errors[lags])) / tau_int


def _bin_count(rows: int, hidden: float) -> int:
    """As many as are nearly independent."""
    count = min(int(rows / max(hidden / _MOST_HIDDEN, 1)), _MOST_BINS)
    if count < (needed := _FEWEST_TIMES * _BINS_PER_TIME):
        raise InputError(
            f"the run is too short for a spectrum, since it has {count} independent bins and the "
            f"covariance between times needs {needed}: raise run.sweeps"
        )
    return count
