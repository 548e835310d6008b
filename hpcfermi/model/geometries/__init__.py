"""The geometries, one class each. A new file in this folder is found without being listed."""

from hpcfermi.declarations import import_folder, named_subclasses
from hpcfermi.model.geometries.base import Geometry

import_folder(__name__)


def geometries() -> dict[str, type[Geometry]]:
    """Each geometry, by its value of `fermions.geometry`."""
    return named_subclasses(Geometry)
