"""Whether a stored run may have been made with a defect that has since been repaired.

One is known. With `split`, the `petsc` engine got wrong determinants where several ranks shared a
matrix of more than one tile. The files of that time record their ranks, but not how those were laid
out. Files of measurements never change, so continuing a run leaves the answer as it is.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.storage.checkpoints import LAYOUT, measurement_files, newest_checkpoint
from hpcfermi.storage.files import is_intact
from hpcfermi.storage.hdf5 import reading
from hpcfermi.support.findings import Finding, fault
from hpcfermi.theory.symmetry import Symmetry, find_symmetries

# The side of ScaLAPACK's tiles.
_TILE = 64
# A phase of R up to this is rounding. The defect made it far larger.
_ROUNDING = 1e-12


class _OldFile(NamedTuple):
    ranks: int
    sweeps_done: int
    # Whether R was real on every field, and some were not uniform. None during thermalization.
    real: bool | None


def known_defects(directory: Path, job: Job) -> list[Finding]:
    """One for each defect that may have touched the run of this job."""
    if job.time.scheme != "split" or job.theory.modes <= _TILE:
        return []
    old = list(_old_files(directory))
    sweeps = max((file.sweeps_done for file in old if file.ranks > 1), default=0)
    if not sweeps or _stayed_real(job, old) or _never_on_petsc(directory, old):
        return []
    reason = (
        f"sweeps up to {sweeps} were made by an earlier hpcfermi, whose determinants were wrong "
        "where 4, 6, 8… ranks shared a matrix, and this run may have used such a layout"
    )
    cure = "unless you know that it never did, discard it and run the job again in a new directory"
    return [fault("defect", reason, cure)]


def _old_files(directory: Path) -> Iterator[_OldFile]:
    """Those from before the repair. Damaged ones enter no result, and are passed over."""
    for path in filter(is_intact, measurement_files(directory)):
        with reading(path) as file:
            if LAYOUT in file.attrs or "ranks" not in file.attrs:
                continue
            real = None
            if "arg_r" in file:
                phases, means = file["arg_r"][()], file["field_mean"][()]
                real = bool(np.abs(np.sin(phases)).max() < _ROUNDING and np.abs(means).min() < 1)
            yield _OldFile(int(file.attrs["ranks"]), int(file.attrs["sweeps_done"]), real)


def _stayed_real(job: Job, old: list[_OldFile]) -> bool:
    """Whether R stayed real, on the same ranks throughout.

    The defect treated a mode and its antipode differently, which makes a real R complex, unless Σ
    is diagonal or one determinant is taken as the conjugate of the other.
    """
    symmetries = find_symmetries(job.theory.measured)
    if not job.theory.on_site_coupling or Symmetry.CONJUGATE_SPECIES in symmetries:
        return False
    return {file.real for file in old} - {None} == {True} and len({f.ranks for f in old}) == 1


def _never_on_petsc(directory: Path, old: list[_OldFile]) -> bool:
    """Whether a chain measured with the `site` update, which that engine lacked."""
    # A running job may remove a checkpoint while this looks at it.
    with contextlib.suppress(FileNotFoundError):
        if old[-1].real is not None and (checkpoint := newest_checkpoint(directory)[0]):
            return any(tuning.update == "site" for tuning in checkpoint.tunings())
    return False
