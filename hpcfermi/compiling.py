"""Compiling an inner loop with numba, whether or not the result can be kept on disk."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """numba's cache, except that a file which cannot be read or written only costs a compilation.

    A full quota can leave a file cut short, and unpickling that may raise any kind of error.
    """

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*arguments)
        with contextlib.suppress(OSError):
            # Forget the damaged files, so that the next save replaces them.
            self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Function) -> Function:
    """`numba.njit`, with a cache beside the package or in the home directory where one can be."""
    dispatcher: Any = numba.njit(function)
    # This is what `cache=True` does. RuntimeError says that no directory can be written.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher
