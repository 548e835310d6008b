"""The spectra of the fields that a run has stored."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.model.job import Job
from hpcfermi.model.symmetry import find_symmetries
from hpcfermi.ranks import on_leader
from hpcfermi.runtime.given_fields import (
    field_spectra,
)
from hpcfermi.runtime.progress import say
from hpcfermi.storage.checkpoints import newest_checkpoint
from hpcfermi.storage.reader import StoredRun


def require_own_spectra(settings: Mapping[str, Any]) -> None:
    """Refuse to store with a run the spectra of a theory that --set has changed."""
    if changed := [key for key in settings if not key.startswith("run.")]:
        raise InputError(
            f"{changed[0]}: these would not be the run's spectra; with `spectrum`, give --output"
        )


def _stored_fields(directory: Path, job: Job) -> Iterator[tuple[int, int, Array]]:
    """Chain, sweep and field: those that `run.save_every` kept, or else the newest checkpoint's."""
    run = StoredRun(directory)
    if job.field_shape != run.job.field_shape:
        raise InputError(f"--set: the stored fields have shape {run.job.field_shape}; keep it")
    saved = run.saved_fields()
    if first := next(saved, None):
        yield from itertools.chain([first], saved)
        return
    checkpoint, _ = newest_checkpoint(directory)
    if checkpoint is None:
        raise InputError(f"{directory}: holds no field yet; wait for its first checkpoint")
    for chain in checkpoint.chains(range(run.job["run.chains"])):
        yield chain.index, chain.tuning.sweep - run.job.run.thermalize, chain.field


def stored_spectra(comm: Any, job: Job, directory: Path, count: int | None) -> list[dict[str, Any]]:
    """The spectra of each stored field as JSON values, with its chain and sweep. Collective.

    The first rank reads one field at a time, and shares it.
    """
    stored, labels = _stored_fields(directory, job), []

    def fields() -> Iterator[Array]:
        while entry := on_leader(comm, lambda: next(stored, None)):
            labels.append({"chain": entry[0], "sweep": entry[1]})
            say(f"spectrum of chain {entry[0]} at sweep {entry[1]}")
            yield entry[2]

    spectra = field_spectra(comm, job, fields(), count)
    return [result.as_json(find_symmetries(job)) | labels[-1] for result in spectra]
