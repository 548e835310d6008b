"""Letting one MPI rank act for all of them."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from hpcfermi.errors import InputError, RunError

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
def _subgroups_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def subgroup(comm: Any, size: int, across: bool = False) -> Any:
    """This rank's group of so many consecutive ranks; with `across`, its peers in the others.

    Collective at the first call. The group is kept with `comm`, since MPI allows only so many.
    """
    if (known := comm.Get_attr(_subgroups_key())) is None:
        comm.Set_attr(_subgroups_key(), known := {})
    if (size, across) not in known:
        known[size, across] = comm.Split(divmod(comm.rank, size)[across])
    return known[size, across]


def for_large_objects(comm: Any) -> Any:
    """The same ranks, with a `bcast` that copies no array and takes more than 2 GiB."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)
