"""How geometries, observables and updates are found: writing the class is all that adds one."""

import importlib
import pkgutil
import sys
from typing import Any


def import_folder(package: str) -> None:
    """Import every module of a package, so that the classes in them exist."""
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        importlib.import_module(f"{package}.{module.name}")


def named_subclasses(base: Any) -> dict[str, Any]:
    """The classes below `base` that set a `name` of their own, by that name."""
    found: dict[str, Any] = {}
    for child in base.__subclasses__():
        own = {child.name: child} if "name" in vars(child) else {}
        for name, kind in (*own.items(), *named_subclasses(child).items()):
            if found.setdefault(name, kind) is not kind:
                raise TypeError(f"{kind} and {found[name]} are both named {name!r}")
    return found
