"""`solve`: makes the runs that a gas's plan orders, round by round, until its error is small."""

import contextlib
import datetime
import itertools
import math
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcfermi.continuum.dilute import is_dilute
from hpcfermi.continuum.gas import Gas, stated_gases
from hpcfermi.continuum.labels import symbol
from hpcfermi.continuum.lattices import Entry
from hpcfermi.continuum.ledger import Ledger, read_ledger
from hpcfermi.continuum.methods import first_lattice, goal_of, planner_of
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.refining import Round
from hpcfermi.continuum.summary import solution, summarize_points
from hpcfermi.job.durations import format_duration
from hpcfermi.job.values import plain
from hpcfermi.machine.resources import limit_threads
from hpcfermi.machine.stopping import Deadline, StopRequest
from hpcfermi.machine.world import say, silence, unjoined_tasks
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.launch import launch, locked
from hpcfermi.storage.header import is_run
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.scans import is_scan
from hpcfermi.storage.status import is_complete
from hpcfermi.support.errors import InputError, StoppedError
from hpcfermi.support.ranks import on_leader

# A run that is expected to take longer shows its own progress.
_SILENT_SECONDS = 120.0


@dataclass(frozen=True)
class Request:
    """What a user asks of `solve`, beside the gas."""

    accuracy: float | None = None
    # The name of the result that is to have it.
    of: str | None = None
    seconds: float | None = None
    seed: int | None = None

    def goal(self, gases: Sequence[Gas]) -> Goal:
        """Checked, and with the default result for such gases."""
        accuracy = 0.02 if self.accuracy is None else self.accuracy
        if not 1e-5 <= accuracy <= 0.5:
            raise InputError(
                f"--accuracy: {accuracy:g} is not valid: give a relative error from 1e-5 to "
                "0.5, such as 0.02 for 2%"
            )
        return goal_of(gases, self.of, accuracy)


def checked_ledger(tables: Mapping[str, Any], directory: Path, request: Request) -> Ledger:
    """The directory's, with this request in it. It makes every refusal, and writes nothing."""
    gases = stated_gases(tables)
    goal, table = request.goal(gases), {k: plain(v) for k, v in tables["gas"].items()}
    for gas in itertools.filterfalse(is_dilute, gases):
        first_lattice(gas)
    if directory.is_file() or is_run(directory) or is_scan(directory):
        raise InputError(f"--output {directory}: already in use, and not by `hpcfermi solve`")
    if not is_solve(directory):
        seed = secrets.randbits(48) if request.seed is None else request.seed
        return Ledger(directory, table, goal, seed)
    stored = read_ledger(directory)
    if request.seed not in (None, stored.seed):
        raise InputError(
            f"--seed: the runs in {directory} have {stored.seed}; leave the option out, or choose "
            "another --output"
        )
    return Ledger(directory, table, goal, stored.seed, stored.books)


def solve(
    comm: Any, tables: Mapping[str, Any], directory: Path, request: Request, stop: StopRequest
) -> dict[str, Any]:
    """Start or continue in a directory, and return the results. Collective."""
    on_leader(comm, lambda: checked_ledger(tables, directory, request))
    if unjoined := unjoined_tasks():
        say(f"warning: {unjoined}")
    with locked(comm, directory), limit_threads(comm), stop.listening():
        # Another job may have held the directory until now.
        ledger = on_leader(comm, lambda: checked_ledger(tables, directory, request))
        on_leader(comm, ledger.write)
        end = stop.started + (math.inf if request.seconds is None else request.seconds)
        solvers = [_Solver(comm, ledger, gas, stop) for gas in ledger.gases]
        waiting = [own for own in solvers if not is_dilute(own.gas)]
        # Those that ran out of their share of the time get what the others have left.
        for _ in range(2):
            late = []
            for done, own in enumerate(waiting):
                say(
                    f"solving {own.gas.name}"
                    + f", {done + 1} of {len(waiting)}" * (len(waiting) > 1)
                )
                share = (end - time.monotonic()) / (len(waiting) - done)
                late += [] if own.work(time.monotonic() + share) else [own]
            waiting = (
                late if comm.bcast(len(solvers) > 1 and time.monotonic() < end < math.inf) else []
            )
        return summarize_points(ledger, [own.results() for own in solvers])


