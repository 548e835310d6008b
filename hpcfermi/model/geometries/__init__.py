"""The geometries, one class each. A new file in this folder is found without being listed."""

from hpcfermi.model.geometries.base import Geometry
from hpcfermi.support.declarations import import_folder, named_subclasses

import_folder(__name__)


def geometries() -> dict[str, type[Geometry]]:
    """Each geometry, by its value of `fermions.geometry`."""
    return named_subclasses(Geometry)
