"""Which runs a ground state gets next.

Short runs on the coarsest lattice first find a trial state of the right symmetry, and a projection
that leaves a sign. Then comes a second lattice, and after that `refining.py`.
"""

import math
from collections.abc import Mapping, Sequence

from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.ground.lattices import GroundEntry, GroundLadder, systems_in
from hpcfermi.continuum.ground.limit import GroundLimit
from hpcfermi.continuum.ground.readings import GroundReading
from hpcfermi.continuum.lattices import Entry, Lattice
from hpcfermi.continuum.limit import Limit
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.refining import RANGE_MARGIN, Refiner, Round, is_beyond_reach
from hpcfermi.continuum.terms import Place
from hpcfermi.support.errors import InputError

# The average sign below which a projection is shortened, and above which it may be lengthened.
_POOR_SIGN, _GOOD_SIGN = 0.45, 0.8
# The factor by which that is done, and the range of the result.
_FACTOR, _SHORTEST, _LONGEST = 1.6, 0.3, 5.0
# The most trial states that are tried.
_MOST_TRIALS = 4


def first_ground_ladder(gas: Gas) -> GroundLadder:
    """That with default projections; or a refusal, if even the first runs are out of reach."""
    ladder = GroundLadder(gas)
    box = ladder.boxes[0]
    # Its projection is known only once a lattice has been built.
    rough = Lattice(gas.dim, box, ladder.least_sites(box), 50)
    if rough.fits and not is_beyond_reach(ladder.cost(rough)):
        rough = ladder.in_box(box, 2)[1]
    if not rough.fits or is_beyond_reach(ladder.cost(rough)):
        raise InputError(
            f"the gas with {gas.name} is out of reach: it needs {rough.sites} sites a side; choose "
            "fewer particles or a weaker attraction"
        )
    return ladder


def usable_ground(readings: Sequence[Reading | None]) -> list[GroundReading]:
    """Those with the last trial state, and with a sign or the last projection."""
    known = [own for own in readings if isinstance(own, GroundReading)]
    if not known:
        return []
    last = known[-1].entry
    return [
        own
        for own in known
        if own.entry.orbitals == last.orbitals
        and (own.entry.stretch == last.stretch or (own.sign > _POOR_SIGN and not own.is_mixed))
    ]


class GroundPlanner(Refiner):
    """New runs have the trial state and the stretch of the last."""

    _used: Sequence[GroundReading]

    def __init__(
        self, gas: Gas, goal: Goal, ranks: int, book: Book, readings: Sequence[Reading | None]
    ) -> None:
        super().__init__(gas, goal, ranks, book, readings)
        self._used = usable_ground(readings)
        self.limit = GroundLimit(gas, self._used) if self._used else None
        self._ladder = self.limit.ladder if self.limit else first_ground_ladder(gas)
        unset = [None] * len(systems_in(gas, self._ladder.boxes[0]))
        self._orbitals = self._used[-1].entry.orbitals if self._used else unset

    def next_round(self, seconds: float = math.inf) -> Round:
        if not self.limit or self._starts_anew():
            return self._adding(self._entry(self._first_two()[0], 0))
        alike = [own for own in self._used if self._goes_on(own)]
        if len({own.entry.lattice for own in alike}) < 2:
            second = self._first_two()[
                any(own.entry.lattice == self._first_two()[0] for own in alike)
            ]
            return self._adding(self._entry(second, 0))
        fit = self.limit.fit(self.limit.direction(self._goal.name))
        unit = self._goal.unit(self.limit.value(self._goal.name, fit)) or 1
        # No run lowers what the next order of a range adds, so the rest need only be well below it.
        reachable = RANGE_MARGIN * fit.budget.get("range", 0.0) / unit
        self._goal = self._goal._replace(accuracy=max(self._goal.accuracy, reachable))
        return self._refined(self.limit, seconds)

    def _first_two(self) -> list[Lattice]:
        return self._ladder.in_box(self._ladder.boxes[0], 2)

    def _starts_anew(self) -> bool:
        """Whether the readings call for another trial state or projection, which is then set."""
        assert self.limit
        entries = [own for own in self._book.entries if isinstance(own, GroundEntry)]
        stretch, tried = self._ladder.stretch, [own.orbitals for own in entries]
        last = [own for own in self._used if own.entry.stretch == stretch]
        better = next((own.orbitals for own in last if own.orbitals not in tried), None)
        if better and len({*map(str, tried)}) < _MOST_TRIALS:
            self._orbitals = better
            return True
        fit = self.limit.fit(self.limit.direction(self._goal.name))
        wanted = self._goal.error(self.limit.value(self._goal.name, fit))
        is_short = fit.budget["projection"] > wanted / 2 or any(own.is_mixed for own in last)
        if last[0].sign < _POOR_SIGN and stretch / _FACTOR > _SHORTEST:
            stretch /= _FACTOR
        elif (
            is_short and min(own.sign for own in last) > _GOOD_SIGN and stretch * _FACTOR < _LONGEST
        ):
            stretch *= _FACTOR
        if any(math.isclose(own.stretch, stretch) and own.sweeps for own in entries):
            return False
        self._ladder = GroundLadder(self._gas, stretch)
        return True

    def _entry(self, lattice: Lattice, count: float) -> GroundEntry:
        sweeps, ladder = math.ceil(max(count, self._fewest) / self._ranks), self._ladder
        plain = lattice, 0.0, None, "basic", self._ranks, self._thermalize, sweeps
        return GroundEntry(
            *plain, 0, ladder.stretch, ladder.projection(lattice.box), self._orbitals
        )

    def _lattices(self) -> list[Lattice]:
        return self._ladder.all()

    def _cost(self, lattice: Lattice) -> float:
        return self._ladder.cost(lattice)

    def _place(self, lattice: Lattice) -> Place:
        return Place(lattice, None, stretch=self._ladder.stretch)

    def _begun(self, limit: Limit, counts: Mapping[Lattice, float]) -> list[Entry]:
        return [self._entry(*own) for own in counts.items()]

    def _goes_on(self, reading: Reading) -> bool:
        entry = reading.entry
        assert isinstance(entry, GroundEntry)
        return (entry.chains, entry.stretch) == (self._ranks, self._ladder.stretch)
