"""A user's own potential, `fermions.external`, on the sites of a box."""

import itertools
import operator

import numpy as np

from hpcfermi.job.settings import Settings
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.box import Box

KEY = "fermions.external"


def external_energies(job: Settings, box: Box) -> Array | None:
    """In the shape of the lattice. The job may have joined neighbouring axes of that."""
    if job[KEY] is None:
        return None
    values = np.array(job[KEY])
    given, own = (
        {*itertools.accumulate(shape, operator.mul, initial=1)}
        for shape in (values.shape, box.lattice)
    )
    if values.size != box.sites or not given <= own:
        raise InputError(
            f"{KEY}: has the shape {values.shape}, but the lattice has {box.sites} sites in the "
            f"shape {box.lattice}; give an energy for each, in that shape or as a list in C order"
        )
    return values.reshape(box.lattice)


def flat_external(job: Settings, box: Box) -> dict[str, tuple[float, ...]]:
    """The key as a run stores it, whatever shape it came in."""
    values = external_energies(job, box)
    return {} if values is None else {KEY: tuple(values.ravel().tolist())}
