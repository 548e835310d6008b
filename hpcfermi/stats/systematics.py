"""What the lattice, the shell and the box add to a value's error, as free fermions show it.

The free gas is given the measured density on the job's own modes. At that chemical potential it is
then given all the plane waves of the box, and at last an infinite box. The change in each
step is taken for the interacting gas too. That is exact without an interaction, and otherwise a
guide: it misses what the interaction itself adds, such as a lattice's effective range.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from hpcfermi.model.free_gas import FreeGas
from hpcfermi.stats.reliability import Reliability

# The size of a value's error from each source, in the value's own units.
Sizes: TypeAlias = dict[str, float]

# A systematic error draws a caution above so many statistical ones, and this share of the value.
_MANY_ERRORS, _NEGLIGIBLE = 3.0, 1e-4
_CURES = {
    "lattice": "raise fermions.sites, and scan it",
    "shell": "raise fermions.cutoff, or lower time.temperature",
    "box": "enlarge the box through {key}, or raise time.temperature",
}


def as_json(sizes: Sizes) -> dict[str, Any]:
    """The part of an estimate that holds its systematic errors, and their sum in quadrature."""
    return {"systematic": sizes, "systematic_error": math.hypot(*sizes.values())}


def systematic_errors(run: Reliability) -> dict[str, Sizes]:
    """For each observable of a gas that has a counterpart among free fermions."""
    if "density" not in run.numbers:
        return {}
    geometry, temperature = run.ensemble.job.geometry, run.ensemble.job.time.temperature
    own = geometry.gas.levels
    if (mu := own.chemical_potential(run.numbers["density"].estimate.value, temperature)) is None:
        return {}
    ideal, errors = geometry.gas.ideal_levels(mu), dict[str, Sizes]()
    gases = np.array([levels.gas(mu, temperature) for levels in (own, *ideal.values())])
    for source, change in zip(ideal, np.abs(np.diff(gases, axis=0)), strict=True):
        for name, number in run.evidence.numbers.items():
            found = number.estimate.value, FreeGas(*gases[0]), FreeGas(*change)
            if (
                number.observable
                and (size := number.observable.systematic_error(*found)) is not None
            ):
                errors.setdefault(name, {})[source] = float(size)
    return errors


def systematic_cautions(run: Reliability, errors: Mapping[str, Sizes]) -> list[str]:
    """One for each source that swamps the error bar of some reliable value."""
    shares: dict[str, list[str]] = {}
    for name, sizes in errors.items():
        found = run.numbers[name].estimate
        if run.numbers[name].reliable and found.value and found.error is not None:
            harmless = max(_MANY_ERRORS * found.error, _NEGLIGIBLE * abs(found.value))
            for source in (source for source, size in sizes.items() if size > harmless):
                percent = float(f"{100 * sizes[source] / abs(found.value):.2g}")
                shares.setdefault(source, []).append(f"{name} by {percent:g}%")
    key = run.ensemble.job.geometry.scans.volume_key
    return [
        f"the {source} adds far more than the statistical error, to judge by free fermions, whose "
        f"values it changes ({', '.join(own)}): {_CURES[source].format(key=key)}"
        for source, own in shares.items()
    ]
