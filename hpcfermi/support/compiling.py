"""Compiling an inner loop with numba, whether or not the result can be kept on disk."""

import ast
import contextlib
import functools
import inspect
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _sources_checksum(name: str) -> int:
    """That of a module, and of all that it imports from its package, directly or not."""
    package, names, checksum = name.partition(".")[0], [name], 0
    # The list grows on the way.
    for own in names:
        source = Path(inspect.getfile(sys.modules[own])).read_bytes()
        checksum = zlib.crc32(source, checksum)
        for other in _imports(source):
            if other.partition(".")[0] == package and other in sys.modules and other not in names:
                names.append(other)
    return checksum


def _imports(source: bytes) -> Iterator[str]:
    """The names of all that may be a module, among what a source imports at its top level."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def compiled(function: Function) -> Function:
    """`numba.njit`, with a cache beside the package or in the home directory where one can be."""
    chosen: Any = numba.njit(function)
    plain = chosen
    # These say that a source cannot be read, or that no directory can be written.
    with contextlib.suppress(OSError, RuntimeError):
        # numba names its cache after this, and by itself watches only the function's own file.
        function.__qualname__ = f"{function.__name__}_{_sources_checksum(function.__module__):08x}"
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
