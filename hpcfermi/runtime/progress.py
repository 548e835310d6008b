"""Progress: a bar on a terminal, timed lines in a log, and progress.json for `status`."""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from hpcfermi.job.durations import format_duration
from hpcfermi.machine.world import is_leader, say, speaks
from hpcfermi.model.job import Job
from hpcfermi.storage.files import discard, draft_of, remove_drafts
from hpcfermi.storage.places import PROGRESS
from hpcfermi.storage.records import sealed

_FILE_SECONDS = 2.0
# A log gets lines at growing intervals, so that a month's run stays readable.
_LINE_SECONDS = 5.0, 600.0


class ProgressReport:
    """Follows the sweeps of one launch. Only the first rank reports."""

    def __init__(self, job: Job, directory: Path, done: int) -> None:
        self._path = directory / PROGRESS
        self._thermalize = job.run.thermalize
        self._total = job.run.thermalize + job.run.sweeps
        self._first, self._started = done, time.monotonic()
        self._next_line = self._next_file = self._second_began = self._started
        self._acceptance = 0.0
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[details]}"),
            console=Console(stderr=True),
            disable=not (speaks() and sys.stderr.isatty()),
        )
        self._task = self._bar.add_task("starting", total=self._total, completed=done, details="")

    def __enter__(self) -> Self:
        if is_leader():
            with contextlib.suppress(OSError):
                remove_drafts(self._path)
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            # After a hang-up the terminal is gone.
            with contextlib.suppress(OSError):
                self._bar.stop()

    def update(self, done: int, acceptance: float, drift: float, final: bool) -> None:
        """Report that every chain has done so many sweeps."""
        if not is_leader():
            return
        now, count = time.monotonic(), done - self._first
        self._acceptance += (acceptance - self._acceptance) / min(count, 20)
        seconds = (now - self._started) / count
        stage = "thermalizing" if done <= self._thermalize else "measuring"
        details = f"acceptance {self._acceptance:.2f}"
        if count == 1:
            self._second_began = now
        else:
            # The first sweep is left out, since it also compiles the inner loops.
            seconds = (now - self._second_began) / (count - 1)
            details += f", {format_duration(seconds * (self._total - done))} left"
        if not self._bar.disable:
            self._bar.update(self._task, completed=done, description=stage, details=details)
        elif final or now >= self._next_line:
            say(f"{stage}: sweep {done} of {self._total}, {details}")
            shortest, longest = _LINE_SECONDS
            self._next_line = now + min(max((now - self._started) / 5, shortest), longest)
        if final or now >= self._next_file:
            self._next_file = now + _FILE_SECONDS
            figures = {"sweeps_done": done, "seconds_per_round": seconds}
            figures |= {"acceptance": self._acceptance, "drift": drift}
            # The file is a courtesy to `status`; the next checkpoint reports a full disk.
            draft = draft_of(self._path)
            try:
                draft.write_text(json.dumps(sealed(figures)))
                draft.replace(self._path)
            except OSError:
                discard(draft)
