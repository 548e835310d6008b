"""What is wanted of a gas, what has been ordered for it, and which of that goes into its limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.lattices import Entry, Ladder
from hpcfermi.continuum.limit import offset
from hpcfermi.continuum.readings import Reading

# A reading that misses the given ln n by more is not used.
_FARTHEST = 0.2


class Goal(NamedTuple):
    """The relative error that one of the `RESULTS` is to have."""

    name: str
    accuracy: float
    # Whether that is in units of 1 instead, as for an energy that may pass through 0.
    is_absolute: bool = False

    def unit(self, value: float) -> float:
        """What the accuracy is a share of."""
        return 1.0 if self.is_absolute else abs(value)

    def error(self, value: float) -> float:
        """The same as an absolute one. A value that vanishes exactly still has its rounding."""
        return self.accuracy * self.unit(value) + 1e-9

    def share(self, error: float, value: float) -> float:
        """The accuracy that an error stands for."""
        return error / (self.unit(value) or 1)

    def in_words(self, accuracy: float) -> str:
        """Any such accuracy."""
        return f"{accuracy:.2g}" if self.is_absolute else f"{accuracy:.2%}"


@dataclass(frozen=True)
class Book:
    """What has been ordered for a gas."""

    entries: Sequence[Entry] = ()
    # Once a first run has confirmed them: the Fermi energy to choose lattices for, and their box.
    fermi_energy: float | None = None
    box: float | None = None
    # What the last orders were for.
    goal: Goal | None = None

    def redirected(self, goal: Goal, readings: Sequence[Reading | None]) -> "Book":
        """For another goal, with the orders cut back to what has been measured."""
        done = [own.count // own.entry.chains if own else 0 for own in readings]
        pairs = zip(self.entries, done, strict=True)
        entries = [replace(own, sweeps=min(own.sweeps, count)) for own, count in pairs]
        return replace(self, entries=entries, goal=goal)


def usable(gas: Gas, book: Book, readings: Sequence[Reading | None]) -> list[Reading]:
    """Those that go into the limit."""
    if book.fermi_energy is None:
        return []
    ladder, known = Ladder(gas, book.fermi_energy), filter(None, readings)
    return [r for r in known if ladder.admits(r.entry.lattice) and abs(offset(gas, r)) < _FARTHEST]
