"""What a user asks of a search: one job tuned to a target, or every point of a scan."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcfermi.errors import InputError
from hpcfermi.loading import load_job
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say
from hpcfermi.ranks import on_leader
from hpcfermi.runtime.points import Axis
from hpcfermi.runtime.scanning import plan_scan
from hpcfermi.search.coupling import tune_coupling
from hpcfermi.search.density import target_density, tune_job
from hpcfermi.search.own_mu import find_mu
from hpcfermi.search.trials import Trials
from hpcfermi.storage.header import TUNING
from hpcfermi.storage.scans import Point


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
    """`plan_scan`, with each new point tuned to the density, the filling or its p_fermi.

    Without one of the first two, a point that has a μ keeps it. Collective.
    """
    tuned = density is not None or filling is not None
    points, seed = on_leader(comm, lambda: plan_scan(tables, settings, axes, directory, tuned))
    if tuned and "fermions.mu" in points[0].values:
        raise InputError("--vary: a scan that holds the density finds fermions.mu; leave that out")
    targets = {
        index: target_density(point.job, density, filling)
        for index, point in enumerate(points)
        if tuned or point.held or point.job.seeks_mu
    }
    for index, target in targets.items():
        if (held := points[index].held) and not math.isclose(held["density"], target):
            raise InputError(
                f"--density: the scan in {directory} holds {held['density']:.6g}; give that, "
                "or choose another --output"
            )
    for index, target in targets.items():
        if not (point := points[index]).held:
            say(f"tuning scan point {point.name}")
            mu, error = find_mu(
                comm, point.job, target, directory / TUNING / f"{point.name}.toml", stop
            )
            job = load_job(point.job, {"fermions.mu": mu})
            points[index] = replace(point, job=job, held={"density": target, "error": error})
    return points, seed
