"""Starting, extending and continuing a scan: one run for each combination of values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say
from hpcfermi.model.cautions import cautions, scan_cautions
from hpcfermi.model.loading import with_choices
from hpcfermi.observables.own import Estimator
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.continuation import FREE_KEYS, check_agreement, stored_job, with_matching_of
from hpcfermi.runtime.launch import Launcher, check_launch, launch
from hpcfermi.runtime.points import Axis, plan_points
from hpcfermi.storage.header import is_run
from hpcfermi.storage.places import check_run_place, is_solve
from hpcfermi.storage.scans import Point, is_scan, read_scan, write_scan
from hpcfermi.storage.status import is_complete
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import gathered_cautions
from hpcfermi.support.ranks import on_leader


def reopen_scan(directory: Path, settings: dict[str, Any]) -> list[Point]:
    """The points of a stored scan. `settings` may change only keys that leave the chains alone."""
    points = [replace(p, job=load_job(p.job, settings)) for p in read_scan(directory)[0]]
    for key in settings.keys() - FREE_KEYS:
        raise InputError(f"{key}: cannot change in a stored scan; start one with another --output")
    return points


def plan_scan(
    tables: Mapping[str, Any],
    settings: dict[str, Any],
    axes: Iterable[str | Axis],
    directory: Path,
    tuned: bool = False,
) -> tuple[list[Point], int]:
    """The points and the seed. Those that an earlier command put there stay, at their index.

    If the scan is `tuned` to a density, they keep the μ that was found for them.
    """
    if is_run(directory) or is_solve(directory) or directory.is_file():
        raise InputError(f"--output {directory}: already in use, and not by a scan")
    earlier, seed = read_scan(directory) if is_scan(directory) else ([], None)
    settings = with_matching_of(earlier[0].job if earlier else None, tables, settings)
    points, seed = plan_points(tables, settings, axes, seed, earlier)
    if earlier and list(earlier[0].values) != list(points[0].values):
        raise InputError(
            f"--vary: the scan in {directory} varies {', '.join(earlier[0].values)}; "
            "name the same keys in that order, or choose another --output"
        )
    if earlier and bool(earlier[0].held) != tuned:
        raise InputError(
            f"--density: the scan in {directory} was begun {'without' if tuned else 'with'} a "
            "density to hold; do the same, or choose another --output"
        )
    merged = {point.name: point for point in earlier}
    if earlier:
        new = (point for point in points if point.name not in merged)
        if not (tuned or earlier[0].job.seeks_mu) and any(point.job.seeks_mu for point in new):
            raise InputError(
                f"fermions.mu: the scan in {directory} was begun at a fixed μ, so new points "
                f"cannot find their own; write mu = {earlier[0].job['fermions.mu']!r}, or choose "
                "another --output"
            )
        points = [_as_begun(point, merged.get(point.name), earlier[0]) for point in points]
    if load_job(tables, settings | points[0].values).run.seed is None:
        points = [_with_earlier_seed(point, merged.get(point.name), directory) for point in points]
    if earlier:
        # The new job, at the values of an old point, must be that old point.
        old = earlier[0]
        probe = _as_begun(replace(old, job=load_job(tables, settings | old.values)), old, old).job
        check_agreement(probe.with_keys("run", {"seed": old.job.run.seed}), old.job, directory)
    for point in points:
        if point.name in merged:
            check_agreement(point.job, merged[point.name].job, directory / point.name)
        merged[point.name] = point
    return list(merged.values()), seed


def _as_begun(point: Point, recorded: Point | None, first: Point) -> Point:
    """With what the program chose for it before. All repulsions have one kind of field."""
    if not recorded:
        kinds = ["field.distribution"] if first.job.theory.on_site_coupling > 0 else []
        return replace(point, job=with_choices(point.job, first.job, kinds))
    mu = {"fermions.mu": recorded.job["fermions.mu"]} if recorded.held else {}
    job = with_choices(load_job(point.job, mu), recorded.job)
    return replace(point, job=job, held=recorded.held)


def _with_earlier_seed(point: Point, recorded: Point | None, directory: Path) -> Point:
    """A point keeps the seed that it drew, even if scan.json has been lost since."""
    earlier = recorded.job if recorded else stored_job(directory / point.name)
    seed = (earlier or point.job).run.seed
    return replace(point, job=point.job.with_keys("run", {"seed": seed}))


def choose_points(
    points: Sequence[Point], index: int | None, stride: int | None
) -> dict[int, Point]:
    """By index: all points, or the one at `index` and with a stride also every so many after it."""
    if index is None:
        if stride:
            raise InputError("--stride: goes with --index; name the first point to run")
        return dict(enumerate(points))
    if index >= len(points):
        raise InputError(f"--index: the scan has points 0 to {len(points) - 1}")
    return {i: points[i] for i in range(index, len(points), stride or len(points))}


def run_scan(
    comm: Any,
    directory: Path,
    wanted: Iterable[Point],
    planned: tuple[list[Point], int] | None,
    stop: StopRequest,
    own: Mapping[str, Estimator] = {},
    start: Launcher = launch,
) -> bool:
    """Run the wanted points that are unfinished, in turn. False if one stopped early. Collective.

    `planned` is what `plan_scan` gave, for a scan that is new or extended. It is recorded only
    once every point to be run has passed its checks, so that bad input writes nothing.
    """
    pending = on_leader(
        comm, lambda: [p for p in wanted if not is_complete(directory / p.name, p.job)]
    )
    for point in pending:
        on_leader(comm, partial(check_run_place, directory / point.name))
        check_launch(comm, point.job, directory / point.name)
    if planned:
        # The first point to run gives its own at once, but the others' may be hours away.
        first = [point.name for point in pending[:1]]
        later = {p.name: cautions(p.job) for p in planned[0] if p.name not in first}
        for caution in [*scan_cautions([p.job for p in planned[0]]), *gathered_cautions(later)]:
            say(f"warning: {caution}")
        on_leader(comm, lambda: write_scan(directory, *planned))
    for point in pending:
        say(f"scan point {point.name}")
        if not start(comm, point.job, directory / point.name, stop, own):
            return False
    return True
