"""Stored spectra: one HDF5 file for any number of configurations."""

import contextlib
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job
from hpcfermi.storage.files import discard, draft_of, publish, remove_drafts, write_failure
from hpcfermi.storage.header import FORMAT_VERSION

SPECTRA = "spectra.h5"
_SPECIES = ("up", "down")


class _Entry(NamedTuple):
    """One configuration's row of each dataset."""

    up: Array
    down: Array
    details: bytes
    # What it was computed from. An entry without one is never used again.
    fingerprint: bytes = b""

    def as_json(self) -> dict[str, Any]:
        """The form in which `hpcfermi spectrum --json` prints it."""
        return {"up": self.up.tolist(), "down": self.down.tolist()} | json.loads(self.details)


def _entry(result: dict[str, Any], fingerprint: bytes = b"") -> _Entry:
    details = json.dumps({key: value for key, value in result.items() if key not in _SPECIES})
    return _Entry(np.array(result["up"]), np.array(result["down"]), details.encode(), fingerprint)


def _write(path: Path, job: Job, entries: Sequence[_Entry]) -> None:
    """Replace the file atomically."""
    draft = draft_of(path)
    try:
        with h5py.File(draft, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["job"] = np.bytes_(json.dumps(job.tables()))
            for name in _Entry._fields:
                file[name] = np.array([getattr(entry, name) for entry in entries])
        publish(draft, path)
    except (OSError, RuntimeError) as error:
        discard(draft)
        raise write_failure(path, error) from None


def write_spectra(path: Path, job: Job, spectra: Sequence[dict[str, Any]]) -> None:
    """Store results in the form that `hpcfermi spectrum --json` prints them."""
    _write(path, job, list(map(_entry, spectra)))


def read_spectra(path: Path) -> list[dict[str, Any]]:
    """The stored results; nothing if there is no such file."""
    if not path.is_file():
        return []
    with h5py.File(path, "r") as file:
        columns = [file[name][()] for name in (*_SPECIES, "details")]
    return [_Entry(*row).as_json() for row in zip(*columns, strict=True)]


class SpectraFile:
    """The spectra of a run's fields, for one theory and count, gathered over several launches.

    Of what the file held before, only what `keep` asks for is written again.
    """

    def __init__(self, path: Path, job: Job, count: int | None) -> None:
        self._path, self._job = path, job
        theory = {name: table for name, table in job.tables().items() if name != "run"}
        self._question = json.dumps([theory, count], sort_keys=True).encode()
        self._entries: dict[tuple[int, int], _Entry] = {}
        self._on_disk: list[bytes] = []
        self._earlier: dict[bytes, _Entry] = {}
        # A file that is missing, damaged or without fingerprints has nothing to offer.
        with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError):
            with h5py.File(path, "r") as file:
                self._on_disk = [b""] * len(file["details"])
                columns = [file[name][()] for name in _Entry._fields]
            entries = [_Entry(*row) for row in zip(*columns, strict=True)]
            self._on_disk = [entry.fingerprint for entry in entries]
            self._earlier = dict(zip(self._on_disk, entries, strict=True))
        with contextlib.suppress(OSError):
            remove_drafts(path)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def superseded(self) -> int:
        """How many results in the file have not been kept, and will not be written again."""
        kept = {entry.fingerprint for entry in self._entries.values()}
        return sum(fingerprint not in kept for fingerprint in self._on_disk)

    def _fingerprint(self, chain: int, sweep: int, field: Array) -> bytes:
        content = self._question + f" {chain} {sweep} ".encode() + field.astype("<f8").tobytes()
        return hashlib.sha256(content).hexdigest().encode()

    def keep(self, chain: int, sweep: int, field: Array) -> bool:
        """Keep the earlier result for this very field. False if there is none."""
        if entry := self._earlier.get(self._fingerprint(chain, sweep, field)):
            self._entries[sweep, chain] = entry
        return entry is not None

    def add(self, chain: int, sweep: int, field: Array, result: dict[str, Any]) -> None:
        """Take a new result, which the next `write` stores."""
        labelled = result | {"chain": chain, "sweep": sweep}
        self._entries[sweep, chain] = _entry(labelled, self._fingerprint(chain, sweep, field))

    def results(self) -> list[dict[str, Any]]:
        """The results as JSON values, by sweep and chain."""
        return [entry.as_json() for _, entry in sorted(self._entries.items())]

    def write(self) -> None:
        """Store the results by sweep and chain, unless the file holds just these."""
        entries = [entry for _, entry in sorted(self._entries.items())]
        if (fingerprints := [entry.fingerprint for entry in entries]) != self._on_disk:
            _write(self._path, self._job, entries)
            self._on_disk = fingerprints
