"""Stored spectra: one HDF5 file for any number of configurations.

HDF5 leaves the first bytes of a file to its user. Ours hold a line with the CRC-32 of the rest, so
that the file is verified before HDF5 reads it. Files of earlier versions lack that line.
"""

import contextlib
import hashlib
import io
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.storage.files import remove_drafts, write_bytes
from hpcfermi.storage.hdf5 import LIBVER
from hpcfermi.storage.header import FORMAT_VERSION, is_run
from hpcfermi.storage.places import is_free_for, is_reserved, occupied
from hpcfermi.storage.records import DamagedFileError, noting
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding

SPECTRA = "spectra.h5"
_SPECIES = ("up", "down")
_SIGNATURE = b"hpcfermi spectra, CRC-32 "
_USER_BLOCK_BYTES = 512
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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


def _user_block(rest: bytes) -> bytes:
    return (_SIGNATURE + b"%08x\n" % zlib.crc32(rest)).ljust(_USER_BLOCK_BYTES, b"\0")


def _write(path: Path, job: Job, entries: Sequence[_Entry]) -> None:
    """Replace the file atomically."""
    # In memory, since HDF5 may miss that the disk is full, or crash on it.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBVER, userblock_size=_USER_BLOCK_BYTES) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["job"] = np.bytes_(json.dumps(job.tables()))
        for name in _Entry._fields:
            file[name] = np.array([getattr(entry, name) for entry in entries])
    rest = image.getvalue()[_USER_BLOCK_BYTES:]
    write_bytes(path, _user_block(rest) + rest)


def _read(path: Path) -> list[_Entry]:
    """The entries of a file; none if there is no such file."""
    if not path.is_file():
        return []
    damaged = DamagedFileError(path, "`hpcfermi spectrum` computes it anew")
    with path.open("rb") as stream:
        head = stream.read(_USER_BLOCK_BYTES)
        if not head.startswith(_HDF5_SIGNATURE) and head != _user_block(stream.read()):
            raise damaged
        try:
            with h5py.File(stream, "r") as file:
                names = _Entry._fields if "fingerprint" in file else (*_SPECIES, "details")
                columns = [file[name][()] for name in names]
            entries = [_Entry(*row) for row in zip(*columns, strict=True)]
            for entry in entries:
                json.loads(entry.details)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
            raise damaged from None
    return entries


def check_spectra_place(path: Path) -> None:
    """Refuse a place for spectra that belongs to a file of another kind."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--output {path}: name a file in a directory that exists")
    if is_reserved(path):
        raise InputError(f"--output {path}: runs use that name; choose another")
    # A run's own file is known by its place, however badly it is damaged.
    if is_free_for(path, _SIGNATURE) or (path.name == SPECTRA and is_run(path.parent)):
        return
    with contextlib.suppress(DamagedFileError):
        if is_free_for(path, _HDF5_SIGNATURE) and _read(path):
            return
    raise occupied("--output", path, "a file of spectra")


def write_spectra(path: Path, job: Job, spectra: Sequence[dict[str, Any]]) -> None:
    """Store results in the form that `hpcfermi spectrum --json` prints them."""
    _write(path, job, list(map(_entry, spectra)))


def read_spectra(path: Path) -> list[dict[str, Any]]:
    """The stored results; nothing if there is no such file, and InputError if it is damaged."""
    return [entry.as_json() for entry in _read(path)]


class SpectraFile:
    """The spectra of a run's fields, for one theory and count, gathered over several launches.

    Of what the file held before, only what `keep` asks for is written again.
    """

    def __init__(self, path: Path, job: Job, count: int | None) -> None:
        self._path, self._job = path, job
        theory = {name: table for name, table in job.tables().items() if name != "run"}
        self._question = json.dumps([theory, count], sort_keys=True).encode()
        self._entries: dict[tuple[int, int], _Entry] = {}
        # The message about a damaged file, which has nothing to offer.
        self.warnings: list[Finding] = []
        entries = noting(self.warnings, _read, path) or []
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
