"""The spectra of the fields that a run has stored, shared among groups of ranks."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.machine.resources import limit_threads
from hpcfermi.machine.stopping import Deadline, StopRequest
from hpcfermi.machine.world import group_of, say, unjoined_tasks
from hpcfermi.model.job import Job
from hpcfermi.spectra.groups import choose_group, require_spectra, spectrum_engine
from hpcfermi.spectra.spectrum import compute_spectra
from hpcfermi.storage.checkpoints import newest_checkpoint
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.spectra import SpectraFile
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.support.ranks import on_leader
from hpcfermi.theory.symmetry import find_symmetries

# The chain, the sweep and the field of a stored configuration.
_Task = tuple[int, int, Array]


def require_own_spectra(settings: Mapping[str, Any]) -> None:
    """Refuse to store with a run the spectra of a theory that --set has changed."""
    if changed := [key for key in settings if not key.startswith("run.")]:
        raise InputError(
            f"{changed[0]}: these would not be the run's spectra; with `spectrum`, give --output"
        )


def _field_reader(directory: Path, job: Job) -> Callable[[], Iterator[_Task]]:
    """What lists chain, sweep and field, alike at every call even if the run goes on.

    The fields are those that `run.save_every` kept, or else the newest checkpoint's.
    """
    run = StoredRun(directory)
    if job.theory.field_shape != run.job.theory.field_shape:
        raise InputError(
            f"--set: the stored fields have shape {run.job.theory.field_shape}; keep it"
        )
    if next(run.saved_fields(), None):
        return run.saved_fields
    checkpoint, _ = newest_checkpoint(directory)
    if checkpoint is None:
        raise InputError(f"{directory}: holds no field yet; wait for its first checkpoint")
    chains = checkpoint.chains(range(run.job["run.chains"]))
    return lambda: ((c.index, c.tuning.sweep - run.job.run.thermalize, c.field) for c in chains)


class _Work:
    """What is left to do, and the file of results. Only the first rank has one."""

    def __init__(
        self, job: Job, directory: Path, count: int | None, target: Path, stop: StopRequest
    ) -> None:
        self._end = Deadline(job.run.walltime, stop.started)
        read = _field_reader(directory, job)
        self.file, self.total = SpectraFile(target, job, count), 0
        for task in read():
            self.file.keep(*task)
            self.total += 1
        self.left = self.total - len(self.file)
        for warning in self.file.warnings:
            say(f"warning: {warning}")
        if self.file.superseded:
            say(
                f"warning: {target} holds {self.file.superseded} result(s) that are not known to "
                "be of this count, theory and fields; the first new result replaces them"
            )
        # Read again, and one at a time, since all the fields need not fit the memory.
        self._fields = read()
        self._handed_out: list[_Task] = []
        self._longest = self._started = 0.0

    def hand_out(self, groups: int) -> list[_Task]:
        """The next field for each group, or for as many as there are fields."""
        tasks = (task for task in self._fields if not self.file.keep(*task))
        self._handed_out, self._started = list(itertools.islice(tasks, groups)), time.monotonic()
        return self._handed_out

    def store(self, reports: list[tuple[list[dict[str, Any]], str | None]]) -> str | None:
        """Take each rank's results and the signal that it has had. Returns why to stop, if so."""
        results = [result for own, _ in reports for result in own]
        signal = next((signal for _, signal in reports if signal), None)
        for task, result in zip(self._handed_out, results, strict=True):
            self.file.add(*task, result)
        self.file.write()
        self.left -= len(results)
        for chain, sweep, _ in self._handed_out:
            say(f"spectrum of chain {chain} at sweep {sweep}")
        self._longest = max(self._longest, time.monotonic() - self._started)
        # One field can take longer than all before it.
        return (signal or self._end.within(2 * self._longest)) if self.left > 0 else None


def stored_spectra(
    comm: Any,
    job: Job,
    directory: Path,
    count: int | None,
    target: Path,
    ranks_per_field: int | None,
    stop: StopRequest,
) -> list[dict[str, Any]] | None:
    """Complete the spectra of a run's stored fields in `target`. Collective.

    Each group of ranks takes one field in a round, and every round ends with a write. Returns all
    the results as JSON values, or None after an early stop.
    """
    if unjoined := unjoined_tasks():
        say(f"warning: {unjoined}")
    held: list[_Work] = []
    on_leader(comm, lambda: held.append(_Work(job, directory, count, target, stop)))
    left, total = on_leader(comm, lambda: (held[0].left, held[0].total))
    ranks = ranks_per_field or choose_group(comm, job, count, left)
    require_spectra(comm, job, count, ranks)
    groups, reason = comm.size // ranks, None
    say(
        f"{'continuing' if left < total else 'starting'}: {left} of {total} field(s) to do, "
        f"on {groups} group(s) of {ranks} rank(s)"
    )

    def do_round(tasks: list[_Task]) -> str | None:
        place, member = divmod(comm.rank, ranks)
        results = [_result(engine, task, count) for task in tasks[place : place + 1]]
        reports = comm.gather((results if member == 0 else [], stop.reason))
        return on_leader(comm, lambda: held[0].store(reports))

    with stop.listening(), limit_threads(comm):
        engine = spectrum_engine(job, group_of(ranks))
        while not reason and (tasks := on_leader(comm, lambda: held[0].hand_out(groups))):
            reason = do_round(tasks)
        # The file may still hold results for fields that the run no longer has.
        on_leader(comm, lambda: held[0].file.write())
    if not reason:
        return on_leader(comm, lambda: held[0].file.results())
    done = on_leader(comm, lambda: len(held[0].file))
    say(
        f"stopped by {reason} with {done} of {total} spectra in {target}; "
        "run the same command to continue"
    )
    return None


def _result(engine: PetscEngine, task: _Task, count: int | None) -> dict[str, Any]:
    """A field's spectra as JSON values. Collective over the engine's ranks."""
    chain, sweep, field = task
    try:
        return compute_spectra(engine, field, count).as_json(find_symmetries(engine.theory))
    except RunError as error:
        raise RunError(f"chain {chain} at sweep {sweep}: {error}") from None
