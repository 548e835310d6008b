"""Where a command may write: never over a file of another kind."""

import os
import re
from pathlib import Path

from hpcfermi.storage.checkpoints import CHECKPOINTS, MEASUREMENTS
from hpcfermi.storage.header import HEADER, RESOLVED_JOB, is_run
from hpcfermi.support.errors import InputError

AUDIT = "audit.json"
LOCK = "lock"
OWN_RECORD = "own.json"
PROGRESS = "progress.json"
SCAN = "scan.json"
SOLVE = "solve.json"
_HEAD_BYTES = 1024


def is_free_for(path: Path, signature: bytes) -> bool:
    """Whether nothing is lost by writing here a file that begins with this regular expression.

    That is so if the place is vacant, or holds an empty file or one that begins in the same way.
    """
    if not os.path.lexists(path):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not head or re.match(signature, head, re.DOTALL) is not None


def occupied(option: str, path: Path, kind: str) -> InputError:
    """The refusal to put a file of some kind in the place of another."""
    return InputError(
        f"{option}: {path} exists, and is not {kind}; move it away, or choose another {option}"
    )


def is_solve(directory: Path) -> bool:
    """Whether the directory holds the runs of `hpcfermi solve`."""
    return (directory / SOLVE).is_file()


def is_reserved(path: Path) -> bool:
    """Whether a file of this name would be taken for a part of a run or a scan."""
    names = (HEADER, RESOLVED_JOB, AUDIT, LOCK, OWN_RECORD, PROGRESS, SCAN, SOLVE)
    folder = path.parent.resolve()
    return path.name in names or (
        folder.name in (CHECKPOINTS, MEASUREMENTS) and is_run(folder.parent)
    )


def check_run_place(directory: Path) -> None:
    """Refuse to start a run where it would replace files that no run has written."""
    # A run makes its folders before its files, so this holds too for one that is just starting.
    begun = all((directory / folder).is_dir() for folder in (CHECKPOINTS, MEASUREMENTS))
    if begun or is_run(directory):
        return
    names = (RESOLVED_JOB, AUDIT, PROGRESS)
    found = [directory / name for name in names if os.path.lexists(directory / name)]
    if not is_free_for(directory / LOCK, rb"\S+ \d+ \S+\n\Z"):
        found.append(directory / LOCK)
    if found:
        raise occupied("--output", found[0], "part of a run")
