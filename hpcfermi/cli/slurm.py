"""`hpcfermi slurm`."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import click
import psutil

from hpcfermi.cli.common import (
    PATH,
    node_cores_option,
    node_memory_option,
    read_job_file,
    require_own_spectra,
    set_option,
    show_warnings,
)
from hpcfermi.errors import InputError
from hpcfermi.job.durations import parse_duration
from hpcfermi.job.reading import parse_settings
from hpcfermi.loading import load_job
from hpcfermi.runtime.batch import (
    SHORTEST_SECONDS,
    Node,
    default_chains,
    sampling_request,
    spectrum_request,
)
from hpcfermi.runtime.continuation import check_agreement, fix_seed_and_chains
from hpcfermi.runtime.machine import node_memory
from hpcfermi.runtime.templates import fill
from hpcfermi.storage.header import RESOLVED_JOB, is_run, read_job
from hpcfermi.storage.scans import read_scan


def _limit(_context: object, _parameter: object, text: str | None) -> float | None:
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
    if text is None:
        # pip and conda put their MPI's launcher beside Python, which need not be on the PATH.
        return [shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"]
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"--launcher {text}: give a command, such as mpirun or 'srun --mpi=pmix'")
    return words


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
@node_memory_option
@node_cores_option
@set_option
def slurm(
    source: Path,
    directory: Path | None,
    count: int | None,
    limit: float | None,
    launcher: list[str],
    gigabytes: float | None,
    cores: int | None,
    settings: tuple[str, ...],
) -> None:
    """Print a SLURM script for a job, a prepared scan, or the spectra of a run."""
    memory = gigabytes * 1e9 if gigabytes else node_memory()
    node = Node(memory, cores or psutil.cpu_count(logical=False) or 1)
    if count or source.is_dir():
        if directory:
            raise InputError("--output goes with a job file, not with a run or a scan directory")
        directory = source
    directory = directory or Path("runs", source.stem)

    directives: dict[str, object] = {"job-name": _job_name(directory)}
    if count:
        job = load_job(read_job(source), parse_settings(settings))
        require_own_spectra(settings)
        if count > job.dimension:
            raise InputError(f"--spectrum: the matrix has only {job.dimension} rows; ask for fewer")
        name, request = "spectra", spectrum_request(job, node, limit)
    elif is_run(source):
        raise InputError(
            f"{source}: a run directory; add --spectrum COUNT for its spectra, or continue it "
            f"with the job {source / RESOLVED_JOB} and --output {source}"
        )
    elif source.is_dir():
        jobs = []
        for point in read_scan(source)[0]:
            jobs.append(load_job(point.job, parse_settings(settings)))
            check_agreement(jobs[-1], point.job, source / point.name)
        name, request = "scan", sampling_request(jobs, node, limit)
        directives["array"] = f"0-{len(jobs) - 1}"
    else:
        job = read_job_file(source, settings)
        # What a stored run would refuse is refused now, and not after the wait in the queue.
        job = fix_seed_and_chains(job, directory, default_chains(job, node))
        name = "distributed" if job.run.ranks_per_chain > 1 else "chains"
        request = sampling_request([job], node, limit)

    variables: dict[str, str | list[str]] = {
        "launcher": launcher,
        # -P keeps the job's working directory out of Python's search path.
        "hpcfermi": [sys.executable, "-P", "-m", "hpcfermi"],
        "job": str(source.absolute()),
        "directory": str(directory.absolute()),
        "count": str(count),
        "settings": [word for setting in settings for word in ("--set", setting)],
    }
    click.echo(fill(name, directives | request.directives(node), variables).encode(), nl=False)
    show_warnings(request.warnings)


def _job_name(directory: Path) -> str:
    """The directory's name, in characters that mean nothing to SLURM. It also names the log."""
    return (
        "_".join(re.findall(r"[A-Za-z0-9][A-Za-z0-9.-]*", directory.resolve().name))[:64] or "run"
    )
