"""The keys that a job may give in place of those that are stored, such as `time.beta`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from hpcfermi.job.checking import ALTERNATIVES, checked_sections
from hpcfermi.job.schema import MAX_SLICES, SPACE_KEYS, STORED_AS, Positive, Section, whole
from hpcfermi.support.errors import InputError


class _Box(Section):
    box: Positive | None = None
    mass: Positive = SPACE_KEYS["fermions.mass"].default
    mass_ratio: Positive = 1.0


class _Pair(Section):
    binding_energy: Positive | None = None


class _TimeScales(Section):
    temperature: Positive | None = None
    beta: Positive | None = None
    step: Positive | None = None
    step_at_cutoff: Positive | None = None


def with_stored_keys(
    values: Mapping[str, Any], cutoff_energy: Callable[[Mapping[str, Any]], float]
) -> dict[str, Any]:
    """The values by "section.key", with δp = 2π/L, a = 1/√(mE_B), T = 1/β and slices = β/τ.

    `cutoff_energy` gives the k_c²/2m of a job's values.
    """
    for group in ALTERNATIVES:
        if len(given := [key for key in group if key in values]) > 1 and given[-1] in STORED_AS:
            raise InputError(f"{given[-1]}: cannot go with {given[0]}; remove one of them")
    read = ("time.temperature", "fermions.mass", "fermions.mass_ratio", *STORED_AS)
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
    if time.step and (time.beta or time.temperature):
        result["time.slices"] = _slices(time.beta or 1 / time.temperature, time.step)
    if time.step_at_cutoff:
        ratio = cutoff_energy(result | {"time.slices": 1}) / result["time.temperature"]
        if not (slices := ratio / time.step_at_cutoff) <= MAX_SLICES:
            raise InputError(
                f"time.step_at_cutoff: makes {slices:.6g} slices, and the limit is {MAX_SLICES:,}; "
                "raise it"
            )
        result["time.slices"] = max(math.ceil(slices * (1 - 1e-9)), 1)
    return result


def _slices(beta: float, step: float) -> int:
    ratio = beta / step
    if isinstance(slices := whole(ratio), int) and 1 <= slices <= MAX_SLICES:
        return slices
    if ratio > MAX_SLICES:
        raise InputError(
            f"time.step: {step!r} makes {ratio:.6g} slices of β = {beta:.12g}, and the limit is "
            f"{MAX_SLICES:,}; raise it"
        )
    counts = sorted({max(math.floor(ratio), 1), math.ceil(ratio)})
    choices = ", or ".join(f"time.slices = {n} for a step of {beta / n:.12g}" for n in counts)
    raise InputError(f"time.step: {step!r} does not divide β = {beta:.12g}; give {choices}")
