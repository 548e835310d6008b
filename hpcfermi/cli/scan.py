"""`hpcfermi scan`."""

from dataclasses import replace
from pathlib import Path

import click

from hpcfermi.cli.common import PATH, STOPPED_EARLY, Output, json_option, set_option
from hpcfermi.cli.status import print_scan_status
from hpcfermi.errors import InputError
from hpcfermi.job.reading import parse_settings, read_toml
from hpcfermi.loading import load_job
from hpcfermi.ranks import on_leader
from hpcfermi.runtime.continuation import FREE_KEYS, check_agreement
from hpcfermi.runtime.launch import check_launch, launch
from hpcfermi.runtime.progress import say
from hpcfermi.runtime.stopping import StopRequest
from hpcfermi.runtime.world import world
from hpcfermi.storage.header import is_run
from hpcfermi.storage.scans import Point, is_scan, plan_points, read_scan, write_scan
from hpcfermi.storage.status import is_complete


@click.command()
@click.argument("source", metavar="JOB|DIR", type=PATH)
@click.option(
    "--vary",
    "axes",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Values of a key, or KEY1,KEY2=A1:A2,B1:B2 for keys that go together. Repeatable.",
)
@click.option("--output", "directory", type=PATH, help="The scan directory; goes with a job file.")
@click.option("--prepare", is_flag=True, help="Write the scan directory, but run nothing.")
@click.option("--index", type=click.IntRange(min=0), help="Run one point only, counted from 0.")
@set_option
@json_option
@click.pass_obj
def scan(
    stop: StopRequest,
    source: Path,
    axes: tuple[str, ...],
    directory: Path | None,
    prepare: bool,
    index: int | None,
    settings: tuple[str, ...],
    output: Output,
) -> int:
    """Run a job for every combination of values, or continue the scan in a directory."""
    comm = world()
    seed = None
    if source.is_dir():
        if axes or directory:
            raise InputError("--vary and --output go with a job file, not with a scan directory")
        directory = source
        points = on_leader(comm, lambda: _reopen(source, settings))
    elif axes and directory:
        points, seed = on_leader(comm, lambda: _plan(source, settings, axes, directory))
    else:
        raise InputError("--vary: a new scan needs --vary and --output")
    if index is not None and index >= len(points):
        raise InputError(f"--index: the scan has points 0 to {len(points) - 1}")
    chosen = range(len(points)) if index is None else [index]

    def unfinished() -> list[Point]:
        return [
            points[i] for i in chosen if not is_complete(directory / points[i].name, points[i].job)
        ]

    pending = [] if prepare else on_leader(comm, unfinished)
    for point in pending:
        check_launch(comm, point.job, directory / point.name)
    if seed is not None:
        on_leader(comm, lambda: write_scan(directory, points, seed))
    status = 0
    for point in pending:
        say(f"scan point {point.name}")
        if not launch(comm, point.job, directory / point.name, stop):
            status = STOPPED_EARLY
            break
    on_leader(comm, lambda: print_scan_status(directory, {i: points[i] for i in chosen}, output))
    return status


def _reopen(directory: Path, arguments: tuple[str, ...]) -> list[Point]:
    settings = parse_settings(arguments)
    points = [replace(p, job=load_job(p.job, settings)) for p in read_scan(directory)[0]]
    for key in settings.keys() - FREE_KEYS:
        raise InputError(f"{key}: cannot change in a stored scan; start one with another --output")
    return points


def _plan(
    job_file: Path, settings: tuple[str, ...], axes: tuple[str, ...], directory: Path
) -> tuple[list[Point], int]:
    """The points and the seed. Those that an earlier command put there stay, at their index."""
    if is_run(directory) or directory.is_file():
        raise InputError(f"--output {directory}: already in use, and not by a scan")
    earlier, seed = read_scan(directory) if is_scan(directory) else ([], None)
    points, seed = plan_points(read_toml(job_file), parse_settings(settings), axes, seed)
    if earlier and list(earlier[0].values) != list(points[0].values):
        raise InputError(
            f"--vary: the scan in {directory} varies {', '.join(earlier[0].values)}; "
            "name the same keys in that order, or choose another --output"
        )
    merged = {point.name: point for point in earlier}
    if earlier:
        # The new job, at the values of an old point, must be that old point.
        old = earlier[0]
        probe = load_job(read_toml(job_file), parse_settings(settings) | old.values)
        check_agreement(probe.with_keys("run", {"seed": old.job.run.seed}), old.job, directory)
    for point in points:
        if point.name in merged:
            check_agreement(point.job, merged[point.name].job, directory / point.name)
        merged[point.name] = point
    return list(merged.values()), seed
