"""The batch scripts of `hpcfermi slurm`: a template, filled in for a run, scan, gas or spectra."""

import math
import os
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hpcfermi.job.reading import parse_settings
from hpcfermi.planning.layouts import Node
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.continuation import check_agreement, fix_seed_and_chains, stored_job
from hpcfermi.slurm.batch import (
    Request,
    default_chains,
    layout_keys,
    sampling_request,
    solving_request,
    spectrum_request,
)
from hpcfermi.slurm.templates import fill
from hpcfermi.spectra.stored_fields import require_own_spectra
from hpcfermi.storage.header import RESOLVED_JOB, is_run, read_job
from hpcfermi.storage.scans import read_scan
from hpcfermi.support.errors import InputError

# Spectra that take longer than this stop earlier by their own clock.
_SPECTRA_WARNING_SECONDS = 300.0


@dataclass(frozen=True)
class Submission:
    """What every kind of script is told.

    `limit` is the time of one launch in seconds, or None to estimate it. `settings` are the
    arguments of --set, as typed.
    """

    node: Node
    limit: float | None
    launcher: list[str]
    settings: Sequence[str]


@dataclass(frozen=True)
class Script:
    """The text to give to sbatch, and what its user should know."""

    text: str
    warnings: Sequence[str]


def default_launcher() -> str:
    """The mpirun of the MPI library in use."""
    # pip and conda put their MPI's launcher beside Python, which need not be on the PATH.
    return shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def run_script(job_file: Path, directory: Path, submission: Submission) -> Script:
    """The script that starts or continues the run of a job in a directory."""
    job = load_job(job_file, parse_settings(submission.settings))
    if not job.run.chains and (stored := stored_job(directory)):
        job = job.with_keys("run", {"chains": stored.run.chains})
    layout = layout_keys(job, submission.node)
    added = (f"run.{name}={ranks}" for name, ranks in layout.items())
    submission = replace(submission, settings=[*submission.settings, *added])
    job = job.with_keys("run", layout)
    # What a stored run would refuse is refused now, and not after the wait in the queue.
    job = fix_seed_and_chains(job, directory, default_chains(job, submission.node))
    name = "distributed" if job.run.ranks_per_chain > 1 else "chains"
    request = sampling_request([job], submission.node, submission.limit)
    return _script(name, directory, submission, request, {}, {"job": str(job_file.absolute())})


def solve_script(
    gas_file: Path, directory: Path, options: Sequence[str], submission: Submission
) -> Script:
    """The script that solves a gas on all cores of one node, with these options of `solve`."""
    if submission.settings:
        raise InputError("--set: goes with a job; for a gas, change its file")
    request = solving_request(submission.node, submission.limit)
    variables: dict[str, str | list[str]] = {
        "job": str(gas_file.absolute()),
        "settings": [*options],
    }
    return _script("solve", directory, submission, request, {}, variables)


def scan_script(directory: Path, most_tasks: int, submission: Submission) -> Script:
    """The array that runs a prepared scan. With too many points, each task runs several in turn."""
    if is_run(directory):
        raise InputError(
            f"{directory}: a run directory; add --spectrum COUNT for its spectra, or continue it "
            f"with the job {directory / RESOLVED_JOB} and --output {directory}"
        )
    jobs = []
    for point in read_scan(directory)[0]:
        jobs.append(load_job(point.job, parse_settings(submission.settings)))
        check_agreement(jobs[-1], point.job, directory / point.name)
    turns = math.ceil(len(jobs) / most_tasks)
    tasks = math.ceil(len(jobs) / turns)
    request = sampling_request(jobs, submission.node, submission.limit, turns)
    stride = {"stride": str(tasks) if turns > 1 else ""}
    return _script("scan", directory, submission, request, {"array": f"0-{tasks - 1}"}, stride)


def spectra_script(directory: Path, count: int, submission: Submission) -> Script:
    """The script that finds `count` eigenvalues a species for each stored field of a run."""
    settings = parse_settings(submission.settings)
    job = load_job(read_job(directory), settings)
    require_own_spectra(settings)
    if count > job.theory.dimension:
        raise InputError(
            f"--spectrum: the matrix has only {job.theory.dimension} rows; ask for fewer"
        )
    request = spectrum_request(job, submission.node, submission.limit)
    request = replace(request, warning_seconds=min(_SPECTRA_WARNING_SECONDS, request.seconds / 4))
    return _script("spectra", directory, submission, request, {}, {"count": str(count)})


def _script(
    template: str,
    directory: Path,
    submission: Submission,
    request: Request,
    own_directives: dict[str, str],
    own_variables: Mapping[str, str | list[str]],
) -> Script:
    """Fill in what all templates have, and the #SBATCH options and variables of this one."""
    directives = {"job-name": _job_name(directory)} | request.directives(submission.node)
    variables: dict[str, str | list[str]] = {
        "launcher": submission.launcher,
        # -P keeps the job's working directory out of Python's search path.
        "hpcfermi": [sys.executable, "-P", "-m", "hpcfermi"],
        "directory": str(directory.absolute()),
        "settings": [word for setting in submission.settings for word in ("--set", setting)],
    }
    # The options of the command line have been added to this variable.
    if options := os.environ.get("PETSC_OPTIONS", "").strip():
        variables["export PETSC_OPTIONS"] = options
    text = fill(template, directives | own_directives, {**variables, **own_variables})
    if routes := " or ".join(route.in_words for route in request.audit_routes):
        text = text.replace("\n#SBATCH", f"\n# The audit is planned by {routes}.\n#SBATCH", 1)
    return Script(text, request.warnings)


def _job_name(directory: Path) -> str:
    """The directory's name, in characters that mean nothing to SLURM. It also names the log."""
    return (
        "_".join(re.findall(r"[A-Za-z0-9][A-Za-z0-9.-]*", directory.resolve().name))[:64] or "run"
    )
