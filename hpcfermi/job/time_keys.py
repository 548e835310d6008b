"""`time.beta` and `time.step`, which a job may give in place of the keys that are stored."""

import math
from collections.abc import Mapping
from typing import Any

from hpcfermi.errors import InputError
from hpcfermi.job.checking import checked_sections
from hpcfermi.job.schema import MAX_SLICES, STORED_AS, Positive, Section, whole


class _TimeScales(Section):
    temperature: Positive | None = None
    beta: Positive | None = None
    step: Positive | None = None


def with_stored_time_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values by "section.key", with T = 1/β for β, and slices = β/τ for the step τ."""
    for key, stored in STORED_AS.items():
        if key in values and stored in values:
            raise InputError(f"{key}: cannot go with {stored}; remove one of them")
    scales = {key: values[key] for key in ("time.temperature", *STORED_AS) if key in values}
    time = checked_sections(scales, {"time": _TimeScales})["time"]
    result = {key: value for key, value in values.items() if key not in STORED_AS}
    if time.beta:
        result["time.temperature"] = 1 / time.beta
    if time.step and (time.beta or time.temperature):
        result["time.slices"] = _slices(time.beta or 1 / time.temperature, time.step)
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
