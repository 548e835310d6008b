"""own.json: what a run remembers of a user's observables, to tell when a function has changed."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.storage.files import write_text
from hpcfermi.storage.places import OWN_RECORD
from hpcfermi.storage.records import DamagedFileError, noting, read_record, sealed, unsealed
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError

_CURE = (
    "restore it from a backup, or delete it; the next launch then takes your observables to be "
    "those that the run has measured"
)


def _fingerprint(value: Array) -> dict[str, Any]:
    """The shape of a function's trial value, and sums of it that any real change would move."""
    flat = np.nan_to_num(value.ravel(), posinf=0, neginf=0)
    mixed = flat @ np.cos(np.arange(flat.size))
    return {"shape": list(value.shape), "sums": [np.abs(flat).sum(), mixed.real, mixed.imag]}


def read_fingerprints(directory: Path) -> dict[str, Any]:
    """By name, for each own observable that the run has been given."""
    path = directory / OWN_RECORD
    entries = read_record(path, _CURE) or {}
    try:
        return {name: unsealed(entry, name, ("shape", "sums")) for name, entry in entries.items()}
    except ValueError:
        raise DamagedFileError(path, _CURE) from None


def typical_sizes(directory: Path) -> dict[str, float]:
    """By name, the mean size of an entry of each function's trial value, in the user's units."""
    entries = (noting([], read_fingerprints, directory) or {}).items()
    return {name: entry["sums"][0] / math.prod(entry["shape"]) for name, entry in entries}


def differing(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The names that stand for different functions in two sets of fingerprints."""

    def same(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
        # The first sum is the size of the value, in whatever unit the function has.
        close = np.allclose(a["sums"], b["sums"], rtol=0, atol=1e-7 * a["sums"][0])
        return a["shape"] == b["shape"] and bool(close)

    return [name for name in first if name in second and not same(first[name], second[name])]


def record_own(directory: Path, trials: Mapping[str, Array]) -> list[str]:
    """Add these functions' trial values to the record; return the names that it has besides."""
    earlier = read_fingerprints(directory)
    given = {name: _fingerprint(value) for name, value in trials.items()}
    for name in differing(earlier, given):
        raise InputError(
            f"observables: {name} is not the function that the run in {directory} has measured "
            "under that name; give it a new name"
        )
    if given.keys() - earlier.keys():
        # Each entry has its own checksum, since any key can be the name of an observable.
        entries = {name: sealed(entry, name) for name, entry in (given | earlier).items()}
        write_text(directory / OWN_RECORD, json.dumps(entries, indent=1))
    return [name for name in earlier if name not in given]
