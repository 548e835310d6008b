"""Which runs a gas gets next. That follows from its readings alone, and from the time that is left.

First come single short runs, until one has about the density that it was chosen for. Then comes a
second lattice, and after that `refining.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcfermi.continuum.gas import Gas, fermi_density
from hpcfermi.continuum.lattices import Entry, Ladder, Lattice
from hpcfermi.continuum.limit import Limit, ThermalLimit, offset
from hpcfermi.continuum.models import guessed_fermi_energy, guessed_mu
from hpcfermi.continuum.orders import Book, Goal, usable
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.refining import Refiner, Round, is_beyond_reach
from hpcfermi.continuum.state import DENSITY, MU, RESPONSE, fermi_energy
from hpcfermi.continuum.terms import Place
from hpcfermi.support.errors import InputError, RunError

_MOST_PILOTS = 12


def first_ladder(gas: Gas) -> Ladder:
    """That of a rough model of the gas; or a refusal, if even the first runs are out of reach."""
    return _within_reach(Ladder(gas, guessed_fermi_energy(gas)))


def _within_reach(ladder: Ladder) -> Ladder:
    second = ladder.in_box(ladder.least_box, 2)[1]
    if not second.fits or is_beyond_reach(ladder.cost(second, 0.01)):
        raise InputError(
            f"the gas with {ladder.gas.name} is out of reach: at about T/T_F = "
            f"{1 / ladder.fermi_energy:.2g} it needs {second.sites} sites a side and "
            f"{second.slices} time slices; choose a warmer or more dilute one"
        )
    return ladder


class Planner(Refiner):
    """That of a gas at a temperature above 0."""

    def __init__(
        self, gas: Gas, goal: Goal, ranks: int, book: Book, readings: Sequence[Reading | None]
    ) -> None:
        super().__init__(gas, goal, ranks, book, readings)
        self._ladder = Ladder(gas, book.fermi_energy) if book.fermi_energy else first_ladder(gas)
        self._loosest = self._ladder.tolerance(goal.accuracy)
        self._used = usable(gas, book, readings)
        self.limit = ThermalLimit(gas, self._used) if self._used else None

    def next_round(self, seconds: float = math.inf) -> Round:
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
        return self._refined(self.limit, seconds)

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
        places = list(map(self._place, lattices))
        return list(limit.state[MU] + limit.foresee(np.eye(6)[MU], places)[0])

    def _place(self, lattice: Lattice) -> Place:
        return Place(lattice, self._tolerance(lattice))

    def _lattices(self) -> list[Lattice]:
        return self._ladder.all_from(self._book.box or 0)

    def _begun(self, limit: Limit, counts: Mapping[Lattice, float]) -> list[Entry]:
        self._check_progress()
        # A new one must first show that its μ gives the density.
        most = 3 * self._fewest if self._gas.density else math.inf
        pairs = zip(counts.items(), self._mus(limit, list(counts)), strict=True)
        return [self._entry(lattice, mu, min(count, most)) for (lattice, count), mu in pairs]

    def _goes_on(self, reading: Reading) -> bool:
        entry, noise = reading.entry, math.sqrt(reading.covariance[DENSITY, DENSITY])
        return (
            (entry.measure, entry.chains) == ("basic", self._ranks)
            and (entry.tolerance or 0) <= self._loosest
            and abs(offset(self._gas, reading)) < max(2.5 * noise, 0.03)
        )
