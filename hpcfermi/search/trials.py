"""The runs of a search, which lie in a directory beside the job that it writes at the end.

A search's steps follow from its stored runs alone, so one that was stopped takes the same steps
again, and goes on where it was.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from hpcfermi.job.checking import merged_keys
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.model.job import Job, known_keys
from hpcfermi.observables.own import Estimator
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.launch import Launcher, launch
from hpcfermi.storage.files import write_text
from hpcfermi.storage.places import is_free_for, is_reserved
from hpcfermi.support.errors import InputError, RunError, StoppedError
from hpcfermi.support.ranks import on_leader

MAX_RUNS = 20
_FIRST_LINE = "# Written by `hpcfermi tune`"


class Trials:
    """Runs the user's job with one key changed. Every method is collective."""

    def __init__(
        self,
        comm: Any,
        tables: Mapping[str, Any],
        settings: Mapping[str, Any],
        output: Path,
        stop: StopRequest,
        own: Mapping[str, Estimator] = {},
    ) -> None:
        self.comm, self._tables, self._settings, self._own = comm, tables, settings, own
        self._output, self._stop, self.job = output, stop, load_job(tables, settings)
        on_leader(comm, self._check_input)

    def _check_input(self) -> None:
        """Refuse a search that cannot succeed. Only a job that `tune` wrote may be replaced."""
        # The error analysis takes seconds to import, and only one rank needs it.
        from hpcfermi.stats.gamma import MIN_LENGTH

        path = self._output
        if (
            path.suffix != ".toml"
            or is_reserved(path)
            or not is_free_for(path, _FIRST_LINE.encode())
        ):
            raise InputError(f"--output {path}: name a new file that ends in .toml")
        if self.job.run.sweeps < MIN_LENGTH:
            raise InputError("run.sweeps: too few to give the density an error; use 100 or more")

    def run(self, number: int, key: str, value: float, start: Launcher = launch) -> Path:
        """Make or finish the search's run of this number; return its directory."""
        name, seed = key.partition(".")[2], self.job.run.seed
        # Each run has a seed of its own, and measures only what the search needs.
        own: dict[str, Any] = {key: value, "run.measure": "basic", "run.audit": False}
        own["run.seed"] = None if seed is None else (seed + number) % 2**63
        directory = self._output.with_suffix(".runs") / f"{number}-{name}={value!r}"
        try:
            trial = self.changed(own)
        except InputError as error:
            raise RunError(f"the search has reached {name} = {value:.6g}, where {error}") from None
        if not start(self.comm, trial, directory, self._stop, self._own):
            raise StoppedError("stopped with a checkpoint; run the same command to continue")
        return directory

    def write(self, changes: Mapping[str, Any], comment: str) -> str:
        """Write the user's keys with the new ones, and no defaults; return the path."""
        job: dict[str, dict[str, Any]] = {}
        for key, value in merged_keys(self._tables, self._changed(changes), known_keys()).items():
            section, name = key.split(".")
            job.setdefault(section, {})[name] = value
        text = f"{_FIRST_LINE} for {comment}.\n\n{tomli_w.dumps(job)}"
        on_leader(self.comm, lambda: write_text(self._output, text))
        return str(self._output)

    def changed(self, changes: Mapping[str, Any]) -> Job:
        """The user's job with these keys."""
        return load_job(self._tables, self._changed(changes))

    def _changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The changes come last, since a coupling removes the other ways to give it."""
        return {k: v for k, v in self._settings.items() if k not in changes} | dict(changes)
