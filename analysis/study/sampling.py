"""Runs one point of the study until it is long enough, and keeps account of its CPU time."""

import json
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hpcfermi

JOBS = Path(__file__).parents[2] / "jobs"
# The file in a run's directory that says what the run cost.
ACCOUNT = "cpu.json"
# A point that is too short grows, to at most so many doublings of its length.
DOUBLINGS = 3
# The first launch ends after so many measured sweeps. It pays for compiling and thermalizing.
_FIRST_SWEEPS = 5
_TOO_SHORT = {"too-short", "slow", "exploration", "unvisited", "curved"}


@dataclass(frozen=True)
class Point:
    """A run of the study: its directory, its file in jobs/, the keys it sets, its least length."""

    name: str
    job: str
    settings: Mapping[str, Any]
    sweeps: int
    # The factor by which it grows while it is too short.
    growth: float = 2.0


def shortness(summary: Mapping[str, Any]) -> list[str]:
    """The reasons why `analyze` calls a run too short."""
    return [own["reason"] for own in summary["findings"] if own["code"] in _TOO_SHORT]


def read_account(directory: Path) -> list[dict[str, float]]:
    """For each launch, the sweeps that a chain had at its end and the CPU seconds that it took."""
    path = directory / ACCOUNT
    launches: list[dict[str, float]] = json.loads(path.read_text()) if path.exists() else []
    return launches


def _extend(point: Point, directory: Path, sweeps: int) -> None:
    launches = read_account(directory)
    if launches and launches[-1]["sweeps"] >= sweeps:
        return
    settings = {**point.settings, "run.sweeps": sweeps, "run.seed": zlib.crc32(point.name.encode())}
    if not launches:
        # The audit looks at the last field, so the first launch can do without.
        settings["run.audit"] = False
    start = time.process_time()
    reached = launches[-1]["sweeps"] if launches else 0
    try:
        hpcfermi.run(JOBS / f"{point.job}.toml", directory, settings)
        reached = sweeps
    finally:
        # A launch that is stopped keeps its sweeps in a checkpoint, so its time counts too.
        if reached:
            launches.append({"sweeps": reached, "seconds": time.process_time() - start})
            (directory / ACCOUNT).write_text(json.dumps(launches))


def sample(point: Point, runs: Path) -> dict[str, Any]:
    """Run or continue a point, longer while `analyze` calls it too short; give its summary."""
    directory = runs / point.name
    _extend(point, directory, _FIRST_SWEEPS)
    sweeps = point.sweeps
    while True:
        _extend(point, directory, sweeps)
        summary, sweeps = hpcfermi.load_run(directory).summary(), round(sweeps * point.growth)
        if not shortness(summary) or sweeps > point.sweeps * 2**DOUBLINGS:
            return summary
