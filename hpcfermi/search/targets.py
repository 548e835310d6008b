"""What a user asks of a search: one job tuned to a target, or every point of a scan."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say
from hpcfermi.model.loading import job_tables
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.points import Axis
from hpcfermi.runtime.scanning import plan_scan
from hpcfermi.search.coupling import tune_coupling
from hpcfermi.search.density import target_density, tune_job
from hpcfermi.search.trials import Trials
from hpcfermi.storage.header import TUNING
from hpcfermi.storage.scans import Point
from hpcfermi.support.errors import InputError
from hpcfermi.support.ranks import on_leader


def tune_to(
    trials: Trials, density: float | None, filling: float | None, dm_dh: float | None
) -> dict[str, Any]:
    """The result of `hpcfermi tune` with these options. Collective."""
    if dm_dh is None:
        return tune_job(trials, target_density(trials.job, density, filling))
    if density is None and filling is None:
        return tune_coupling(trials, dm_dh)
    raise InputError("--dm-dh: cannot go with --density or --filling; tune one after the other")


def planned_scan(
    comm: Any,
    tables: Mapping[str, Any],
    settings: dict[str, Any],
    axes: Iterable[str | Axis],
    directory: Path,
    stop: StopRequest,
    density: float | None = None,
    filling: float | None = None,
) -> tuple[list[Point], int]:
    """`plan_scan`. Given a density or a filling, each new point is tuned to it. Collective."""
    tuned = density is not None or filling is not None
    points, seed = on_leader(comm, lambda: plan_scan(tables, settings, axes, directory, tuned))
    if not tuned:
        return points, seed
    if "fermions.mu" in points[0].values:
        raise InputError("--vary: a scan that holds the density finds fermions.mu; leave that out")
    targets = [target_density(point.job, density, filling) for point in points]
    for point, target in zip(points, targets, strict=True):
        if point.held and not math.isclose(point.held["density"], target):
            raise InputError(
                f"--density: the scan in {directory} holds {point.held['density']:.6g}; give that, "
                "or choose another --output"
            )
    for index, (point, target) in enumerate(zip(points, targets, strict=True)):
        if not point.held:
            say(f"tuning scan point {point.name}")
            output = directory / TUNING / f"{point.name}.toml"
            found = tune_job(Trials(comm, job_tables(point.job), {}, output, stop), target)
            held = {"density": target, "error": found["runs"][-1]["density_error"]}
            job = load_job(point.job, {"fermions.mu": found["mu"]})
            points[index] = replace(point, job=job, held=held)
    return points, seed
