"""An observable as nearly independent bins with their covariance, for other programs to read."""

import math
from typing import Any

import numpy as np

from hpcfermi.errors import InputError
from hpcfermi.stats.reliability import Reliability

# A bin of fewer autocorrelation times is clearly correlated with the next.
_SHORTEST_BIN = 8


def export_bins(run: Reliability, name: str, count: int) -> tuple[dict[str, Any], list[str]]:
    """The arrays that `Run.bins` describes, and the reasons to doubt them.

    A bin holds the mean plus its sweeps' effect on it to first order. So the bins can be averaged
    plainly, also with a sign problem or for a formula in several means.
    """
    ensemble, job = run.ensemble, run.ensemble.job
    if name not in ensemble.observables:
        raise InputError(f"{name}: not measured; choose from {', '.join(ensemble.observables)}")
    mean, shape = ensemble.average(name), ensemble.observables[name].shape
    effects = mean.effects[mean.measured]
    if not (isinstance(count, int | np.integer) and 2 <= count <= len(effects)):
        raise InputError(f"count: give a whole number of bins from 2 to {len(effects)}")
    sums = np.array([part.sum(axis=0) for part in np.array_split(effects, count)])
    deviations = sums * count / len(mean.effects)
    found = {"bins": mean.value + deviations, "mean": mean.value}
    if name == "green_function":
        products, size = np.einsum("bsp,btp->pst", deviations, deviations), shape[0]
        found |= {"times": job.time_step * np.arange(size), "momenta": job.geometry.momenta()}
    else:
        flat, size = deviations.reshape(count, -1), math.prod(shape)
        products = flat.T @ flat
    found["covariance"] = products / (count * (count - 1))
    return found, _doubts(run, name, count, size)


def _doubts(run: Reliability, name: str, count: int, size: int) -> list[str]:
    ensemble = run.ensemble
    shape = ensemble.observables[name].shape
    entry = run.entries(name) if shape else lambda _: run.numbers[name]
    # A few hundred entries show what all of them would.
    places = list(np.ndindex(shape))[:: max(math.prod(shape) // 200, 1) | 1]
    judged = [entry(place)._replace(quantity=None) for place in places]
    found = run.reasons(judged, f"part of {name}" if shape else name)
    times = [
        run.numbers[key].estimate.tau_int for key in ("filling", "kinetic_energy", "field_mean")
    ]
    if ensemble.measurements / count < _SHORTEST_BIN * max(time or 0.5 for time in times):
        found.append("the bins are correlated, so the covariance is too small: take fewer of them")
    if count <= size:
        found.append(
            f"the covariance of {size} entries has no inverse, for which it needs more bins"
        )
    return found
