"""Which of a run's values can be trusted, one by one, and why the others cannot."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.model.symmetry import Symmetry, find_symmetries
from hpcfermi.stats import checks
from hpcfermi.stats.diagnostics import (
    FALSE_ALARM,
    Fault,
    diagnose,
    faults,
    is_too_slow,
    length_warnings,
)
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, Estimate, chain_series, estimate

# An error needs so many independent samples.
_MIN_INDEPENDENT = 20
# In a Mott insulator the number of exchanges of moments takes about a hundred sweeps to change, and
# tau_int does not show that until the run is many times as long.
_MIN_BELOW_GAP = 1000
# Among N samples, a sign that has a chance of 6/N is missed once in 400 runs. It lowers ⟨R⟩ by
# 12/N, which is then four of these errors.
_SIGN_ERROR = 3.0
# A phase whose cosine has been this small can reach ±π/2 too.
_NEAR_POLE = 0.5


class Doubt(enum.Enum):
    """Why one value is not reliable in a run that is otherwise sound: a warning about names."""

    FROZEN = (
        "{} never changed, though no known symmetry fixes the value: the chains miss the fields "
        "that matter; raise time.temperature"
    )
    RARE = (
        "a few rare fields carry {}, so the error may be far too small: raise run.sweeps, or "
        "time.temperature if a run ten times as long is no better"
    )
    SLOW = f"there are under {_MIN_INDEPENDENT} independent samples of {{}}: raise run.sweeps"
    CURVED = "the run is too short to carry errors through the formula of {}: raise run.sweeps"
    APART = "the chains disagree on {}: raise run.thermalize and run.sweeps"
    POLE = (
        "the phase comes near ±π/2, where abs-real makes |R| infinite, so no error bar holds for "
        '{}: use ensemble.weight = "abs"'
    )


class Entry(NamedTuple):
    """An entry of an array observable, or the mean of several."""

    # As `Ensemble.with_errors` gives it.
    quantity: Any
    estimate: Estimate
    reliable: bool
    doubt: Doubt | None


class Reliability:
    """The verdicts on an ensemble that has measurements.

    A `Fault` of the run spoils all its values. A `Doubt` spoils one number, or one entry.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.scalars = ensemble, ensemble.scalars()
        self.estimates = {name: self._estimate(name) for name in self.scalars}
        series = {
            name: self._series(self.scalars[name], number.measured)
            for name, number in ensemble.numbers.items()
        }
        moving = [s for s in series.values() if s and not checks.never_moves(np.concatenate(s))]
        self.diagnostics = diagnose(ensemble, self.estimates["effective_fraction"].value, moving)
        self._doubts = {
            name: self._doubt(chains, self.estimates[name], self._fixed_value(name), len(series))
            for name, chains in series.items()
        }
        self._excuse_constants()
        curved = [name for name, doubt in self._doubts.items() if not doubt and self._bends(name)]
        self._doubts |= dict.fromkeys(curved, Doubt.CURVED)
        if self._nears_pole():
            self._doubts |= dict.fromkeys(("average_phase", "effective_fraction"), Doubt.POLE)
        self._faults = [*faults(ensemble, self.diagnostics), *self._traps(series)]

    @property
    def sound(self) -> bool:
        """Whether the run has no fault as a whole."""
        return not self._faults

    def is_reliable(self, name: str) -> bool:
        """For one of `scalars`."""
        spared = all(name in fault.spared for fault in self._faults)
        return spared and not self._doubts.get(name) and math.isfinite(self.estimates[name].value)

    def warnings(self) -> list[str]:
        """The reasons for the verdicts on `scalars`, each with what to do about it."""
        times = [Estimate(**self.diagnostics["log_weight"]), *self.estimates.values()]
        doubts = _doubt_warnings(self._doubts)
        return [*(f.warning for f in self._faults), *length_warnings(self.ensemble, times), *doubts]

    def entries(self, name: str) -> Callable[[Any], Entry]:
        """For an array observable, a function that gives and judges what an index selects."""
        ensemble, observable = self.ensemble, self.ensemble.observables[name]
        shape, entry = ensemble.function(name)
        measured = np.all([ensemble.measured(series) for series in observable.series], axis=0)
        fixed = np.broadcast_to(observable.fixed_value, shape)
        tests = sum(math.prod(other.shape) for other in ensemble.observables.values())
        may_be_stuck = functools.cache(functools.partial(self._may_be_stuck, name))

        def judged(index: Any) -> Entry:
            found = estimate(quantity := entry(index))
            if not (self.sound and math.isfinite(found.value)):
                return Entry(quantity, found, False, None)
            chains = self._series(quantity, measured)
            doubt = self._doubt(chains, found, float(np.mean(fixed[index])), tests)
            if doubt is Doubt.FROZEN and not may_be_stuck(found.error != 0):
                doubt = None
            elif doubt is None and _are_apart(chains, tests):
                doubt = Doubt.APART
            return Entry(quantity, found, doubt is None, doubt)

        return judged

    def sign_error(self, name: str) -> float:
        """What unseen changes of sign add to the error of one of `scalars`, in quadrature."""
        ensemble = self.ensemble
        full = ensemble.job.with_keys("ensemble", {"vertex": "full"})
        if name in ensemble.numbers or self._free or Symmetry.POSITIVE in find_symmetries(full):
            return 0.0
        # A phase that varies continuously shows how far it goes.
        if np.abs(np.sin(np.concatenate(ensemble.series["arg_r"]))).max() > 1e-5:
            return 0.0
        value = abs(float(self.scalars[name]))
        slope = {"log_reweighting": 1.0, "effective_fraction": 2 * value}.get(name, value)
        return slope * _SIGN_ERROR / ensemble.measurements

    def _estimate(self, name: str) -> Estimate:
        found = estimate(self.scalars[name])
        if found.error is None:
            return found
        return dataclasses.replace(found, error=math.hypot(found.error, self.sign_error(name)))

    @property
    def _free(self) -> bool:
        return self.ensemble.job.on_site_coupling == 0

    def _fixed_value(self, name: str) -> float:
        observable = self.ensemble.observables.get(name)
        return observable.fixed_value if observable else math.nan

    def _series(self, quantity: Any, measured: Array) -> Chains:
        """The value that each sweep gives a quantity, to first order; none without an error."""
        if not (chains := chain_series(quantity)):
            return []
        own = [c[kept] for c, kept in zip(chains, self.ensemble.by_chain(measured), strict=True)]
        return [chain for chain in own if len(chain) >= MIN_LENGTH]

    def _doubt(self, chains: Chains, found: Estimate, fixed: float, tests: int) -> Doubt | None:
        """What is wrong with one of so many series."""
        if not chains or found.tau_int is None:
            return None
        series = np.concatenate(chains)
        if checks.never_moves(series):
            return None if self._free or math.isclose(found.value, fixed) else Doubt.FROZEN
        if is_too_slow(found.tau_int, len(series), _MIN_INDEPENDENT):
            return Doubt.SLOW
        rare = checks.is_carried_by_few(series, found.tau_int, FALSE_ALARM / tests)
        return Doubt.RARE if rare else None

    def _nears_pole(self) -> bool:
        """Whether |R| = 1/|cos θ| of `abs-real` has no variance, which its tail seldom shows."""
        if self.ensemble.job.ensemble.weight != "abs-real":
            return False
        cosines = np.cos(np.concatenate(self.ensemble.series["arg_r"]))
        return bool(np.abs(cosines).min() < _NEAR_POLE)

    def _bends(self, name: str) -> bool:
        """Whether a number's formula is far from linear within the errors of its means.

        Errors are carried to first order. That vanishes for a variance ⟨N²⟩ − ⟨N⟩² if the chains
        happen to divide their time evenly between two values of N.
        """
        ensemble, found = self.ensemble, self.estimates[name]
        if name not in ensemble.observables or not found.error:
            return False
        formula, means = ensemble.observables[name].average, ensemble.means(name)
        if len(means) < 2 or any(mean.value.shape for mean in means):
            return False
        errors = [estimate(ensemble.with_errors(mean)).error or 0.0 for mean in means]
        above, below = (
            formula(*(mean + sign * error for mean, error in zip(means, errors, strict=True))).value
            for sign in (1, -1)
        )
        return bool(abs(above + below - 2 * found.value) > found.error / 2)

    def _excuse_constants(self) -> None:
        """Lift the doubt from numbers that are constant by a symmetry which nobody declared."""
        doubts, observables = self._doubts, self.ensemble.observables
        frozen = [name for name in observables if doubts.get(name) is Doubt.FROZEN]
        for name in frozen:
            variance = doubts.get(observables[name].variance or name, Doubt.FROZEN)
            if variance is not Doubt.FROZEN and self.estimates[name].error == 0:
                doubts[name] = None
        # A formula is as fixed as the numbers that it is made of.
        fixed = {n for n, doubt in doubts.items() if not doubt and self.estimates[n].error == 0}
        doubts |= {name: None for name in frozen if fixed >= set(observables[name].series)}

    def _may_be_stuck(self, name: str, trembles: bool) -> bool:
        """Whether a constant entry of an array counts against it.

        Many are constant by symmetry, such as a response at a wave vector that couples no modes.
        Only chains that are stuck in a sector freeze others, and that shows in some number too.
        An entry that `trembles` in its last digits may belong to a number that nearly froze.
        """
        doubts = self._doubts.values()
        if Doubt.FROZEN in doubts or (trembles and Doubt.RARE in doubts):
            return True
        average = self.ensemble.average(name)
        return bool(np.abs(average.effects).max() <= 1e-9 * np.abs(average.value).max())

    def _traps(self, series: Mapping[str, Chains]) -> Iterator[Fault]:
        """The faults that a frozen conserved quantity points to."""
        observables = self.ensemble.observables
        for name, observable in observables.items():
            if self._doubts.get(name) in (Doubt.FROZEN, Doubt.RARE):
                low, middle, high = np.quantile(np.concatenate(series[name]), [0.25, 0.5, 0.75])
                if observable.shows_trap(middle, high - low):
                    yield Fault(
                        f"the chains stay in one sector, at {name} = {middle:.3g}, which may be "
                        "the wrong one: raise time.temperature"
                    )
        variances = [self._doubts.get(o.variance) for o in observables.values() if o.variance]
        if Doubt.FROZEN in variances and self.ensemble.measurements < _MIN_BELOW_GAP:
            yield Fault(
                "far below a gap, chains have slow modes that a short run does not show: raise "
                f"run.sweeps for at least {_MIN_BELOW_GAP} measurements"
            )


def _are_apart(chains: Chains, tests: int) -> bool:
    if len(chains) < 2 or checks.never_moves(np.concatenate(chains)):
        return False
    chance = checks.agreement(chains)
    return chance is not None and chance * tests < FALSE_ALARM


def _doubt_warnings(doubts: Mapping[str, Doubt | None]) -> list[str]:
    """One warning for each kind of doubt, with the names that it concerns."""
    names = {kind: [name for name, own in doubts.items() if own is kind] for kind in Doubt}
    return [kind.value.format(", ".join(own)) for kind, own in names.items() if own]
