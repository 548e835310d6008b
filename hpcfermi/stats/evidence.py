"""The facts about a run that the rules of its verdict consult. Nothing here is a verdict."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.observables.base import Observable
from hpcfermi.stats import checks
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, Estimate, chain_series, estimate
from hpcfermi.stats.means import Mean
from hpcfermi.stats.projection import Projection
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import Symmetry, find_symmetries

# An error bar needs so many independent samples.
MIN_INDEPENDENT = 20
# A tau_int below this may be the noise of a short series.
_CLEAR_TAU = 2.0
# Among N samples, a sign that has a chance of 6/N is missed once in 400 runs. It lowers ⟨R⟩ by
# 12/N, which is then four of these errors.
_SIGN_ERROR = 3.0


def is_too_slow(tau_int: float | None, measurements: int, needed: float) -> bool:
    """Whether a series is clearly correlated, and has fewer independent samples than needed."""
    return tau_int is not None and tau_int > max(_CLEAR_TAU, measurements / (2 * needed))


def _leading_scatters(mean: Mean) -> Array:
    """For each row of a mean that has two axes, the relative scatter of its largest entry."""
    leaders = mean.rows[:, np.arange(len(mean.value)), np.abs(mean.value).argmax(axis=1)]
    return (leaders[1:].std(axis=0) / np.maximum(np.abs(leaders[0]), 1e-300))[:, None]


@dataclass(frozen=True, eq=False)
class Value:
    """One number of a run, or one entry of an array, with what each sweep gave it."""

    name: str
    # As `Ensemble.with_errors` gives it.
    quantity: Any
    estimate: Estimate
    # None for the measures of R and of the field.
    observable: Observable | None = None
    # Empty if there is no error, and for the measures of R, which the rules of the run judge.
    chains: Chains = ()
    # How many values of this kind the run has, each of them a chance of a false alarm.
    peers: int = 1
    # What rounding may leave of a zero.
    noise: float = 0.0
    # Whether a symmetry would explain it if it were constant.
    may_be_fixed: bool = False
    # For an array of times and modes: the relative scatter of the largest entry at its time.
    leading_scatter: float = 0.0

    @property
    def series(self) -> Array:
        """The chains, one after another."""
        return np.concatenate(self.chains)

    @cached_property
    def is_constant(self) -> bool:
        """Whether all the sweeps gave the same."""
        return bool(self.chains) and checks.never_moves(self.series, self.noise)

    @property
    def moves(self) -> bool:
        """Whether there is a series that a statistical test can be made on."""
        return bool(self.chains) and self.estimate.tau_int is not None and not self.is_constant

    @property
    def is_frozen(self) -> bool:
        """Whether it is constant for no known reason."""
        return self.is_constant and not self.may_be_fixed

    def is_slow(self, needed: int = MIN_INDEPENDENT) -> bool:
        """Whether it has too few independent samples, by default for an error bar."""
        count = sum(map(len, self.chains))
        return self.moves and is_too_slow(self.estimate.tau_int, count, needed)

    @cached_property
    def is_rare(self) -> bool:
        """Whether a few fields carry its variance."""
        chance, tau_int = checks.FALSE_ALARM / self.peers, self.estimate.tau_int or 0.5
        return self.moves and checks.has_heavy_tail(self.series, tau_int, chance)


class Entries(NamedTuple):
    """Two functions of an index into an array observable."""

    # What the index selects.
    value: Callable[[Any], Value]
    # All that one entry's value is made from. Entries that share it have the same verdict.
    source: Callable[[tuple[int, ...]], bytes]


class Evidence:
    """An ensemble that has measurements, its values, and the diagnostics of its chains."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self._free = ensemble.job.theory.on_site_coupling == 0
        # A spin that is empty or full only shifts the other's energies.
        self._inert = self._free or bool(
            {0, ensemble.job.theory.modes} & {*(ensemble.job.theory.numbers or ())}
        )
        # The relative error of a Green function.
        self._precision = max(ensemble.drift or 0.0, checks.ROUNDING)
        plain = {name: self._number(name, q) for name, q in ensemble.scalars().items()}
        self.numbers = {name: self._excused(value, plain) for name, value in plain.items()}

    @cached_property
    def projection(self) -> Projection | None:
        """At T = 0, what is left of excited states."""
        return Projection(self.ensemble) if self.ensemble.job.theory.is_ground_state else None

    @cached_property
    def conserved(self) -> list[tuple[Observable, Value, Value]]:
        """Each conserved quantity, with its value and that of its variance."""
        return [
            (observable, self.numbers[name], self.numbers[observable.variance])
            for name, observable in self.ensemble.observables.items()
            if observable.variance in self.numbers and not self._free
        ]

    @cached_property
    def unvisited(self) -> list[Observable]:
        """The variances that are too small for the chains to have been in other sectors often."""
        values = {name: value.estimate.value for name, value in self.numbers.items()}
        least = checks.ENOUGH_VISITS / self.ensemble.measurements
        observables = self.ensemble.observables.values()
        return [own for own in observables if own.other_sectors(values) < least]

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        """The part of a summary that has this name."""
        ensemble, series = self.ensemble, self.ensemble.series
        watched = [series["log_weight"], series["field_mean"]]
        cosines = [np.cos(chain) for chain in series["arg_r"]]
        moving = (value.chains for value in self.numbers.values() if value.moves)
        compared = (series["log_weight"], cosines, *moving)
        chances = [p for chains in compared if (p := checks.agreement(chains)) is not None]
        fraction = self.numbers["effective_fraction"].estimate.value
        return {
            "log_weight": dataclasses.asdict(estimate(ensemble.mean(series["log_weight"]))),
            "negative_signs": int((np.concatenate(cosines) < 0).sum()),
            "effective_samples": fraction * ensemble.measurements,
            "tail_index": checks.tail_index(np.concatenate(ensemble.sizes)),
            "suggested_skip": ensemble.skip + max(map(checks.thermalization_cut, watched)),
            "chain_agreement": min(1.0, len(chances) * min(chances)) if chances else None,
        }

    def entries(self, name: str) -> Entries:
        """Those of an array observable."""
        ensemble, observable = self.ensemble, self.ensemble.observables[name]
        entry = ensemble.function(name, average := ensemble.average(name))
        measured = np.repeat(average.measured, ensemble.bins.lengths)
        fixed = np.broadcast_to(observable.fixed_value, observable.shape)
        peers = sum(math.prod(other.shape) for other in ensemble.observables.values())
        # Many entries are constant by symmetry, such as a response at a wave vector that couples no
        # modes. Only chains that are stuck freeze others, and that shows in some number too.
        lively = np.abs(average.effects).max() > checks.ROUNDING * np.abs(average.value).max()
        excused = bool(lively) and not any(value.is_frozen for value in self.numbers.values())

        scatters = np.zeros(observable.shape)
        scatters += _leading_scatters(average) if observable.is_skewed else 0

        def selected(index: Any) -> Value:
            value = self._value(name, entry(index), measured, np.mean(fixed[index]), peers)
            value = dataclasses.replace(value, leading_scatter=float(np.max(scatters[index])))
            return dataclasses.replace(value, may_be_fixed=value.may_be_fixed or excused)

        def source(index: tuple[int, ...]) -> bytes:
            return np.append(average.rows[:, *index], [fixed[index], scatters[index]]).tobytes()

        return Entries(selected, source)

    def combination(self, name: str, number: Mean) -> Value:
        """A mean of the entries of an array observable, with any positive weights."""
        ensemble = self.ensemble
        quantity = ensemble.with_errors(ensemble.bins.by_sweep(number))
        measured = np.repeat(number.measured, ensemble.bins.lengths)
        peers = math.prod(ensemble.observables[name].shape)
        # A sum rule may hold it. Chains that are stuck show in the run's own numbers.
        excused = not any(value.is_frozen for value in self.numbers.values())
        value = self._value(name, quantity, measured, math.nan, peers)
        return dataclasses.replace(value, may_be_fixed=value.may_be_fixed or excused)

    def sign_error(self, name: str, value: float) -> float:
        """What unseen changes of sign add to the error of a number, in quadrature."""
        ensemble = self.ensemble
        positive = Symmetry.POSITIVE in find_symmetries(ensemble.job.theory.measured)
        if name in ensemble.numbers or self._free or positive:
            return 0.0
        # A phase that varies continuously shows how far it goes.
        if np.abs(np.sin(np.concatenate(ensemble.series["arg_r"]))).max() > 1e-5:
            return 0.0
        slopes = {"log_reweighting": 1.0, "effective_fraction": 2 * value}
        return abs(slopes.get(name, value)) * _SIGN_ERROR / ensemble.measurements

    def _number(self, name: str, quantity: Any) -> Value:
        ensemble = self.ensemble
        if name in ensemble.numbers:
            observable = ensemble.observables.get(name)
            fixed = observable.fixed_value if observable else math.nan
            measured, peers = ensemble.numbers[name].measured, len(ensemble.numbers)
            return self._value(name, quantity, measured, fixed, peers)
        if (found := estimate(quantity)).error is not None:
            error = math.hypot(found.error, self.sign_error(name, found.value))
            found = dataclasses.replace(found, error=error)
        return Value(name, quantity, found)

    def _value(self, name: str, quantity: Any, measured: Array, fixed: float, peers: int) -> Value:
        """A reweighted average, which a symmetry may hold at `fixed`."""
        found, observable = estimate(quantity), self.ensemble.observables.get(name)
        pairs = zip(chain_series(quantity), self.ensemble.by_chain(measured), strict=False)
        chains = [chain[kept] for chain, kept in pairs if kept.sum() >= MIN_LENGTH]
        noise = self._precision * (observable.unit if observable else 1.0)
        explained = self._inert or math.isclose(found.value, fixed, abs_tol=noise)
        return Value(name, quantity, found, observable, chains, peers, noise, explained)

    @staticmethod
    def _excused(value: Value, numbers: dict[str, Value]) -> Value:
        """Chains that are stuck freeze a conserved quantity and its variance alike. So if only the
        variance moves, the quantity is held by a symmetry that nobody declared."""
        variance = numbers.get(value.observable.variance or "") if value.observable else None
        if variance and variance.moves and value.estimate.error == 0:
            return dataclasses.replace(value, may_be_fixed=True)
        return value
