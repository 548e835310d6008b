"""Checkpoints. Number k is a file of the chains' states and a file of the sweeps since k − 1."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.fields.chain import ChainState, Origins, Tuning
from hpcfermi.model.job import Job
from hpcfermi.storage.files import (
    is_intact,
    numbered_files,
    publish_numbered,
    remove_drafts,
    write_failure,
)
from hpcfermi.storage.hdf5 import reading, write_draft
from hpcfermi.storage.header import FORMAT_VERSION, HEADER, software_versions
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError
from hpcfermi.support.findings import Finding, warning
from hpcfermi.support.ranks import on_leader

CHECKPOINTS = "checkpoints"
MEASUREMENTS = "measurements"
# The attribute with the size of the teams. Its absence marks the files that `defects.py` judges.
LAYOUT = "ranks_per_matrix"
_KEPT = 2
# What a numbered file is called until its checksum is known.
_NEXT = "next"
_RESTORE = "restore it from a backup"


def stored_field(job: Job, field: Array) -> Array:
    """A field in the type that files hold it in."""
    return field.astype(np.int8 if job.field.distribution == "ising" else float)


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint whose two files are intact."""

    number: int
    path: Path
    measurements: Path
    sweeps_done: int
    written: float

    def tunings(self, chains: slice = slice(None)) -> list[Tuning]:
        """The state of some chains, but for their fields."""
        with reading(self.path) as file:
            return [Tuning.from_json(text.decode()) for text in file["tuning"][chains]]

    def chains(self, indices: range) -> list[ChainState]:
        """The whole state of some chains."""
        rows = slice(indices.start, indices.stop)
        with reading(self.path) as file:
            fields = file["field"][rows].astype(float)
            counts = file["origins"][rows].tolist() if "origins" in file else [[0]] * len(fields)
        origins = (Origins(*own) if all(own) else None for own in counts)
        return list(map(ChainState, indices, fields, self.tunings(rows), origins))


def newest_checkpoint(directory: Path) -> tuple[Checkpoint | None, list[Path]]:
    """The newest intact checkpoint, if any, and the damaged files passed over on the way to it."""
    states = numbered_files(directory / CHECKPOINTS)
    measurements = numbered_files(directory / MEASUREMENTS)
    damaged: list[Path] = []
    for number, path in reversed(states.items()):
        partner = measurements.get(number, directory / MEASUREMENTS / f"{number:06d}")
        if bad := [file for file in (path, partner) if not is_intact(file)]:
            damaged += bad
            continue
        # The partner has the same attributes, and a running job never removes it.
        with reading(partner) as file:
            sweeps, written = int(file.attrs["sweeps_done"]), float(file.attrs["unix_time"])
        return Checkpoint(number, path, partner, sweeps, written), damaged
    return None, damaged


def last_number(directory: Path) -> int:
    """The highest that any file of a checkpoint has, or 0."""
    folders = (directory / CHECKPOINTS, directory / MEASUREMENTS)
    return max((k for folder in folders for k in numbered_files(folder)), default=0)


def is_stranded(directory: Path, checkpoint: Checkpoint | None) -> bool:
    """Whether a run cannot continue. The sweeps before the first checkpoint are just made again."""
    return checkpoint is None and last_number(directory) > 1


def damage_report(
    directory: Path, checkpoint: Checkpoint | None, damaged: list[Path]
) -> list[Finding]:
    """What every command says of these damaged files, given the newest intact checkpoint."""
    stranded, folder = is_stranded(directory, checkpoint), directory / MEASUREMENTS
    if not (damaged or stranded):
        return []
    if _has_lost_all(directory):
        cure = "start a new directory" if stranded else "continue the run, which makes them again"
        reason = f"{directory}: has lost all its measurements, whose files are damaged or missing"
        cure = f"restore {folder} from a backup, or {cure}"
        return [warning("lost-measurements", reason, cure, link="; ")]
    # Continuing makes again all that came after the checkpoint.
    redone = math.inf if stranded else checkpoint.number if checkpoint else 0
    found = [
        warning(
            "damaged-file",
            f"{path} is damaged or missing{', and left out' * (path.parent == folder)}",
            "continuing the run repairs it" if int(path.stem.split("-")[0]) > redone else _RESTORE,
            link="; ",
        )
        for path in damaged
    ]
    stuck = warning(
        "no-checkpoint",
        f"{directory / CHECKPOINTS}: no checkpoint is intact, so the run cannot continue",
        "restore one from a backup, or analyze what is there and start a new directory",
        link="; ",
    )
    return found + [stuck] * stranded


def measurement_files(directory: Path) -> list[Path]:
    """All that the run has written, in order. One that is missing has its number for a name."""
    last, files = last_number(directory), numbered_files(directory / MEASUREMENTS)
    return [files.get(k, directory / MEASUREMENTS / f"{k:06d}") for k in range(1, last + 1)]


def _has_lost_all(directory: Path) -> bool:
    """Whether the last file of measurements is lost, and any intact one is from thermalization."""
    files = measurement_files(directory)
    if not (intact := next(filter(is_intact, reversed(files)), None)):
        return True
    with reading(intact) as file:
        return intact != files[-1] and "arg_r" not in file


def recover(directory: Path) -> tuple[Checkpoint | None, list[Path]]:
    """Like `newest_checkpoint`, and moves every later file aside so that the run can go on."""
    checkpoint, damaged = newest_checkpoint(directory)
    number = checkpoint.number if checkpoint else 0
    folders = [directory / CHECKPOINTS, directory / MEASUREMENTS]
    later = [path for folder in folders for k, path in numbered_files(folder).items() if k > number]
    if is_stranded(directory, checkpoint):
        raise RunError(damage_report(directory, checkpoint, damaged)[-1])
    try:
        for folder in folders:
            folder.mkdir(exist_ok=True)
            remove_drafts(folder / _NEXT)
        remove_drafts(directory / HEADER)
        for path in later:
            path.replace(path.with_suffix(".superseded"))
    except OSError as error:
        raise write_failure(directory, error) from None
    return checkpoint, damaged


def write_checkpoint(
    comm: Any,
    directory: Path,
    number: int,
    job: Job,
    chains: Sequence[ChainState],
    series: Mapping[str, Array],
) -> None:
    """Store the chains and their new measurements. Collective; one rank passes each chain.

    `job` is in the layout that made them. `series` are indexed by chain, then by sweep.
    """
    texts = [chain.tuning.to_json() for chain in chains]
    width = max(comm.allgather(max(map(len, texts), default=0)))
    states = {
        "field": np.array([stored_field(job, chain.field) for chain in chains]),
        "tuning": np.array(texts, dtype=f"S{width}"),
        "origins": np.array([chain.origins or (0, 0, 0) for chain in chains]),
    }
    attributes: dict[str, int | str] = {
        "format_version": FORMAT_VERSION,
        "sweeps_done": chains[0].tuning.sweep if chains else 0,
        "unix_time": int(time.time()),
        "ranks": comm.size,
        LAYOUT: job.run.team_size,
        "versions": software_versions(),
    }
    drafts = [
        write_draft(comm, directory / MEASUREMENTS / _NEXT, attributes, series),
        write_draft(comm, directory / CHECKPOINTS / _NEXT, attributes, states if chains else {}),
    ]

    def commit() -> None:
        try:
            # The state comes last: once it has its name, the checkpoint exists.
            for draft in drafts:
                publish_numbered(draft, number)
            for old, path in numbered_files(directory / CHECKPOINTS).items():
                if old <= number - _KEPT:
                    path.unlink()
        except OSError as error:
            raise write_failure(directory, error) from None

    on_leader(comm, commit)
