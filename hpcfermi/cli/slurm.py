"""`hpcfermi slurm`."""

import shlex
from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import (
    PATH,
    accuracy_option,
    node_cores_option,
    node_memory_option,
    of_option,
    seconds_of,
    set_option,
    show_warnings,
)
from hpcfermi.job.reading import read_toml
from hpcfermi.machine.resources import node_size
from hpcfermi.planning.layouts import Node
from hpcfermi.slurm.batch import SHORTEST_SECONDS
from hpcfermi.slurm.scripts import (
    Submission,
    default_launcher,
    run_script,
    scan_script,
    solve_script,
    spectra_script,
)
from hpcfermi.support.errors import InputError
from hpcfermi.support.paths import user_path


def _limit(context: object, parameter: object, text: str | None) -> float | None:
    """The seconds of --time."""
    if (seconds := seconds_of(context, parameter, text)) is not None and seconds < SHORTEST_SECONDS:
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


def _solve_options(
    tables: dict[str, Any], directory: Path, accuracy: float | None, of: str | None
) -> list[str]:
    """What `solve` would refuse is refused now, and not after the wait in the queue."""
    # The error analysis takes seconds to import, and only this case needs it.
    from hpcfermi.search.solving import Request, checked_ledger

    goal = checked_ledger(tables, directory, Request(accuracy, of)).goal
    return ["--accuracy", str(goal.accuracy), "--of", goal.name]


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
@accuracy_option
@of_option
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
    accuracy: float | None,
    of: str | None,
    gigabytes: float | None,
    cores: int | None,
    settings: tuple[str, ...],
) -> None:
    """Print a SLURM script for a job, a gas, a prepared scan, or the spectra of a run."""
    submission = Submission(Node(*node_size(gigabytes, cores)), limit, launcher, settings)
    if directory and (count or source.is_dir()):
        raise InputError("--output goes with a job file, not with a run or a scan directory")
    tables = read_toml(source) if source.is_file() and not count else {}
    directory = directory or Path("runs", source.stem)
    if "gas" in tables:
        options = _solve_options(tables, directory, accuracy, of)
        script = solve_script(source, directory, options, submission)
    elif accuracy is not None or of:
        raise InputError("--accuracy and --of go with the file of a gas, which has the table [gas]")
    elif count:
        script = spectra_script(source, count, submission)
    elif source.is_dir():
        script = scan_script(source, most_tasks, submission)
    else:
        script = run_script(source, directory, submission)
    click.echo(script.text.encode(), nl=False)
    show_warnings(script.warnings)
