"""The rounds of a gas that has two lattices. Each makes a part of the cheapest plan."""

import abc
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfermi.continuum.allocation import Options
from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.lattices import Entry, Lattice
from hpcfermi.continuum.limit import Limit
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.terms import Place
from hpcfermi.stats.constrained import columns

# No plan may cost more units, which is about a hundred core-days.
_MOST_UNITS = 1e9
# A run has so many measurements at least, and so many for each tau_int.
_FEWEST, _FEWEST_PER_TAU = 240, 120
# The cost of a round is at most so many times that of all before it.
_GROWTH = 2.0
# A plan aims a little below the accuracy, so that its last round seldom falls short.
_AIM = 0.96
# The units that it takes to start a run and to read it.
_FEE = 100.0
# Two lattices of one box must be known to so many times the accuracy.
_WITNESS = 2.0
# How often a run may be doubled for want of a good verdict.
_REPEATS = 3
# No plan aims below so many times the error of the effective range, which no run lowers.
RANGE_MARGIN = 1.1


@dataclass(frozen=True)
class Round:
    """The book with the next orders; the same one if there is nothing more to do."""

    book: Book
    # The accuracy that the whole plan should reach, and its seconds on all ranks.
    expected: float | None = None
    seconds: float | None = None


def is_beyond_reach(cost: float) -> bool:
    """Whether a first run would take a core-day, at so many units a sweep."""
    return _FEWEST * cost > _MOST_UNITS / 100


