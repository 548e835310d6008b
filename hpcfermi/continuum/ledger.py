"""The directory of `solve`: solve.json says what was asked and ordered, beside the runs."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcfermi.continuum.gas import Gas, stated_gases
from hpcfermi.continuum.ground.lattices import GroundEntry
from hpcfermi.continuum.ground.readings import read_ground
from hpcfermi.continuum.lattices import Entry, Lattice
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.readings import Reading, read_entry
from hpcfermi.continuum.state import WITHOUT_MU
from hpcfermi.model.loading import resolved_job
from hpcfermi.storage.header import FORMAT_VERSION, check_format
from hpcfermi.storage.places import SOLVE
from hpcfermi.storage.records import DamagedFileError, read_record, write_record
from hpcfermi.storage.scans import Point
from hpcfermi.support.errors import InputError

_CURE = "restore it, or choose another --output; each run beside it can still be analyzed"


@dataclass
class Ledger:
    """`books` is by each gas's name, and also keeps those that are no longer asked for."""

    directory: Path
    # The table [gas], and the goal, of the last command.
    table: Mapping[str, Any]
    goal: Goal
    seed: int
    books: dict[str, Book] = field(default_factory=dict)

    @property
    def gases(self) -> list[Gas]:
        """Those that are asked for."""
        needs_mu = self.goal.name not in WITHOUT_MU
        return [
            dataclasses.replace(gas, needs_mu=needs_mu) for gas in stated_gases({"gas": self.table})
        ]

    def book(self, gas: Gas) -> Book:
        """An empty one, if nothing has been ordered."""
        return self.books.get(gas.name, Book())

    def runs(self, gas: Gas, index: int) -> dict[Path, dict[str, Any]]:
        """The directory and the job of each run of one entry, unless that was withdrawn."""
        entry, found = self.book(gas).entries[index], {}
        for ending, variant in entry.variants(gas).items() if entry.sweeps else ():
            name = f"{gas.name}/{index}-box={entry.lattice.box:g},sites={entry.lattice.sites}"
            name += f",{ending}"
            seed = int.from_bytes(hashlib.sha256(f"{self.seed} {name}".encode()).digest()[:6])
            found[self.directory / name] = entry.tables(gas, variant, seed)
        return found

    def points(self) -> list[Point]:
        """All the runs that have been ordered, as those of a scan."""
        return [
            Point(str(path.relative_to(self.directory)), {}, resolved_job(tables))
            for gas in self.gases
            for index in range(len(self.book(gas).entries))
            for path, tables in self.runs(gas, index).items()
        ]

    def read(self, gas: Gas, index: int) -> Reading | None:
        """What those runs have measured."""
        entry, runs = self.book(gas).entries[index], list(self.runs(gas, index))
        return (
            read_ground(entry, runs) if isinstance(entry, GroundEntry) else read_entry(entry, runs)
        )

    def write(self) -> None:
        """Replace the file atomically."""
        books = {name: dataclasses.asdict(book) for name, book in self.books.items()}
        record = {"format_version": FORMAT_VERSION, "seed": self.seed, "gas": self.table}
        write_record(self.directory / SOLVE, record | {"goal": self.goal._asdict(), "books": books})


def _book(record: Mapping[str, Any]) -> Book:
    kind = GroundEntry if any("projection" in own for own in record["entries"]) else Entry
    entries = [kind(**own | {"lattice": Lattice(**own["lattice"])}) for own in record["entries"]]
    goal = Goal(*record["goal"]) if record["goal"] else None
    return Book(entries, record["fermi_energy"], record["box"], goal)


def read_ledger(directory: Path) -> Ledger:
    """That of a directory which `solve` has written."""
    if (record := read_record(directory / SOLVE, _CURE)) is None:
        raise InputError(
            f"{directory}: not a directory of `hpcfermi solve`, since it has no {SOLVE}"
        )
    try:
        check_format(directory, record["format_version"])
        books = {name: _book(own) for name, own in record["books"].items()}
        return Ledger(directory, record["gas"], Goal(**record["goal"]), record["seed"], books)
    except (TypeError, KeyError):
        raise DamagedFileError(directory / SOLVE, _CURE) from None
