"""Rules on whether a value's own series can give it an error bar."""

from collections.abc import Sequence

import numpy as np

from hpcfermi.observables.base import Observable
from hpcfermi.stats import checks
from hpcfermi.stats.evidence import MIN_INDEPENDENT, Evidence, Value
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.means import Mean
from hpcfermi.stats.rules.base import ValueRule
from hpcfermi.support.arrays import Array


class Frozen(ValueRule):
    """It is constant, or zero up to rounding."""

    name = "frozen"
    reason = (
        "{names} never changed, though no known symmetry fixes the value, so the chains miss the "
        "fields that matter"
    )
    cure, cure_at_zero = "raise time.temperature", "raise time.projection"

    def fails(self, value: Value, run: Evidence) -> bool:
        return value.is_frozen


class Rare(ValueRule):
    """It fails the test of tails."""

    name = "rare"
    reason = "a few rare fields carry {names}, so the error may be far too small"
    cure = "raise run.sweeps, or time.temperature if a run ten times as long is no better"
    cure_at_zero = "raise run.sweeps"

    def fails(self, value: Value, run: Evidence) -> bool:
        return value.is_rare


class Skewed(ValueRule):
    """It is a product of many factors, and scatters by so much that its tail must be missing.

    Such a product is nearly log-normal, so its relative scatter s gives it the skewness 3s + s³.
    An error bar needs several times the square of that in samples, whether or not it shows.
    """

    name = "skewed"
    reason = "there are too few samples for the rare large values that make up {names}"
    cure = "raise run.sweeps"
    samples = 10

    def fails(self, value: Value, run: Evidence) -> bool:
        if not (value.observable and value.observable.is_skewed and value.moves):
            return False
        series = value.series
        # The slices mix some of the largest mode into the others, and with it its tail.
        scatter = min(max(series.std() / np.abs(series).mean(), value.leading_scatter), 1e9)
        independent = len(series) / (2 * (value.estimate.tau_int or 0.5))
        return bool(independent < self.samples * (3 * scatter + scatter**3) ** 2)


class Slow(ValueRule):
    """Its sweeps are clearly correlated, and too few."""

    name = "slow"
    reason = f"there are under {MIN_INDEPENDENT} independent samples of {{names}}"
    cure = "raise run.sweeps"

    def fails(self, value: Value, run: Evidence) -> bool:
        return value.is_slow()


class Curved(ValueRule):
    """A number's formula is far from linear within the errors of its means.

    Errors are carried to first order. That vanishes for a variance ⟨N²⟩ − ⟨N⟩² if the chains
    happen to divide their time evenly between two values of N.
    """

    name = "curved"
    reason = "the run is too short to carry errors through the formula of {names}"
    cure = "raise run.sweeps"

    def fails(self, value: Value, run: Evidence) -> bool:
        ensemble, observable, found = run.ensemble, value.observable, value.estimate
        if not (observable and found.error and value.moves):
            return False
        if len(observable.series) < 2 or any(ensemble.shapes[n] for n in observable.series):
            return False
        means = ensemble.means(value.name)
        errors = np.array([estimate(ensemble.with_errors(mean)).error or 0.0 for mean in means])
        return _curvature(observable, means, errors) > found.error / 2


def _curvature(observable: Observable, means: Sequence[Mean], errors: Array) -> float:
    """The norm of a formula's second derivatives, in units of its means' joint errors.

    Means that rise and fall together, such as an energy and a density, cannot stray apart. So the
    derivatives are taken along the principal axes of their covariance.
    """
    effects = np.array([mean.effects for mean in means])
    if not np.isfinite(effects).all():
        return 0.0
    directions = effects / np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-300)
    variances, vectors = np.linalg.eigh(directions @ directions.T)
    # By (mean, axis).
    axes = errors[:, None] * vectors * np.sqrt(np.maximum(variances, 0))

    def slopes(shift: Array) -> Array:
        """Along each axis. A `Mean` carries them through the formula as its effects."""
        rows = np.column_stack([[mean.value for mean in means] + shift, axes])
        return observable.average(*(Mean(own, np.ones(len(means), bool)) for own in rows)).effects

    return float(np.linalg.norm([(slopes(axis) - slopes(-axis)) / 2 for axis in axes.T]))


class Apart(ValueRule):
    """The chains differ in one entry of an array. In a number, that spoils the whole run."""

    name = "apart"
    reason, cure = "the chains disagree on {names}", "raise run.thermalize and run.sweeps"

    def fails(self, value: Value, run: Evidence) -> bool:
        if value.name in run.numbers or not value.moves:
            return False
        chance = checks.agreement(value.chains)
        return chance is not None and chance * value.peers < checks.FALSE_ALARM