class Refiner(abc.ABC):
    """For a gas with these orders, and with a reading for each that has one."""

    # That of the readings which are used, if there are any.
    limit: Limit | None
    _used: Sequence[Reading]

    def __init__(
        self, gas: Gas, goal: Goal, ranks: int, book: Book, readings: Sequence[Reading | None]
    ) -> None:
        self._gas, self._goal, self._ranks = gas, goal, ranks
        self._book, self._readings = book, readings
        self._tau_int = max((own.tau_int for own in readings if own), default=0.5)

    @abc.abstractmethod
    def next_round(self, seconds: float = math.inf) -> Round:
        """With so many seconds left."""

    @abc.abstractmethod
    def _lattices(self) -> list[Lattice]:
        """All that the gas may be run on."""

    @abc.abstractmethod
    def _cost(self, lattice: Lattice) -> float:
        """The units of one sweep of each run that a reading takes."""

    @abc.abstractmethod
    def _place(self, lattice: Lattice) -> Place:
        """That of a new reading."""

    @abc.abstractmethod
    def _begun(self, limit: Limit, counts: Mapping[Lattice, float]) -> list[Entry]:
        """The orders for new readings of about so many measurements."""

    @abc.abstractmethod
    def _goes_on(self, reading: Reading) -> bool:
        """Whether more sweeps should go to its runs, and not to new ones on the same lattice."""

    def _refined(self, limit: Limit, seconds: float) -> Round:
        fit = limit.fit(limit.direction(self._goal.name))
        value = limit.value(self._goal.name, fit)
        if fit.error <= self._goal.error(value):
            book = self._witnessed(limit, self._goal.error(value))
            return Round(book or self._repeated(limit), self._goal.share(fit.error, value))
        return self._improving(limit, value, seconds)

    def _adding(self, entry: Entry) -> Round:
        return Round(replace(self._book, entries=[*self._book.entries, entry]))

    @property
    def _fewest(self) -> float:
        """The measurements of a new run."""
        if self._gas.is_free:
            return 10 * self._ranks
        each = max(25 * self._tau_int, 30)
        return max(_FEWEST, _FEWEST_PER_TAU * self._tau_int, each * self._ranks)

    @property
    def _thermalize(self) -> int:
        return 2 if self._gas.is_free else math.ceil(25 + 8 * self._tau_int)

    def _options(self, limit: Limit) -> tuple[Options, list[Lattice]]:
        """The readings, and after them new ones on these lattices."""
        used, direction = self._used, limit.direction(self._goal.name)
        going = [self._goes_on(own) for own in used]
        taken = {own.entry.lattice for own, goes in zip(used, going, strict=True) if goes}
        new = [own for own in self._lattices() if own not in taken]
        terms = limit.terms(direction, list(map(self._place, new)))[1]
        counts = np.array([own.count for own in used])
        prices = np.maximum(limit.shifts(direction)[1] ** 2 * counts, 1e-24)
        lattices = [*(own.entry.lattice for own in used), *new]
        volumes = np.array([own.box**own.dim for own in lattices])
        # Noise falls with the volume. The longer runs and the finer lattices know it best.
        trust = counts * np.array([own.entry.lattice.cutoff**3 for own in used])
        typical = np.average(prices * volumes[: len(used)], weights=trust)
        costs = np.array([self._cost(own) for own in lattices])
        options = Options(
            columns(terms, limit.fit(direction).sizes),
            np.append(prices, typical / volumes[len(used) :]),
            np.where(going + [True] * len(new), costs, math.inf),
            np.append(counts, np.zeros(len(new))),
            np.full(len(lattices), self._fewest),
            self._ranks * (_FEE + self._thermalize * costs),
        )
        return options, new

    def _spent(self, entries: Sequence[Entry]) -> float:
        return sum(e.chains * (e.thermalize + e.sweeps) * self._cost(e.lattice) for e in entries)

    def _improving(self, limit: Limit, value: float, seconds: float) -> Round:
        used, (options, new) = self._used, self._options(limit)
        modelled = sum(own.count * self._cost(own.entry.lattice) for own in used)
        unit = sum(own.count * own.seconds for own in used) / modelled / self._ranks
        wanted = self._goal.error(value)
        plan = options.allocate(_AIM * wanted, min(_MOST_UNITS, 0.9 * seconds / unit))
        expected, entries = self._goal.share(plan.error, value), list(self._book.entries)
        if plan.error > wanted and (seconds == math.inf or plan.cost < _FEE * self._ranks):
            return Round(self._book, expected)
        share = min(_GROWTH * (self._spent(entries) + 10 * _FEE) / max(plan.cost, 1), 1)
        more = (plan.counts - options.counts) * share
        for reading, count in zip(used, more, strict=False):
            # A few more sweeps are not worth a launch.
            if count > 0.05 * reading.count or (count > 0 and count == more.max()):
                sweeps = reading.entry.sweeps + math.ceil(count / self._ranks)
                entries[entries.index(reading.entry)] = replace(reading.entry, sweeps=sweeps)
        # A lattice whose share is still small waits, since the next plan may know better. The one
        # with the most work ahead begins, if this round would otherwise be a small one.
        counts, spent = more[len(used) :], self._spent(self._book.entries)
        due = counts > self._fewest / 2
        if self._spent(entries) < 1.5 * spent and counts.any() and not due.any():
            due[np.argmax(counts * options.costs[len(used) :])] = True
        entries += self._begun(limit, {new[index]: counts[index] for index in np.flatnonzero(due)})
        return Round(replace(self._book, entries=entries), expected, plan.cost * unit)

    def _witnessed(self, limit: Limit, wanted: float) -> Book | None:
        """With more sweeps, if no two lattices of one box could show a surprise in their error."""
        noises = limit.shifts(limit.direction(self._goal.name))[1] / (_WITNESS * wanted)
        longer = {
            own.entry: replace(own.entry, sweeps=math.ceil(noise**2 * own.entry.sweeps))
            for own, noise in zip(self._used, noises, strict=True)
            if noise > 1.2
        }
        pairs = [
            [own.entry for own in pair if own.entry in longer]
            for pair in itertools.combinations(self._used, 2)
            if len({own.entry.lattice.box for own in pair})
            < len({own.entry.lattice for own in pair})
        ]
        lacking = min(pairs, key=lambda own: self._spent([longer[e] for e in own]), default=[])
        entries = [longer[own] if own in lacking else own for own in self._book.entries]
        return replace(self._book, entries=entries) if lacking else None

    def _repeated(self, limit: Limit) -> Book:
        """With runs doubled that spoil a result. For any but the goal's, that must be cheap."""
        entries, spent = list(self._book.entries), self._spent(self._book.entries)
        for name in (own for own in limit.results if own not in limit.slow - {self._goal.name}):
            direction = limit.direction(name)
            for own, doubts in zip(
                self._used, limit.doubts(direction, limit.fit(direction)), strict=True
            ):
                entry = own.entry
                cheap = self._spent([entry]) < max(spent / 2, 50 * _FEE)
                if doubts and entry.repeats < _REPEATS and (cheap or name == self._goal.name):
                    longer = replace(entry, sweeps=2 * entry.sweeps, repeats=entry.repeats + 1)
                    entries[list(self._book.entries).index(entry)] = longer
        return replace(self._book, entries=entries)
