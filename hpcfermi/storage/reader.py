"""Reads a run directory, finished or still running, without MPI."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.sampling.state import Tuning
from hpcfermi.storage.checkpoints import MEASUREMENTS, newest_checkpoint
from hpcfermi.storage.files import is_intact, numbered_files
from hpcfermi.storage.header import read_job

AUDIT = "audit.json"
PROGRESS = "progress.json"
SAVED_FIELDS = "saved/field"
SAVED_SWEEPS = "saved/sweep"


def read_json(path: Path) -> Any:
    """The content of an optional JSON file, or None."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None


class StoredRun:
    """The measurements that a run directory held when it was opened."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.job = read_job(directory)
        self.warnings: list[str] = []
        self._files = self._intact_files()

    def _intact_files(self) -> list[Path]:
        files = numbered_files(self.directory / MEASUREMENTS)
        intact, newest = [], max(files, default=0)
        for number in range(1, newest + 1):
            path = files.get(number, self.directory / MEASUREMENTS / f"{number:06d}")
            if is_intact(path):
                intact.append(path)
            else:
                cure = (
                    "continuing the run repairs it"
                    if number == newest
                    else "restore it from a backup"
                )
                self.warnings.append(f"{path} is damaged or missing, and left out; {cure}")
        return intact

    def series(self, arrays: bool = False) -> dict[str, Array]:
        """The stored series, indexed by chain and then by sweep: the scalars, or all of them."""
        pieces: dict[str, list[Array]] = {}
        for path in self._files:
            with h5py.File(path, "r") as file:
                for name, entry in file.items():
                    if isinstance(entry, h5py.Dataset) and (arrays or entry.ndim == 2):
                        pieces.setdefault(name, []).append(entry[()])
        return {name: np.concatenate(pieces.pop(name), axis=1) for name in list(pieces)}

    def saved_fields(self) -> Iterator[tuple[int, int, Array]]:
        """The chain, the measured sweep (from 1) and the field of each kept configuration."""
        for path in self._files:
            with h5py.File(path, "r") as file:
                sweeps = file[SAVED_SWEEPS][()] if SAVED_SWEEPS in file else np.empty((0, 0))
                for place, chain in np.ndindex(sweeps.T.shape):
                    field = file[SAVED_FIELDS][chain, place].astype(float)
                    yield chain, int(sweeps[chain, place]), field

    def tunings(self) -> list[Tuning]:
        """Each chain's tuning at the newest checkpoint."""
        try:
            checkpoint, _ = newest_checkpoint(self.directory)
            return checkpoint.tunings() if checkpoint else []
        except FileNotFoundError:
            # A running job has just replaced it.
            return self.tunings()

    def audit(self) -> dict[str, Any] | None:
        """The stored audit, if the run has had one."""
        return read_json(self.directory / AUDIT)
