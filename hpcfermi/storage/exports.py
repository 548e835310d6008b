"""The .npz files of `hpcfermi export`, which are known by the comment of their ZIP archive."""

import contextlib
import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.storage.files import write_bytes
from hpcfermi.storage.places import is_free_for, occupied
from hpcfermi.support.errors import InputError

# NumPy does not read it, so a file that a user has saved anew lacks it.
_COMMENT = b"Written by hpcfermi export"
_NO_SIGNATURE = rb"(?!)"


def check_export_place(path: Path) -> None:
    """Refuse a place that is not vacant, and does not hold an earlier export."""
    if path.suffix != ".npz":
        raise InputError(f"--output {path}: name a file that ends in .npz")
    if is_free_for(path, _NO_SIGNATURE):
        return
    if path.is_file():
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if archive.comment == _COMMENT:
                return
    raise occupied("--output", path, "an export")


def write_export(path: Path, arrays: Mapping[str, Any]) -> None:
    """Replace the file atomically."""
    np.savez(stream := io.BytesIO(), **arrays)
    with zipfile.ZipFile(stream, "a") as archive:
        archive.comment = _COMMENT
    path.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, stream.getvalue())
