"""Compiling an inner loop with numba, whether or not the result can be kept on disk."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """`numba.njit`, with a cache beside the package or in the home directory where one can be."""
    chosen: Any = numba.njit(function)
    plain = chosen
    # RuntimeError says that no directory can be written.
    with contextlib.suppress(RuntimeError):
        chosen = numba.njit(cache=True)(function)

    @functools.wraps(chosen, updated=())
    def call(*arguments: Any) -> Any:
        nonlocal chosen
        try:
            return chosen(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # A full quota, or a file that one has cut short. The loop itself raises none of these.
            with contextlib.suppress(OSError):
                # This forgets the damaged files, so that the next launch replaces them.
                chosen.recompile()
            chosen = plain
            return chosen(*arguments)

    return cast(Function, call)
