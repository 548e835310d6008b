"""An observable as nearly independent bins with their covariance, for other programs to read."""

import math
from typing import Any

import numpy as np

from hpcfermi.stats.checks import ROUNDING
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning

# A bin of fewer autocorrelation times is clearly correlated with the next.
_SHORTEST_BIN = 8
# A covariance that outgrows the bins has no inverse, and is made only up to so many numbers.
_LARGE = 10**6


def export_bins(run: Reliability, name: str, count: int) -> tuple[dict[str, Any], list[Finding]]:
    """The arrays that `Run.bins` describes, and the reasons to doubt them.

    A bin holds the mean plus its sweeps' effect on it to first order. So the bins can be averaged
    plainly, also with a sign problem or for a formula in several means.
    """
    ensemble, job = run.ensemble, run.ensemble.job
    if name not in ensemble.observables:
        ensemble.refuse_left_out(name)
        raise InputError(f"{name}: not measured; choose from {', '.join(ensemble.observables)}")
    mean, shape = ensemble.average(name), ensemble.observables[name].shape
    effects = mean.effects[mean.measured]
    if not 2 <= count <= len(effects):
        raise InputError(f"count: give a whole number of bins from 2 to {len(effects)}")
    value, axes = mean.value, {}
    if by_mode := name == "green_function":
        # At fixed μ, G(β) is 1 − G(0), which would leave the covariance without an inverse.
        times = shape[0] if job.theory.particles else shape[0] - 1
        value, effects = value[:times], effects[:, :times]
        axes = {"times": job.time_step * np.arange(times), "momenta": job.geometry.momenta()}
    deviations = _sums(effects, count) * (count / len(mean.effects))
    pairs, blocks = count * (count - 1), _blocks(deviations, by_mode)
    found = {"bins": value + deviations, "mean": value}
    found["error"] = np.sqrt((deviations**2).sum(axis=0) / pairs)
    doubts, size = _doubts(run, name, count), blocks.shape[2]
    if (numbers := len(blocks) * size**2) > max(deviations.size, _LARGE):
        reason = (
            f"the covariance is left out, since it would take {8e-6 * numbers:,.0f} MB and have no "
            "inverse"
        )
        cure = "numpy.cov of the bins, over their number, gives any part of it"
        doubts.append(warning("no-covariance", reason, cure, [name]))
    else:
        covariance = blocks.transpose(0, 2, 1) @ blocks / pairs
        found["covariance"] = covariance if by_mode else covariance[0]
        doubts += _why_singular(name, _blocks(effects, by_mode), count, np.abs(value).max())
    return found | axes, doubts


def _sums(rows: Array, count: int) -> Array:
    """Over so many equal shares of the rows."""
    return np.array([part.sum(axis=0) for part in np.array_split(rows, count)])


def _blocks(rows: Array, by_mode: bool) -> Array:
    """By (block, row, entry), where each block of entries has a covariance of its own."""
    return rows.transpose(2, 0, 1) if by_mode else rows.reshape(1, len(rows), -1)


def _why_singular(name: str, effects: Array, count: int, scale: float) -> list[Finding]:
    """Why so many bins of these `_blocks` give a covariance with no inverse, if they do."""
    _, rows, size = effects.shape
    # These are enough to show every direction in which the entries vary.
    shares = min(rows, 2 * size + 2)
    means = _sums(effects.swapaxes(0, 1), shares).swapaxes(0, 1) * (shares / rows)
    rank = np.linalg.matrix_rank(means, tol=ROUNDING * scale * math.sqrt(shares)).min()
    if rank < min(size, shares - 1):
        reason = (
            "the covariance has no inverse for any number of bins, since exact relations leave "
            f"only {rank} of {size} entries free"
        )
        cure = "leave out the others, or use numpy.linalg.pinv"
        return [warning("tied-entries", reason, cure, [name])]
    if count > size:
        return []
    cure = f"take more than {size}" if rows > size else f"raise run.sweeps, to allow over {size}"
    return [warning("few-bins", "the covariance has no inverse with so few bins", cure, [name])]


def _doubts(run: Reliability, name: str, count: int) -> list[Finding]:
    ensemble = run.ensemble
    shape = ensemble.observables[name].shape
    entry = run.entries(name) if shape else lambda _: run.numbers[name]
    # A few hundred entries show what all of them would.
    places = list(np.ndindex(shape))[:: max(math.prod(shape) // 200, 1) | 1]
    judged = [entry(place)._replace(quantity=None) for place in places]
    found = run.reasons(name, judged)
    times = [
        run.numbers[key].estimate.tau_int for key in ("filling", "kinetic_energy", "field_mean")
    ]
    if ensemble.measurements / count < _SHORTEST_BIN * max(time or 0.5 for time in times):
        reason = "the bins are correlated, so the covariance is too small"
        found.append(warning("correlated-bins", reason, "take fewer of them", [name]))
    return found
