"""Scans and searches from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from hpcfermi.api.arguments import as_job, as_number, as_path
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.model.loading import JobSource
from hpcfermi.observables.own import Estimator
from hpcfermi.report.spreadsheet import scan_rows
from hpcfermi.runtime.points import Axis
from hpcfermi.runtime.scanning import run_scan
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.search.own_mu import launch_at_density
from hpcfermi.search.targets import planned_scan, tune_to
from hpcfermi.search.trials import Trials
from hpcfermi.support.errors import InputError, StoppedError
from hpcfermi.support.findings import Finding, plain
from hpcfermi.support.ranks import on_leader


def scan(
    job: JobSource,
    output: str | os.PathLike[str],
    vary: Mapping[Any, Iterable[Any]],
    settings: Mapping[str, Any] | None = None,
    *,
    observables: Mapping[str, Estimator] | None = None,
    density: float | None = None,
    filling: float | None = None,
) -> list[dict[str, Any]]:
    """Run a job for every combination of some values, on all MPI ranks, and analyze the scan.

    `vary` is like {"fermions.sites": [7, 9, 11]}. A tuple of keys takes tuples of values, which go
    together. With a `density` or a `filling`, each point's μ is tuned to it. `observables` are as
    for `run`. The result has the rows of `hpcfermi analyze --csv`, which `pandas.DataFrame` reads,
    and each of its warnings is a RuntimeWarning.
    """
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('vary: give a dictionary such as {"fermions.sites": [7, 9, 11]}')
    directory, axes = as_path("output", output), list(map(_axis, vary.items()))
    targets = as_number("density", density), as_number("filling", filling)
    comm, stop, own = world(), StopRequest(), {} if observables is None else observables
    planned = planned_scan(comm, *as_job(job, settings), axes, directory, stop, *targets)
    if not run_scan(comm, directory, planned[0], planned, stop, own, launch_at_density):
        raise StoppedError(f"{output}: stopped early with a checkpoint; scan it again to continue")
    summary = on_leader(comm, lambda: summarize_scan(directory)[0])
    _warn(summary["findings"])
    return scan_rows(summary)


def _axis(entry: tuple[Any, Any]) -> Axis:
    keys, values = entry
    try:
        if isinstance(keys, str):
            axis = [] if isinstance(values, str) else [{keys: value} for value in values]
        else:
            axis = [dict(zip(keys, own, strict=True)) for own in values]
    except (TypeError, ValueError):
        axis = []
    if not axis:
        raise InputError(f"vary: {keys!r} needs a list with a value for each key at each point")
    return axis


def tune(
    job: JobSource,
    output: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    observables: Mapping[str, Estimator] | None = None,
    density: float | None = None,
    filling: float | None = None,
    dm_dh: float | None = None,
) -> dict[str, Any]:
    """Find the μ for a `density` or a `filling`, or the coupling for a `dm_dh`, on all MPI ranks.

    Without any, the density is that of `fermions.p_fermi`. The tuned job is written to `output`, a
    .toml file, and the runs beside it, where `observables` are measured too. The result is that of
    `hpcfermi tune --json`; `pandas.DataFrame` reads its "runs".
    """
    own = {} if observables is None else observables
    targets = map(as_number, ("density", "filling", "dm_dh"), (density, filling, dm_dh))
    trials = Trials(world(), *as_job(job, settings), as_path("output", output), StopRequest(), own)
    result = tune_to(trials, *targets)
    _warn(result["findings"])
    return plain(result)


def _warn(findings: Iterable[Finding]) -> None:
    for finding in findings:
        warnings.warn(str(finding), RuntimeWarning, stacklevel=3)
