"""Determinants and spectra of given fields, on all the ranks of the job."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.cost import determinant_bytes
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc.spectrum import compute_spectra
from hpcfermi.engines.positivity import two_patch_phases, vertex_phases
from hpcfermi.errors import InputError, RunError
from hpcfermi.model.determinants import Determinants
from hpcfermi.model.field import checked_field
from hpcfermi.model.job import Job
from hpcfermi.model.spectra import Spectra
from hpcfermi.ranks import on_leader
from hpcfermi.runtime.index_limits import require_determinant_fits
from hpcfermi.runtime.layouts import laid_out
from hpcfermi.runtime.libraries import require_layout, require_lu
from hpcfermi.runtime.machine import (
    limit_threads,
    memory_shortfall,
    require_memory,
)
from hpcfermi.runtime.spectrum_groups import require_spectra, spectrum_engine
from hpcfermi.runtime.world import launched_rank, world


def read_field(job: Job, path: Path) -> Array:
    """A field from a .npy file."""
    name = f"--field {path}"
    try:
        with path.open("rb") as file:
            if file.read(6) != b"\x93NUMPY":
                raise InputError(f"{name}: not a .npy file; write it with numpy.save")
        # Mapping the file lets the shape be checked before anything is read.
        return checked_field(job, np.load(path, mmap_mode="r"), name)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{name}: cut short, or not an array of numbers ({error})") from None


def _determinant_bytes(job: Job) -> float:
    return determinant_bytes(job, job.ranks_per_matrix)


def file_determinants(job: Job, path: Path) -> Determinants | None:
    """The determinants of the field in a .npy file.

    With `petsc`, or several ranks for a chain, all the ranks of the job compute them together.
    Otherwise it starts no MPI: under a launcher the first task computes, and the others get None.
    """
    cure = 'launch it on more nodes, with run.engine = "petsc"'
    if job.engine == "petsc" or job.run.ranks_per_chain > 1:
        comm = world()
        field = on_leader(comm, lambda: read_field(job, path))
        team = job.run.ranks_per_matrix
        layout = {"ranks_per_chain": comm.size, "ranks_per_matrix": None}
        if team and comm.size % team == 0 and not job.run.slices_per_block:
            layout["ranks_per_matrix"] = team
        # Determinants are all the work of the update `global`.
        job = job.with_keys("run", layout | {"update": "global"})
        job = laid_out(job, lambda own: not memory_shortfall(comm, _determinant_bytes(own)))
    elif launched_rank():
        return None
    else:
        comm, field = None, read_field(job, path)
    require_memory(comm, job, _determinant_bytes(job), cure)
    if job.engine == "petsc":
        require_determinant_fits(job, require_lu(job.ranks_per_matrix))
        require_layout(job.ranks_per_matrix, job.teams)
    try:
        with limit_threads(comm):
            return build_engine(job, comm).checked_determinants(field)
    except np.linalg.LinAlgError as error:
        raise RunError(f"no determinant for this field: {error}") from None


def field_spectra(
    comm: Any, job: Job, fields: Iterable[Array], count: int | None
) -> Iterator[Spectra]:
    """For each field, the `count` eigenvalues nearest zero, or all for None. Collective."""
    require_spectra(comm, job, count, comm.size)
    with limit_threads(comm):
        engine = spectrum_engine(job, comm)
        for field in fields:
            yield compute_spectra(engine, field, count)


def random_field_phases(job: Job, samples: int) -> dict[str, Any]:
    """The content of `hpcfermi positivity`, from so many random fields, on this rank alone."""
    # Twice the usual memory, since it computes in complex numbers throughout.
    require_memory(None, job, 2 * determinant_bytes(job, 1), "use a larger node")
    rng = np.random.default_rng(job.run.seed)
    vertices = vertex_phases(job, samples, rng)
    return {"vertices": vertices, "two_patches": two_patch_phases(samples, rng)}
