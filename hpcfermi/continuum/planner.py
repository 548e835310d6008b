"""Which runs a gas gets next. That follows from its readings alone, and from the time that is left.

First come single short runs, until one has about the density that it was chosen for. Then comes a
second lattice. After that each round makes a part of the cheapest plan for the wanted accuracy.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfermi.continuum.allocation import Options
from hpcfermi.continuum.gas import Gas, fermi_density
from hpcfermi.continuum.lattices import Entry, Ladder, Lattice
from hpcfermi.continuum.limit import Limit, offset
from hpcfermi.continuum.models import guessed_fermi_energy, guessed_mu
from hpcfermi.continuum.orders import Book, Goal, usable
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.state import DENSITY, MU, RESPONSE, fermi_energy, results_of
from hpcfermi.continuum.terms import Place
from hpcfermi.stats.constrained import columns
from hpcfermi.support.errors import InputError, RunError

# No plan may cost more units, which is about a hundred core-days.
_MOST_UNITS = 1e9
_MOST_PILOTS = 12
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


@dataclass(frozen=True)
class Round:
    """The book with the next orders; the same one if there is nothing more to do."""

    book: Book
    # The relative error that the whole plan should reach, and its seconds on all ranks.
    expected: float | None = None
    seconds: float | None = None


def first_ladder(gas: Gas) -> Ladder:
    """That of a rough model of the gas; or a refusal, if even the first runs are out of reach."""
    return _within_reach(Ladder(gas, guessed_fermi_energy(gas)))


def _within_reach(ladder: Ladder) -> Ladder:
    second = ladder.in_box(ladder.least_box, 2)[1]
    if not second.fits or _FEWEST * ladder.cost(second, 0.01) > _MOST_UNITS / 100:
        raise InputError(
            f"the gas with {ladder.gas.name} is out of reach: at about T/T_F = "
            f"{1 / ladder.fermi_energy:.2g} it needs {second.sites} sites a side and "
            f"{second.slices} time slices; choose a warmer or more dilute one"
        )
    return ladder


class Planner:
    """For a gas with these orders, and with a reading for each that has one."""

    def __init__(
        self, gas: Gas, goal: Goal, ranks: int, book: Book, readings: Sequence[Reading | None]
    ) -> None:
        self._gas, self._goal, self._ranks = gas, goal, ranks
        self._book, self._readings = book, readings
        self._ladder = Ladder(gas, book.fermi_energy) if book.fermi_energy else first_ladder(gas)
        self._loosest = self._ladder.tolerance(goal.accuracy)
        self._tau_int = max((own.tau_int for own in readings if own), default=0.5)
        self._used = usable(gas, book, readings)
        self.limit = Limit(gas, self._used) if self._used else None

    def next_round(self, seconds: float = math.inf) -> Round:
        """With so many seconds left."""
        if not self.limit:
            return self._pilot(seconds)
        if len({own.entry.lattice for own in self._used}) == 1:
            self._check_progress()
            # It also measures the structure factors, for the figures. Tight pairs would spoil them.
            lattices = self._ladder.in_box(self._book.box or 0, 2)
            second = lattices[lattices[1].sites != self._used[0].entry.lattice.sites]
            entry = self._entry(second, self._mus(self.limit, [second])[0], 0)
            measure = "basic" if self._gas.has_fixed_numbers else "structure"
            return self._adding(replace(entry, measure=measure))
        fit = self.limit.fit(self.limit.direction(self._goal.name))
        value = self.limit.value(self._goal.name, fit)
        if fit.error <= self._goal.error(value):
            book = self._witnessed(self.limit, self._goal.error(value))
            return Round(book or self._repeated(self.limit), fit.error / (abs(value) or 1))
        return self._improving(self.limit, value, seconds)

    def _adding(self, entry: Entry) -> Round:
        return Round(replace(self._book, entries=[*self._book.entries, entry]))

    def _check_progress(self) -> None:
        if sum(own.sweeps > 0 for own in self._book.entries) - len(self._used) >= _MOST_PILOTS:
            raise RunError(
                f"{_MOST_PILOTS} runs of the gas with {self._gas.name} have missed its density, "
                "so its chains do not find their equilibrium; choose a warmer gas"
            )

    def _pilot(self, seconds: float) -> Round:
        gas, ladder, mu = self._gas, self._ladder, self._gas.mu
        if mu is None:
            mu = guessed_mu(gas, fermi_density(gas.dim, ladder.fermi_energy))
        if last := next(filter(None, reversed(self._readings)), None):
            if gas.density:
                # Newton's step, but none far from the model's, since the slope may be poor.
                modelled = guessed_mu(gas, math.exp(last.state[DENSITY])) - mu
                step = offset(gas, last) / max(last.state[RESPONSE], 1e-3)
                mu = last.entry.mu - sorted([modelled / 3, step, 2 * modelled])[1]
            else:
                ladder = _within_reach(Ladder(gas, fermi_energy(gas.dim, last.state)))
            box = last.entry.lattice.box
            box = box if box < 1.3 * ladder.least_box else ladder.least_box
            book = replace(self._book, fermi_energy=ladder.fermi_energy, box=box)
            if usable(gas, book, [last]):
                return Planner(gas, self._goal, self._ranks, book, self._readings).next_round(
                    seconds
                )
        self._check_progress()
        self._ladder = ladder
        return self._adding(self._entry(ladder.in_box(ladder.least_box, 1)[0], mu, 0))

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

    def _tolerance(self, lattice: Lattice) -> float | None:
        is_low = self._ladder.rank(lattice, self._loosest) < lattice.sites**lattice.dim
        return self._loosest if is_low else None

    def _cost(self, lattice: Lattice) -> float:
        return self._ladder.cost(lattice, self._loosest)

    def _entry(self, lattice: Lattice, mu: float, count: float) -> Entry:
        sweeps = math.ceil(max(count, self._fewest) / self._ranks)
        mu = float(f"{mu:.6g}") if self._gas.mu is None else self._gas.mu
        tolerance = self._tolerance(lattice)
        return Entry(lattice, mu, tolerance, "basic", self._ranks, self._thermalize, sweeps)

    def _mus(self, limit: Limit, lattices: Sequence[Lattice]) -> list[float]:
        """Those that should give these lattices the density of the gas."""
        places = [Place(own, self._tolerance(own)) for own in lattices]
        return list(limit.state[MU] + limit.foresee(np.eye(6)[MU], places)[0])

    def _goes_on(self, reading: Reading) -> bool:
        """Whether more sweeps should go to its runs, and not to new ones on the same lattice."""
        entry, noise = reading.entry, math.sqrt(reading.covariance[DENSITY, DENSITY])
        return (
            (entry.measure, entry.chains) == ("basic", self._ranks)
            and (entry.tolerance or 0) <= self._loosest
            and abs(offset(self._gas, reading)) < max(2.5 * noise, 0.03)
        )

    def _options(self, limit: Limit) -> tuple[Options, list[Lattice]]:
        """The readings, and after them new ones on these lattices."""
        used, direction = self._used, limit.direction(self._goal.name)
        going = [self._goes_on(own) for own in used]
        taken = {own.entry.lattice for own, goes in zip(used, going, strict=True) if goes}
        new = [own for own in self._ladder.all_from(self._book.box or 0) if own not in taken]
        terms = limit.terms(direction, [Place(own, self._tolerance(own)) for own in new])[1]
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
        self._check_progress()
        used, (options, new) = self._used, self._options(limit)
        modelled = sum(own.count * self._cost(own.entry.lattice) for own in used)
        unit = sum(own.count * own.seconds for own in used) / modelled / self._ranks
        wanted = self._goal.error(value)
        plan = options.allocate(_AIM * wanted, min(_MOST_UNITS, 0.9 * seconds / unit))
        expected, entries = plan.error / (abs(value) or 1), list(self._book.entries)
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
        starting = [(new[index], counts[index]) for index in np.flatnonzero(due)]
        mus = self._mus(limit, [own for own, _ in starting])
        for (lattice, count), mu in zip(starting, mus, strict=True):
            # It must first show that its μ gives the density.
            count = min(count, 3 * self._fewest) if self._gas.density else count
            entries.append(self._entry(lattice, mu, count))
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
        for name in results_of(self._gas):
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
