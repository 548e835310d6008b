"""Stored spectra: one HDF5 file for any number of configurations."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.storage.files import discard, draft_of, publish, write_failure
from hpcfermi.storage.header import FORMAT_VERSION

SPECTRA = "spectra.h5"
_SPECIES = ("up", "down")


def write_spectra(path: Path, job: Job, spectra: Sequence[dict[str, Any]]) -> None:
    """Store results in the form that `hpcfermi spectrum --json` prints them."""
    details = [{k: v for k, v in entry.items() if k not in _SPECIES} for entry in spectra]
    draft = draft_of(path)
    try:
        with h5py.File(draft, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["job"] = np.bytes_(json.dumps(job.tables()))
            file["details"] = np.array([json.dumps(entry) for entry in details], dtype="S")
            for name in _SPECIES:
                file[name] = np.array([entry[name] for entry in spectra])
        publish(draft, path)
    except (OSError, RuntimeError) as error:
        discard(draft)
        raise write_failure(path, error) from None


def read_spectra(path: Path) -> list[dict[str, Any]]:
    """What `write_spectra` stored; nothing if there is no such file."""
    if not path.is_file():
        return []
    with h5py.File(path, "r") as file:
        return [
            {name: file[name][place].tolist() for name in _SPECIES} | json.loads(details)
            for place, details in enumerate(file["details"])
        ]
