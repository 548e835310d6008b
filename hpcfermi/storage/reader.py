"""Reads a run directory, finished or still running, without MPI."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcfermi.fields.chain import Tuning
from hpcfermi.observables.own import OWN
from hpcfermi.storage.bins import PIECES
from hpcfermi.storage.checkpoints import damage_report, measurement_files, newest_checkpoint
from hpcfermi.storage.files import is_intact
from hpcfermi.storage.hdf5 import reading
from hpcfermi.storage.header import read_job
from hpcfermi.storage.notes import damage_to_definitions, read_audit
from hpcfermi.storage.records import noting, read_record
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding

SAVED_FIELDS = "saved/field"
SAVED_SWEEPS = "saved/sweep"


def read_json(path: Path) -> Any:
    """The content of a JSON file that can be made again; None if it is missing or damaged."""
    return noting([], read_record, path, "")


def _contents(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each series in a file of measurements."""
    with reading(path) as file:
        names = [*file, *(OWN + name for name in file.get(OWN, ()))]
        return {name: data.shape for name in names if isinstance(data := file[name], h5py.Dataset)}


def _bins(paths: list[Path], lengths: list[int]) -> tuple[Array, list[int]]:
    """The sweeps in each bin of these files, and the bin that each file begins with."""
    pieces: list[int] = []
    firsts = []
    for path, sweeps in zip(paths, lengths, strict=True):
        with reading(path) as file:
            own = file[PIECES][0].tolist() if PIECES in file else [1] * sweeps
        if pieces[-1:] == [earlier := sum(own) - sweeps]:
            pieces.pop()
        elif earlier:
            # The file that began this bin is damaged.
            own[0] -= earlier
        firsts.append(len(pieces))
        pieces += own
    return np.array(pieces, dtype=int), firsts


class StoredRun:
    """The measurements that a run directory held when it was opened."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.job = read_job(directory)
        self.findings: list[Finding] = []
        self._files = self._intact_files()
        noting(self.findings, read_audit, directory)
        self.findings += damage_to_definitions(directory, self.job)
        self._contents = list(map(_contents, self._files))
        self._lengths = [own.get("arg_r", (0, 0))[1] for own in self._contents]
        # The measured sweeps of each chain.
        self.sweeps = sum(self._lengths)
        # The sweeps in each stored row of an array; see `bins.py`.
        self.pieces, self._first_bins = _bins(self._files, self._lengths)
        # The shape of one sweep's entry, for each series that any sweep has.
        self.shapes = {name: shape[2:] for own in self._contents for name, shape in own.items()}

    def _intact_files(self) -> list[Path]:
        files = {path: is_intact(path) for path in measurement_files(self.directory)}
        # Whether some sweeps are left out, which the first findings explain.
        self.has_losses = not all(files.values())
        if self.has_losses:
            lost = [path for path, intact in files.items() if not intact]
            checkpoint, _ = newest_checkpoint(self.directory)
            self.findings += damage_report(self.directory, checkpoint, lost)
        return [path for path, intact in files.items() if intact]

    def measured(self, name: str) -> Array:
        """For each sweep, whether it measured a series.

        A series can begin or pause in the middle of a run: a later version may measure more, and
        a user's own observable is measured only by the launches that are given it.
        """
        return np.repeat([name in own for own in self._contents], self._lengths).astype(bool)

    def read(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
        """The series with these names and shapes, by chain and sweep; NaN where not measured.

        Each sweep of an array has the mean of its bin.
        """
        rows = self.read_rows(shapes).items()
        return {n: np.repeat(own, self.pieces, axis=1) if shapes[n] else own for n, own in rows}

    def read_rows(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
        """The same as it is stored: numbers by sweep, and arrays by bin."""
        chains, first_sweeps = self.job["run.chains"], np.cumsum([0, *self._lengths])
        series = {
            name: np.full((chains, len(self.pieces) if shape else self.sweeps, *shape), np.nan)
            for name, shape in shapes.items()
        }
        for index, (path, own) in enumerate(zip(self._files, self._contents, strict=True)):
            with reading(path) as file:
                for name in own.keys() & series.keys():
                    start = (self._first_bins if shapes[name] else first_sweeps)[index]
                    series[name][:, start : start + own[name][1]] = file[name][()]
        return series

    def saved_fields(self) -> Iterator[tuple[int, int, Array]]:
        """The chain, the measured sweep (from 1) and the field of each kept configuration."""
        for path in self._files:
            with reading(path) as file:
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
        """The stored audit, if the run has had one and its file is intact."""
        return noting([], read_audit, self.directory)
