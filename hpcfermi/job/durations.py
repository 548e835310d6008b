"""Lengths of time as people and SLURM write them."""

import math
import re

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+(?:\.\d+)?"


def parse_duration(value: object) -> float:
    """Seconds in a number, in "1h30m", or in "[days-]hours:minutes:seconds"."""
    seconds = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        seconds = float(value)
    elif isinstance(value, str):
        text = value.lower().replace(" ", "")
        if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
            parts = zip(clock.groups("0"), _UNITS.values(), strict=True)
            seconds = float(sum(int(count) * unit for count, unit in parts))
        elif re.fullmatch(f"(?:{_NUMBER}[dhms])+", text):
            pairs = re.findall(f"({_NUMBER})([dhms])", text)
            seconds = sum(float(count) * _UNITS[unit] for count, unit in pairs)
    if not 0 <= seconds < math.inf:
        raise ValueError('write a time such as "90s", "10m", "1h30m" or "1-23:30:00"')
    return seconds


def format_duration(seconds: float) -> str:
    """A rough, readable form, such as "3.2 h"."""
    for name, unit in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds:.3g} s"
