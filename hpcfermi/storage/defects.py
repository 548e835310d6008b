"""Whether a stored run may have been made with a defect that has since been repaired.

One is known. With `split`, the `petsc` engine got wrong determinants where the grid of a team had
several columns, and the matrix reached into the second. The files of that time lack the attribute
`ranks_per_matrix`. They record the ranks of their launch, but the layout only of the last launch,
in the job. Since a launch replaces that job, it first stores the verdict on them in the header.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.storage.checkpoints import LAYOUT, MEASUREMENTS, newest_checkpoint
from hpcfermi.storage.files import is_intact, numbered_files
from hpcfermi.storage.hdf5 import reading
from hpcfermi.storage.header import HEADER, JUDGED, SUSPECT
from hpcfermi.storage.places import AUDIT
from hpcfermi.storage.reader import read_json
from hpcfermi.theory.symmetry import Symmetry, find_symmetries

# The side of ScaLAPACK's tiles. Options could change it and the grid, but left no record.
_TILE = 64
# A phase of R up to this is rounding. The defect made it far larger.
_ROUNDING = 1e-12
# What reading a damaged file can raise.
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)


def known_defects(directory: Path, job: Job) -> list[str]:
    """A warning for each defect that may have touched a run. `job` is the one that it stores."""
    if not (sweeps := defect_record(directory, job)[SUSPECT]):
        return []
    return [
        f"sweeps up to {sweeps} were made by an earlier hpcfermi, whose determinants were wrong "
        "where 4, 6, 8… ranks shared a matrix, and this run may have used such a layout: unless "
        "you know that it never did, discard it and run the job again in a new directory"
    ]


def defect_record(directory: Path, job: Job) -> dict[str, int]:
    """The verdict on the run as it stands, as the attributes that the header keeps it in."""
    record = {JUDGED: 0, SUSPECT: 0}
    if job.time.scheme != "split" or job.modes <= _TILE:
        return record
    job_written = math.inf
    with contextlib.suppress(*_DAMAGE), reading(directory / HEADER) as file:
        record = {name: int(file.attrs.get(name, 0)) for name in record}
        job_written = int((directory / HEADER).stat().st_mtime)
    files = numbered_files(directory / MEASUREMENTS)
    old = list(_old_files([path for number, path in files.items() if number > record[JUDGED]]))
    suspects = list(_suspects(directory, job, old, job_written))
    if suspects and not _never_on_petsc(directory):
        record[SUSPECT] = max(record[SUSPECT], suspects[-1].sweeps_done)
    return record | {JUDGED: max(files, default=0)}


@dataclass(frozen=True)
class _OldFile:
    """What a file of measurements from before the repair says of its launch."""

    ranks: int
    sweeps_done: int
    written: int
    # Whether R was real on every field, and some were not uniform. None during thermalization.
    real: bool | None


def _old_files(paths: list[Path]) -> Iterator[_OldFile]:
    """Those from before the repair. Damaged ones enter no result, and are passed over."""
    for path in paths:
        with contextlib.suppress(*_DAMAGE):
            if not is_intact(path):
                continue
            with reading(path) as file:
                if LAYOUT in file.attrs:
                    continue
                stated = [int(file.attrs[name]) for name in ("ranks", "sweeps_done", "unix_time")]
                real = None
                if "arg_r" in file:
                    phases, means = file["arg_r"][()], file["field_mean"][()]
                    real = bool(
                        np.abs(np.sin(phases)).max() < _ROUNDING and np.abs(means).min() < 1
                    )
            yield _OldFile(stated[0], stated[1], stated[2], real)


def _suspects(
    directory: Path, job: Job, old: list[_OldFile], job_written: float
) -> Iterator[_OldFile]:
    """The files whose launch may have had a grid of several columns."""
    audit = None
    with contextlib.suppress(*_DAMAGE):
        audit = read_json(directory / AUDIT)
    audit = audit if isinstance(audit, dict) else {}
    # An option could give any team several columns, and a failed audit is the only trace of that.
    is_wide = (lambda ranks: ranks > 1) if audit.get("status") == "failed" else _is_composite
    run = job.run
    is_open = run.engine == "auto" and not (run.ranks_per_matrix or run.slices_per_block)
    by_job = is_wide(run.ranks_per_chain if is_open else job.ranks_per_matrix)
    for file in _without_real_phases(job, old):
        if not is_wide(file.ranks):
            continue
        if file.written >= job_written:
            # An audit shows that `auto` chose a sound layout, but only in the launch that it ended.
            audited = (
                audit.get("status") == "passed" and audit.get("sweeps_done") == file.sweeps_done
            )
            if by_job and not (is_open and audited):
                yield file
        elif old[-1].written >= job_written:
            # A later launch changed the job, so nothing is known of this one's layout.
            yield file
        elif by_job or file.ranks > (run.chains or 1):
            # The header is newer than every sweep, as in a copy. Its job may be theirs or not, but
            # ranks that outnumber the chains have shared them.
            yield file


def _without_real_phases(job: Job, old: list[_OldFile]) -> list[_OldFile]:
    """The files that their own phases do not clear.

    The defect treated a mode and its antipode differently, which makes a real R complex, unless Σ
    is diagonal or one determinant is taken as the conjugate of the other. Thermalization has no R,
    and counts with the first measurements if those were made on as many ranks.
    """
    symmetries = find_symmetries(job.with_keys("ensemble", {"vertex": "full"}))
    first = next((file for file in old if file.real is not None), None)
    if not first or not job.on_site_coupling or Symmetry.CONJUGATE_SPECIES in symmetries:
        return old
    return [
        file
        for file in old
        if not (first.real and file.ranks == first.ranks if file.real is None else file.real)
    ]


def _is_composite(ranks: int) -> bool:
    """Whether so many ranks can form a team whose default grid has several columns."""
    return any(ranks % columns == 0 for columns in range(2, math.isqrt(ranks) + 1))


def _never_on_petsc(directory: Path) -> bool:
    """Whether a chain uses the `site` update, which that engine lacks."""
    with contextlib.suppress(*_DAMAGE):
        if checkpoint := newest_checkpoint(directory)[0]:
            return any(tuning.update == "site" for tuning in checkpoint.tunings())
    return False
