"""Letting one MPI rank act for all of them."""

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
