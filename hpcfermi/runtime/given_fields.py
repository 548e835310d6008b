"""The determinants of a field in a file, on all the ranks of the job."""

from pathlib import Path

import numpy as np

from hpcfermi.engines.factory import blueprint_of
from hpcfermi.fields.determinants import Determinants
from hpcfermi.fields.field import checked_field
from hpcfermi.machine.resources import limit_threads, memory_shortfall, require_memory
from hpcfermi.machine.world import launched_rank, world
from hpcfermi.model.job import Job
from hpcfermi.planning.layouts import laid_out
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.support.ranks import on_leader


def read_field(job: Job, path: Path) -> Array:
    """A field from a .npy file."""
    name = f"--field {path}"
    try:
        with path.open("rb") as file:
            if file.read(6) != b"\x93NUMPY":
                raise InputError(f"{name}: not a .npy file; write it with numpy.save")
        # Mapping the file lets the shape be checked before anything is read.
        return checked_field(job.theory, np.load(path, mmap_mode="r"), name)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{name}: cut short, or not an array of numbers ({error})") from None


def file_determinants(job: Job, path: Path) -> Determinants | None:
    """The determinants of the field in a .npy file.

    With `petsc`, or several ranks for a chain, all the ranks of the job compute them together.
    Otherwise it starts no MPI: under a launcher the first task computes, and the others get None.
    """
    cure = 'launch it on more nodes, with run.engine = "petsc"'
    if blueprint_of(job).needs_mpi or job.run.ranks_per_chain > 1:
        comm = world()
        field = on_leader(comm, lambda: read_field(job, path))
        team = job.run.ranks_per_matrix
        layout = {"ranks_per_chain": comm.size, "ranks_per_matrix": None}
        if team and comm.size % team == 0 and not job.run.slices_per_block:
            layout["ranks_per_matrix"] = team
        # Determinants are all the work of the update `global`.
        dense = not blueprint_of(job).projects
        job = job.with_keys("run", layout | ({"update": "global"} if dense else {}))
        job = laid_out(
            job, lambda own: not memory_shortfall(comm, own.engine.determinant_bytes)
        ).job
    elif launched_rank():
        return None
    else:
        comm, field = None, read_field(job, path)
    engine = blueprint_of(job)
    require_memory(comm, job, engine.determinant_bytes, cure)
    engine.prepare(cure="launch it on {} ranks")
    try:
        with limit_threads(comm):
            return engine.build(comm).checked_determinants(field)
    except np.linalg.LinAlgError as error:
        raise RunError(f"no determinant for this field: {error}") from None
