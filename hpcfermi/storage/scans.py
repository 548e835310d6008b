"""A scan directory: scan.json, and one run directory for each combination of values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcfermi.errors import InputError
from hpcfermi.model.job import Job
from hpcfermi.model.loading import resolved_job
from hpcfermi.storage.header import FORMAT_VERSION, check_format
from hpcfermi.storage.places import SCAN
from hpcfermi.storage.records import DamagedFileError, read_record, write_record

_CURE = "delete it, and repeat the `hpcfermi scan` that has the --vary options; the runs are kept"


@dataclass(frozen=True)
class Point:
    """One run of a scan: the name of its directory, the varied keys, and its whole job."""

    name: str
    values: dict[str, Any]
    job: Job


def is_scan(directory: Path) -> bool:
    """Whether the directory holds a scan."""
    return (directory / SCAN).is_file()


def write_scan(directory: Path, points: list[Point], seed: int) -> None:
    """Record a scan's runs."""
    entries = [{"name": p.name, "values": p.values, "job": p.job.tables()} for p in points]
    document = {"format_version": FORMAT_VERSION, "seed": seed, "points": entries}
    directory.mkdir(parents=True, exist_ok=True)
    write_record(directory / SCAN, document)


def read_scan(directory: Path) -> tuple[list[Point], int]:
    """A scan's runs and its seed."""
    if not is_scan(directory):
        raise InputError(f"{directory}: not a scan directory, since it has no {SCAN}")
    document = read_record(directory / SCAN, _CURE) or {}
    try:
        check_format(directory, document["format_version"])
        points = [Point(p["name"], p["values"], resolved_job(p["job"])) for p in document["points"]]
        return points, document["seed"]
    except (TypeError, KeyError):
        raise DamagedFileError(directory / SCAN, _CURE) from None
