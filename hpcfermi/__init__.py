"""Lattice Monte Carlo of dense non-relativistic fermions near the Fermi surface.

The names in `__all__` are the public interface; docs/python.md shows their use. Everything in the
subpackages is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpcfermi.support.errors import InputError, RunError
from hpcfermi.version import VERSION

if TYPE_CHECKING:
    from hpcfermi.api.model import Model
    from hpcfermi.api.reading import Run, load_run
    from hpcfermi.api.running import run
    from hpcfermi.api.scanning import scan, tune
    from hpcfermi.api.solving import solve
    from hpcfermi.observables.own import on_sites, with_factors

__version__ = VERSION
__all__ = [
    "InputError",
    "Model",
    "Run",
    "RunError",
    "load_run",
    "on_sites",
    "run",
    "scan",
    "solve",
    "tune",
    "with_factors",
]
_HOMES = {
    "Model": "api.model",
    "Run": "api.reading",
    "load_run": "api.reading",
    "on_sites": "observables.own",
    "run": "api.running",
    "scan": "api.scanning",
    "solve": "api.solving",
    "tune": "api.scanning",
    "with_factors": "observables.own",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts quickly and reading needs no engine.
    if name in _HOMES:
        return getattr(importlib.import_module(f"hpcfermi.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hpcfermi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
