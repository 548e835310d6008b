"""`hpcfermi slurm`."""

import shlex
from pathlib import Path

import click

from hpcfermi.cli.common import (
    PATH,
    node_cores_option,
    node_memory_option,
    set_option,
    show_warnings,
)
from hpcfermi.job.durations import parse_duration
from hpcfermi.machine.resources import node_size
from hpcfermi.planning.layouts import Node
from hpcfermi.slurm.batch import SHORTEST_SECONDS
from hpcfermi.slurm.scripts import (
    Submission,
    default_launcher,
    run_script,
    scan_script,
    spectra_script,
)
from hpcfermi.support.errors import InputError
from hpcfermi.support.paths import user_path


def _limit(_context: object, _parameter: object, text: str | None) -> float | None:
    """The seconds of --time."""
    if text is None:
        return None
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"--time {text}: {error}") from None
    if seconds < SHORTEST_SECONDS:
        raise InputError(f"--time {text}: too short to start and to stop in; give 2m or more")
    return seconds


def _launcher(_context: object, _parameter: object, text: str | None) -> list[str]:
    """The words of --launcher."""
    if text is None:
        return [default_launcher()]
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"--launcher {text}: give a command, such as mpirun or 'srun --mpi=pmix'")
    return [str(user_path(word)) if word.startswith("~") else word for word in words]


@click.command()
@click.argument("source", metavar="JOB|DIR", type=PATH)
@click.option(
    "--output", "directory", type=PATH, help="The run directory.  [default: runs/ + JOB's name]"
)
@click.option(
    "--spectrum",
    "count",
    metavar="COUNT",
    type=click.IntRange(min=1),
    help="Compute so many eigenvalues for the fields of the run in DIR.",
)
@click.option(
    "--time",
    "limit",
    metavar="TIME",
    callback=_limit,
    help="Time limit, such as 12h or 1-00:00:00.  [default: estimated, up to a day]",
)
@click.option(
    "--launcher",
    metavar="COMMAND",
    callback=_launcher,
    help="mpirun or srun, with any options.  [default: mpirun]",
)
@click.option(
    "--array-size",
    "most_tasks",
    metavar="N",
    default=1000,
    show_default=True,
    type=click.IntRange(min=1),
    help="The most tasks in a scan's array; with more points, each task runs several.",
)
@node_memory_option
@node_cores_option
@set_option
def slurm(
    source: Path,
    directory: Path | None,
    count: int | None,
    limit: float | None,
    launcher: list[str],
    most_tasks: int,
    gigabytes: float | None,
    cores: int | None,
    settings: tuple[str, ...],
) -> None:
    """Print a SLURM script for a job, a prepared scan, or the spectra of a run."""
    submission = Submission(Node(*node_size(gigabytes, cores)), limit, launcher, settings)
    if directory and (count or source.is_dir()):
        raise InputError("--output goes with a job file, not with a run or a scan directory")
    if count:
        script = spectra_script(source, count, submission)
    elif source.is_dir():
        script = scan_script(source, most_tasks, submission)
    else:
        script = run_script(source, directory or Path("runs", source.stem), submission)
    click.echo(script.text.encode(), nl=False)
    show_warnings(script.warnings)
