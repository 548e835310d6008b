"""Solving a gas from Python."""

import os
from collections.abc import Mapping
from typing import Any

from hpcfermi.api.arguments import as_integer, as_number, as_path
from hpcfermi.job.durations import parse_duration
from hpcfermi.job.reading import read_toml
from hpcfermi.job.values import plain
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.search import solving
from hpcfermi.support import findings
from hpcfermi.support.errors import InputError


def solve(
    gas: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str],
    accuracy: float | None = None,
    *,
    of: str | None = None,
    time: float | str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    """Start or continue `hpcfermi solve` in the directory `output`, and return its JSON document.

    `gas` is a file with the table [gas], or that table as a dictionary. `accuracy` is the relative
    error of the result `of`, by default 0.02. `time` is in seconds, or written as "10m".
    """
    if isinstance(gas, Mapping):
        tables = gas if "gas" in gas else {"gas": gas}
    else:
        tables = read_toml(as_path("gas", gas, "give that of a file, or a dictionary of its keys"))
    try:
        seconds = None if time is None else parse_duration(plain(time))
    except ValueError as error:
        raise InputError(f"time: {time!r:.60} is not valid: {error}") from None
    seed = None if seed is None else as_integer("seed", seed, 0)
    request = solving.Request(as_number("accuracy", accuracy), of, seconds, seed)
    document = solving.solve(world(), tables, as_path("output", output), request, StopRequest())
    return findings.plain(document)
