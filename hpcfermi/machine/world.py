"""The ranks of this job, and how they all end together."""

import contextlib
import contextvars
import datetime
import functools
import os
import sys
import time
from collections.abc import Iterator
from typing import Any, NoReturn

from hpcfermi.support.errors import InputError
from hpcfermi.support.ranks import subgroup

# Open MPI's come first: inside a step of srun, its mpirun leaves the others as srun set them.
_LAUNCHED_SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_LAUNCHED_RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
# How long a failed rank waits to learn whether the others have failed too.
_WAIT_SECONDS = 2.0
_SILENT = contextvars.ContextVar("silent", default=False)


def _from_launcher(names: tuple[str, ...]) -> int | None:
    """The number in the first of these variables that holds one."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched_rank() -> int | None:
    """The rank that an MPI launcher gave this process, or None. It does not start MPI."""
    return _from_launcher(_LAUNCHED_RANK)


@functools.cache
def world() -> Any:
    """All ranks. The first call starts MPI, and is collective."""
    # The failure has its own message, so Open MPI need not add a banner about MPI_Abort.
    os.environ.setdefault("OMPI_MCA_orte_execute_quiet", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library can be loaded ({str(error).splitlines()[0]}); "
            "load your cluster's MPI module, or `pip install mpich`"
        ) from None
    # The launcher of another MPI library leaves each process a world of its own.
    if MPI.COMM_WORLD.size == 1 and (size := _from_launcher(_LAUNCHED_SIZE) or 1) > 1:
        raise InputError(
            f"the launcher started {size} ranks that cannot see each other; "
            "use the mpirun of the MPI library that mpi4py is built with"
        )
    _failures()
    return MPI.COMM_WORLD


def unjoined_tasks() -> str | None:
    """A warning, if this is one of several tasks of `srun` but MPI's only rank.

    It cannot be an error. Tasks that are meant to work apart, as with `srun --multi-prog` or in
    the shell of `srun --pty`, have the same variables as those that MPI failed to join.
    """
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    # Inside a step, an mpirun has the last word on the number of ranks, and `world` checked it.
    if tasks == "1" or world().size > 1 or any(name in os.environ for name in _LAUNCHED_SIZE):
        return None
    return (
        f"srun started {tasks} tasks, but MPI sees this one alone; if they are meant to work "
        "together, give srun your MPI library's protocol with --mpi, or use mpirun"
    )


def group_of(size: int) -> Any:
    """This rank's group of so many consecutive ranks of the job. Collective."""
    return subgroup(world(), size)


@functools.cache
def _failures() -> Any:
    """A channel of its own, which no collective in progress can interfere with."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def mpi_started() -> bool:
    """Whether `world` has started MPI."""
    return world.cache_info().currsize > 0


def is_leader() -> bool:
    """Whether this is the rank that speaks to the user."""
    return not mpi_started() or world().rank == 0


def end_job(message: str, status: int, clean_up: bool = True) -> NoReturn:
    """End every rank. However many of them fail, the lowest alone prints its message."""
    leave = sys.exit if clean_up else os._exit
    if not mpi_started() or world().size == 1:
        print(message, file=sys.stderr, flush=True)
        leave(status)
    comm = _failures()
    notices = [comm.Isend(b"", rank) for rank in range(comm.rank + 1, comm.size)]
    everyone, deadline = comm.Ibarrier(), time.monotonic() + _WAIT_SECONDS
    while not (all_failed := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if all_failed:
        for rank in range(comm.rank):
            comm.Recv(bytearray(), rank)
        for notice in notices:
            notice.Wait()
        if comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
        comm.Barrier()
        leave(status)
    if comm.Iprobe():
        time.sleep(2 * _WAIT_SECONDS)
    else:
        print(f"{message} (rank {comm.rank})", file=sys.stderr, flush=True)
    comm.Abort(status)
    sys.exit(status)


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Inside this block no rank speaks. It is for work that is a small step of some larger one."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def speaks() -> bool:
    """Whether this rank is to show its progress now."""
    return is_leader() and not _SILENT.get()


def say(text: str) -> None:
    """One timed line on standard error, from the first rank."""
    if speaks():
        # A log on a full disk must not be what ends the run.
        with contextlib.suppress(OSError):
            print(f"{datetime.datetime.now():%F %T}  {text}", file=sys.stderr, flush=True)