class _Solver:
    """The work on one gas. Every method is collective, and the first rank decides."""

    def __init__(self, comm: Any, ledger: Ledger, gas: Gas, stop: StopRequest) -> None:
        self._comm, self._ledger, self.gas, self._stop = comm, ledger, gas, stop
        # By index, each entry as it was when its runs were last read.
        self._read: dict[int, tuple[Entry, Reading | None]] = {}
        self._end, self._has_warned, self._is_accurate = math.inf, False, False

    def work(self, end: float) -> bool:
        """Finish what was ordered before, and go on until that moment. True at the goal's error."""
        ledger, gas, self._end = self._ledger, self.gas, end
        if ledger.book(gas).goal != ledger.goal:
            self._record(ledger.book(gas).redirected(ledger.goal, self._readings()))
        self._read.clear()
        while True:
            before, in_time = ledger.book(gas), all(map(self._run, self._unread()))
            book = self._next_book()
            self._record(book if in_time else replace(book, entries=before.entries))
            if not in_time or list(book.entries) == list(before.entries):
                return self._comm.bcast(in_time and self._is_accurate)

    def _record(self, book: Book) -> None:
        self._ledger.books[self.gas.name] = book
        on_leader(self._comm, self._ledger.write)

    def results(self) -> dict[str, Any]:
        """Its part of the document."""
        readings = self._readings()
        return on_leader(self._comm, lambda: solution(self._ledger, self.gas, readings).document)

    def _next_book(self) -> Book:
        readings = self._readings()
        return on_leader(self._comm, lambda: self._plan(readings)).book

    def _unread(self) -> list[int]:
        entries = self._ledger.book(self.gas).entries
        return [i for i, own in enumerate(entries) if self._read.get(i, (None,))[0] != own]

    def _readings(self) -> list[Reading | None]:
        """The ranks share the reading."""
        comm, entries = self._comm, self._ledger.book(self.gas).entries
        own = {i: self._ledger.read(self.gas, i) for i in self._unread()[comm.rank :: comm.size]}
        for part in comm.allgather(own):
            self._read |= {index: (entries[index], reading) for index, reading in part.items()}
        return [self._read[index][1] for index in range(len(entries))]

    def _run(self, index: int) -> bool:
        """Make or continue the runs of an entry. False if the time is up."""
        comm, entry = self._comm, self._ledger.book(self.gas).entries[index]
        for count, (directory, tables) in enumerate(self._ledger.runs(self.gas, index).items()):
            walltime = comm.bcast(self._end - self._stop.started)
            job = load_job(tables, {"run.walltime": walltime if 0 < walltime < math.inf else None})
            if on_leader(comm, lambda: is_complete(directory, job)):  # noqa: B023
                continue
            if comm.bcast(time.monotonic() > self._end):
                return False
            if not count:
                say(f"  running {_in_words(self.gas, entry)}")
            _, known = self._read.get(index, (None, None))
            is_long = (
                known and known.seconds * (entry.sweeps - known.entry.sweeps) > _SILENT_SECONDS
            )
            with contextlib.nullcontext() if is_long else silence():
                is_whole = launch(comm, job, directory, self._stop)
            signal = next(filter(None, comm.allgather(self._stop.reason)), None)
            # A run stops a few sweeps before its time is up. SLURM's limit is another matter.
            is_late = comm.bcast(self._end < Deadline(None, 0.0).slurm)
            if signal or not (is_whole or is_late):
                raise StoppedError(
                    f"stopped by {signal or 'the wall time of the SLURM job'} with a checkpoint; "
                    "run the same command to continue"
                )
            if not is_whole:
                return False
        return True

    def _plan(self, readings: list[Reading | None]) -> Round:
        ledger, goal = self._ledger, self._ledger.goal
        planner = planner_of(self.gas, goal, self._comm.size, ledger.book(self.gas), readings)
        found = planner.next_round(max(self._end - time.monotonic(), 0))
        if not planner.limit or found.expected is None:
            return found
        fit = planner.limit.fit(direction := planner.limit.direction(goal.name))
        value = planner.limit.value(goal.name, fit)
        self._is_accurate = fit.error <= goal.error(value)
        error = goal.in_words(goal.share(fit.error, value))
        text = f"{symbol(goal.name, self.gas.dim)} = {value:.5g} ± {error}"
        text += ", not yet reliable" * any(planner.limit.doubts(direction, fit))
        if found.seconds is not None:
            end = datetime.datetime.now() + datetime.timedelta(seconds=found.seconds)
            text += f"; about {format_duration(found.seconds)} left, until {end:%a %H:%M}"
        say(text)
        if found.expected * goal.unit(value) > goal.error(value) and not self._has_warned:
            self._has_warned = True
            within = "in this --time" if self._end < math.inf else "of any plan"
            say(
                f"warning: an accuracy of {goal.in_words(goal.accuracy)} is out of reach {within}; "
                f"the best would be about {goal.in_words(found.expected)}"
            )
        return found


def _in_words(gas: Gas, entry: Entry) -> str:
    lattice = entry.lattice
    return (
        f"{lattice.sites}{' ²³'[lattice.dim - 1].strip()} sites × {lattice.slices} slices "
        f"{entry.in_words(gas)} to {entry.chains * entry.sweeps} sweeps"
    )
