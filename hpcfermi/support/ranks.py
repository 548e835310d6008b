"""What MPI ranks do together: letting one act for all, and forming groups."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from hpcfermi.support.errors import InputError, RunError

Result = TypeVar("Result")


def on_leader(comm: Any, action: Callable[[], Result]) -> Result:
    """Act on the first rank. Every rank gets the result, or raises the same error."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = action()
        except (InputError, RunError) as error:
            outcome = error
    outcome = comm.bcast(outcome)
    if isinstance(outcome, InputError | RunError):
        raise outcome
    return outcome


@functools.cache
def _splits_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def _split(comm: Any, name: Hashable, colour: int) -> Any:
    """Collective at the first call. The result is kept with `comm`, as MPI allows only so many."""
    if (known := comm.Get_attr(_splits_key())) is None:
        comm.Set_attr(_splits_key(), known := {})
    if name not in known:
        known[name] = comm.Split(colour)
    return known[name]


def subgroup(comm: Any, size: int, across: bool = False) -> Any:
    """This rank's group of so many consecutive ranks; with `across`, its peers in the others."""
    return _split(comm, (size, across), divmod(comm.rank, size)[across])


def twin(comm: Any) -> Any:
    """A second communicator of the same ranks."""
    return _split(comm, "twin", 0)


def for_large_objects(comm: Any) -> Any:
    """The same ranks, with a `bcast` that copies no array and takes more than 2 GiB."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)
