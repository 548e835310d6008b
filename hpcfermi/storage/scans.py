"""A scan directory: scan.json, and one run directory for each combination of values."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcfermi.job.values import brief
from hpcfermi.model.job import Job
from hpcfermi.model.loading import recorded_job
from hpcfermi.storage.header import FORMAT_VERSION, check_format
from hpcfermi.storage.places import SCAN
from hpcfermi.storage.records import DamagedFileError, read_record, write_record
from hpcfermi.support.errors import InputError

_CURE = "delete it, and repeat the `hpcfermi scan` that has the --vary options; the runs are kept"
# File systems allow 255 bytes, and a point's tuning adds an ending of five.
_LONGEST_NAME = 250


@dataclass(frozen=True)
class Point:
    """One run of a scan: the name of its directory, the varied keys, and its whole job."""

    name: str
    values: dict[str, Any]
    job: Job
    # If its μ was tuned: the `density` that is held, and the `error` that the tuning leaves in it.
    held: dict[str, float] | None = None


def value_name(value: Any) -> str:
    """As the name of a point has it."""
    return re.sub(r"[()]", "", str(value).replace(", ", "+"))


def point_name(values: Mapping[str, Any]) -> str:
    """That of a new point's directory. One that is too long for a file name gets checksums."""
    for spell in (value_name, lambda value: value_name(brief(value))):
        name = ",".join(f"{key.split('.')[1]}={spell(value)}" for key, value in values.items())
        if len(name) <= _LONGEST_NAME and "{" not in name:
            return name
    return f"{name[: _LONGEST_NAME - 9]}-{zlib.crc32(name.encode()):08x}"


def is_scan(directory: Path) -> bool:
    """Whether the directory holds a scan."""
    return (directory / SCAN).is_file()


def _tables(job: Job) -> dict[str, dict[str, Any]]:
    """A point that has yet to find its μ is recorded without it, and without what follows it."""
    tables = job.tables()
    if job.seeks_mu:
        del tables["fermions"]["mu"]
        tables["field"] |= {"shift": "auto"} if "field.shift" in job.chosen else {}
    return tables


def write_scan(directory: Path, points: list[Point], seed: int) -> None:
    """Record a scan's runs."""
    entries = [
        {"name": p.name, "values": p.values, "job": _tables(p.job), "held": p.held} for p in points
    ]
    document = {"format_version": FORMAT_VERSION, "seed": seed, "points": entries}
    directory.mkdir(parents=True, exist_ok=True)
    write_record(directory / SCAN, document)


def _point(entry: dict[str, Any]) -> Point:
    job = recorded_job(entry["job"])
    # JSON has made lists of tuples.
    values = {
        key: job[key] if isinstance(v, list | dict) else v for key, v in entry["values"].items()
    }
    return Point(entry["name"], values, job, entry.get("held"))


def read_scan(directory: Path) -> tuple[list[Point], int]:
    """A scan's runs and its seed."""
    if not is_scan(directory):
        raise InputError(f"{directory}: not a scan directory, since it has no {SCAN}")
    document = read_record(directory / SCAN, _CURE) or {}
    try:
        check_format(directory, document["format_version"])
        return list(map(_point, document["points"])), document["seed"]
    except (TypeError, KeyError):
        raise DamagedFileError(directory / SCAN, _CURE) from None
