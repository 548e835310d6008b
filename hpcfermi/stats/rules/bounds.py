"""Rules on what theory rules out: values beyond their bounds, and broken sum rules."""

import functools

import numpy as np
import scipy.special

from hpcfermi.observables.base import Observable
from hpcfermi.stats.checks import FALSE_ALARM
from hpcfermi.stats.evidence import Evidence, Value
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.means import Mean
from hpcfermi.stats.rules.base import ValueRule
from hpcfermi.support.arrays import Array

# What rounding may leave, in an observable's unit.
_ROUNDING = 1e-6
# Whatever its error, a value may pass a bound by no more than this share of the allowed range.
_NOISE = 0.05
# The entries of an array that are tested for all its neighbours, the worst first.
_SUSPECTS = 4


def _excess(values: Array | float, bounds: tuple[float, float]) -> Array:
    return np.maximum(bounds[0] - np.asarray(values), np.asarray(values) - bounds[1])


def _errors_allowed(peers: int) -> float:
    return max(-scipy.special.ndtri(FALSE_ALARM / peers), 4.0)


def _is_physical(run: Evidence) -> bool:
    """Whether the theory is a trace of positive operators, which the bounds rest on."""
    job = run.ensemble.job
    return job.theory.basis.is_physical and job.time.scheme == "split"


def _slack(run: Evidence, observable: Observable) -> float:
    return (_ROUNDING + run.ensemble.truncation) * observable.unit


class Impossible(ValueRule):
    """It lies outside its exact bounds, by more than its noise."""

    name = "impossible"
    reason = "no true value lies where the run puts {names}"
    cure = "raise run.sweeps; if that is no better, please report it"

    def fails(self, value: Value, run: Evidence) -> bool:
        if not (value.observable and _is_physical(run)):
            return False
        (low, high), error = value.observable.bounds, value.estimate.error
        noise = _errors_allowed(value.peers) * error if error is not None else np.inf
        allowed = min(noise, _NOISE * (high - low)) + _slack(run, value.observable)
        return bool(_excess(value.estimate.value, (low, high)) > allowed)


class Contradicted(ValueRule):
    """It comes from Green functions that clearly break a bound or a sum rule.

    G(τ, p) answers for the observables between two times, and n(p) for the others.
    """

    name = "contradicted"
    reason = "the Green functions behind {names} break an exact bound or sum rule"
    cure = "run anew; if that is no better, please report it"

    def __init__(self) -> None:
        self._is_broken = functools.cache(_is_broken)

    def fails(self, value: Value, run: Evidence) -> bool:
        if not (value.observable and _is_physical(run)):
            return False
        witness = "green_function" if value.observable.needs_two_times else "momentum_distribution"
        return witness in run.ensemble.observables and self._is_broken(run, witness)


def _is_broken(run: Evidence, name: str) -> bool:
    observable, mean = run.ensemble.observables[name], run.ensemble.average(name)
    residual = observable.sum_rule(mean)
    tests = [(mean, observable.bounds), *[(residual, (0.0, 0.0))] * (residual is not None)]
    return any(_leaves(run, observable, *test) for test in tests)


def _leaves(run: Evidence, observable: Observable, mean: Mean, bounds: tuple[float, float]) -> bool:
    """Whether some entry leaves the bounds by many errors, or by more than its unit."""
    flat, ensemble = mean.linear(lambda rows: rows.reshape(len(rows), -1)), run.ensemble
    excess = _excess(flat.value, bounds) - _slack(run, observable)
    if np.isfinite(bounds[1]) and (excess > observable.unit).any():
        return True
    outside = np.flatnonzero(excess > 0)
    scatters = np.abs(flat.effects[:, outside]).mean(axis=0) / excess[outside]
    for place in outside[np.argsort(scatters)[:_SUSPECTS]]:
        entry = Mean(flat.rows[:, place], flat.measured)
        error = estimate(ensemble.with_errors(ensemble.bins.by_sweep(entry))).error
        # Twice what a single value is allowed, since these errors have few bins behind them.
        if error is not None and excess[place] > 2 * _errors_allowed(len(excess)) * error:
            return True
    return False
