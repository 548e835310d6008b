"""The keys that a job may give in place of those that are stored, such as `time.beta`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from hpcfermi.job.checking import ALTERNATIVES, checked_sections
from hpcfermi.job.schema import (
    MAX_SLICES,
    SPACE_KEYS,
    STORED_AS,
    Positive,
    Section,
    Temperature,
    whole,
)
from hpcfermi.support.errors import InputError

# Near each end of a projection, and in its middle, there must be a slice to measure on.
FEWEST_GROUND_SLICES = 8


class _Box(Section):
    box: Positive | None = None
    mass: Positive = SPACE_KEYS["fermions.mass"].default
    mass_ratio: Positive = 1.0


class _Pair(Section):
    binding_energy: Positive | None = None


class _TimeScales(Section):
    temperature: Temperature | None = None
    projection: Positive | None = None
    beta: Positive | None = None
    step: Positive | None = None
    step_at_cutoff: Positive | None = None


def with_stored_keys(
    values: Mapping[str, Any],
    cutoff_energy: Callable[[Mapping[str, Any]], float],
    default_projection: Callable[[Mapping[str, Any]], float],
) -> dict[str, Any]:
    """The values by "section.key", with δp = 2π/L, a = 1/√(mE_B), T = 1/β and slices = β/τ.

    Given a job's values, the two functions tell its k_c²/2m, and the β to project over at T = 0.
    """
    for group in ALTERNATIVES:
        if len(given := [key for key in group if key in values]) > 1 and given[-1] in STORED_AS:
            raise InputError(f"{given[-1]}: cannot go with {given[0]}; remove one of them")
    read = (
        "time.temperature",
        "time.projection",
        "fermions.mass",
        "fermions.mass_ratio",
        *STORED_AS,
    )
    types: dict[str, type[Section]] = {"fermions": _Box, "field": _Pair, "time": _TimeScales}
    fermions, pair, time = checked_sections(
        {k: values[k] for k in read if k in values}, types
    ).values()
    result = {key: value for key, value in values.items() if key not in STORED_AS}
    if fermions.box:
        result["fermions.spacing"] = 2 * math.pi / fermions.box
    if pair.binding_energy:
        mass = fermions.mass * (2 * fermions.mass_ratio / (1 + fermions.mass_ratio))
        result["field.scattering_length"] = (mass * pair.binding_energy) ** -0.5
    if time.beta:
        result["time.temperature"] = 1 / time.beta
    length, name = time.beta or (time.temperature and 1 / time.temperature), "β"
    if time.temperature == 0:
        length, name = time.projection, "time.projection"
        if not length:
            length = default_projection(result | {"time.slices": 1, name: 1.0})
            if time.step:
                length = time.step * max(math.ceil(length / time.step), FEWEST_GROUND_SLICES)
        result[name] = length = float(f"{length:.12g}")
    elif time.projection:
        raise InputError("time.projection: goes with time.temperature = 0; set that, or remove it")
    if time.step and length:
        result["time.slices"] = _slices(name, length, time.step)
    if time.step_at_cutoff:
        energy = cutoff_energy(result | {"time.slices": 1})
        ratio = energy * length if time.temperature == 0 else energy / result["time.temperature"]
        if not (slices := ratio / time.step_at_cutoff) <= MAX_SLICES:
            raise InputError(
                f"time.step_at_cutoff: makes {slices:.6g} slices, and the limit is {MAX_SLICES:,}; "
                "raise it"
            )
        fewest = FEWEST_GROUND_SLICES if time.temperature == 0 else 1
        result["time.slices"] = max(math.ceil(slices * (1 - 1e-9)), fewest)
    return result


def _slices(name: str, beta: float, step: float) -> int:
    ratio = beta / step
    if isinstance(slices := whole(ratio), int) and 1 <= slices <= MAX_SLICES:
        return slices
    if ratio > MAX_SLICES:
        raise InputError(
            f"time.step: {step!r} makes {ratio:.6g} slices of {name} = {beta:.12g}, and the limit "
            f"is {MAX_SLICES:,}; raise it"
        )
    counts = sorted({max(math.floor(ratio), 1), math.ceil(ratio)})
    choices = ", or ".join(f"time.slices = {n} for a step of {beta / n:.12g}" for n in counts)
    raise InputError(f"time.step: {step!r} does not divide {name} = {beta:.12g}; give {choices}")
