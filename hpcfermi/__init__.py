"""Lattice Monte Carlo of dense non-relativistic fermions near the Fermi surface.

The names in `__all__` are the public interface; docs/python.md shows their use. Everything in the
subpackages is internal.
"""

from typing import TYPE_CHECKING, Any

from hpcfermi.errors import InputError, RunError
from hpcfermi.version import VERSION

if TYPE_CHECKING:
    from hpcfermi.api import Model, Run, load_run, run

__version__ = VERSION
__all__ = ["InputError", "Model", "Run", "RunError", "load_run", "run"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without it.
    if name in __all__:
        from hpcfermi import api

        return getattr(api, name)
    raise AttributeError(f"module 'hpcfermi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
