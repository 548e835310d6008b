"""The runs of a scan, from its `--vary` options."""

import hashlib
import itertools
import json
import math
import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from hpcfermi.job.reading import parse_value, split_values
from hpcfermi.job.schema import STORED_AS
from hpcfermi.job.values import unified
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.scans import Point, point_name
from hpcfermi.support.errors import InputError

MAX_POINTS = 10_000
# The settings of each point along one axis of a scan.
Axis: TypeAlias = list[dict[str, Any]]


def parse_axis(text: str) -> Axis:
    """The settings along "key=a,b,c", or along "key1,key2=a1:a2,b1:b2" for linked keys."""
    names, _, listing = text.partition("=")
    keys = [name.strip() for name in names.split(",")]
    entries = [entry.split(":") if len(keys) > 1 else [entry] for entry in split_values(listing)]
    if any(len(entry) != len(keys) or not all(map(str.strip, entry)) for entry in entries):
        raise InputError(f"--vary {text}: write key=a,b,c or key1,key2=a1:a2,b1:b2")
    return [dict(zip(keys, map(parse_value, entry), strict=True)) for entry in entries]


def plan_points(
    tables: Mapping[str, Any],
    settings: dict[str, Any],
    axes: Iterable[str | Axis],
    seed: int | None,
    earlier: Sequence[Point] = (),
) -> tuple[list[Point], int]:
    """Every combination of the axes' values as a checked job, and the seed of the whole scan.

    `seed` is that of a scan already begun, and holds unless the job names one. A point's values
    are those of the stored keys, so a scan over time.step is one over time.slices. Values that
    differ by rounding are one, and that is the value of any `earlier` point.
    """
    grid = [parse_axis(axis) if isinstance(axis, str) else axis for axis in axes]
    keys = [STORED_AS.get(key, key) for axis in grid for key in axis[0]]
    if len(keys) > len(set(keys)):
        raise InputError("--vary: a key appears twice; list all its values once")
    if (count := math.prod(map(len, grid))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} runs is beyond the limit of {MAX_POINTS:,}")
    combinations = [
        settings | {key: value for part in parts for key, value in part.items()}
        for parts in itertools.product(*grid)
    ]
    jobs = [load_job(tables, changes) for changes in combinations]
    given = [{key: job[key] for key in keys} for job in jobs]
    for name, times in Counter(map(point_name, given)).items():
        if times > 1:
            raise InputError(f"--vary: {name} appears twice; list each value once")
    stored = [point for point in earlier if list(point.values) == keys]
    alike = unified([*(point.values for point in stored), *given])
    # By their unified values. Of stored points that differ by rounding, each keeps its own.
    known = {tuple(own.values()): p for p, own in reversed([*zip(stored, alike, strict=False)])}
    exact = {tuple(point.values.values()): point for point in stored}
    seed, points = secrets.randbits(48) if seed is None else seed, {}
    for changes, job, own, common in zip(
        combinations, jobs, given, alike[len(stored) :], strict=True
    ):
        old = exact.get(tuple(own.values())) or known.get(tuple(common.values()))
        values, name = (old.values, old.name) if old else (common, point_name(common))
        if name in points:
            continue
        if moved := {key: value for key, value in values.items() if value != own[key]}:
            # Last, since a key removes those that say the same.
            job = load_job(tables, {k: v for k, v in changes.items() if k not in moved} | moved)
        if "run.seed" not in keys:
            # By the values and not the position, so that adding values keeps the runs there are.
            seed = seed if job.run.seed is None else job.run.seed
            digest = hashlib.sha256(json.dumps([seed, sorted(values.items())]).encode()).digest()
            job = job.with_keys("run", {"seed": int.from_bytes(digest[:6])})
        points[name] = Point(name, values, job)
    return list(points.values()), seed
