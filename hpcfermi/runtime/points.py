"""The runs of a scan, from its `--vary` options."""

import hashlib
import itertools
import json
import math
import re
import secrets
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from hpcfermi.errors import InputError
from hpcfermi.job.reading import parse_value
from hpcfermi.job.schema import STORED_AS
from hpcfermi.loading import load_job
from hpcfermi.storage.scans import Point

MAX_POINTS = 10_000
# The settings of each point along one axis of a scan.
Axis: TypeAlias = list[dict[str, Any]]


def _split(text: str, separator: str) -> list[str]:
    """At each separator outside brackets."""
    parts = [""]
    for part in text.split(separator):
        inside = parts[-1].count("[") > parts[-1].count("]")
        parts[-1:] = [parts[-1] + separator + part] if inside else [parts[-1], part]
    return parts[1:]


def parse_axis(text: str) -> Axis:
    """The settings along "key=a,b,c", or along "key1,key2=a1:a2,b1:b2" for linked keys."""
    names, _, listing = text.partition("=")
    keys = [name.strip() for name in names.split(",")]
    entries = [entry.split(":") if len(keys) > 1 else [entry] for entry in _split(listing, ",")]
    if any(len(entry) != len(keys) or not all(map(str.strip, entry)) for entry in entries):
        raise InputError(f"--vary {text}: write key=a,b,c or key1,key2=a1:a2,b1:b2")
    return [dict(zip(keys, map(parse_value, entry), strict=True)) for entry in entries]


def plan_points(
    tables: Mapping[str, Any],
    settings: dict[str, Any],
    axes: Iterable[str | Axis],
    seed: int | None,
) -> tuple[list[Point], int]:
    """Every combination of the axes' values as a checked job, and the seed of the whole scan.

    `seed` is that of a scan already begun, and holds unless the job names one. A point's values
    are those of the stored keys, so a scan over time.step is one over time.slices.
    """
    grid = [parse_axis(axis) if isinstance(axis, str) else axis for axis in axes]
    keys = [STORED_AS.get(key, key) for axis in grid for key in axis[0]]
    if len(keys) > len(set(keys)):
        raise InputError("--vary: a key appears twice; list all its values once")
    if (count := math.prod(map(len, grid))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} runs is beyond the limit of {MAX_POINTS:,}")
    seed, points = secrets.randbits(48) if seed is None else seed, {}
    for combination in itertools.product(*grid):
        job = load_job(tables, settings | {k: v for part in combination for k, v in part.items()})
        values = {key: job[key] for key in keys}
        name = ",".join(f"{key.split('.')[1]}={value}" for key, value in values.items())
        name = re.sub(r"[()]", "", re.sub(r", ", "+", name))
        if name in points:
            raise InputError(f"--vary: {name} appears twice; list each value once")
        if "run.seed" not in keys:
            # By the values and not the position, so that adding values keeps the runs there are.
            seed = seed if job.run.seed is None else job.run.seed
            digest = hashlib.sha256(json.dumps([seed, sorted(values.items())]).encode()).digest()
            job = job.with_keys("run", {"seed": int.from_bytes(digest[:6])})
        points[name] = Point(name, values, job)
    return list(points.values()), seed
