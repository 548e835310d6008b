"""Fits a job to the ranks that run it, and to the run that it continues."""

import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcfermi.fields.chain import Tuning
from hpcfermi.job.checking import merged_keys
from hpcfermi.machine.world import say
from hpcfermi.model.job import Job, known_keys
from hpcfermi.model.loading import JobSource, job_tables, recorded_job, with_choices
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.updates import update_class
from hpcfermi.storage.checkpoints import CHECKPOINTS, MEASUREMENTS
from hpcfermi.storage.files import numbered_files
from hpcfermi.storage.header import RESOLVED_JOB, is_run, read_job
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.scans import is_scan
from hpcfermi.support.errors import InputError

# The keys that leave the chains as they are.
FREE_KEYS = (
    *("run.sweeps", "run.walltime", "run.checkpoint_every", "run.audit", "run.save_every"),
    *("run.engine", "run.ranks_per_chain", "run.ranks_per_matrix", "run.slices_per_block"),
    *("run.rank_tolerance", "run.bin_arrays"),
)


def count_groups(job: Job, ranks: int) -> int:
    """How many chains can run at a time."""
    groups, spare = divmod(ranks, job.run.ranks_per_chain)
    if spare:
        raise InputError(
            f"run.ranks_per_chain: {job.run.ranks_per_chain} does not divide the {ranks} ranks "
            "of this job; launch a multiple of it, or change it"
        )
    return groups


def stored_job(directory: Path) -> Job | None:
    """The job of the run in a directory, if there is one."""
    if is_run(directory):
        return read_job(directory)
    if any(numbered_files(directory / folder) for folder in (CHECKPOINTS, MEASUREMENTS)):
        return recorded_job(directory / RESOLVED_JOB)
    return None


def with_matching_of(
    stored: Job | None, source: JobSource, settings: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The settings, with a stored job's matching if the source leaves that open.

    It must be known before the job is loaded, since another matching may refuse the job.
    """
    settings, key = dict(settings or {}), "field.matching"
    if stored is None or stored["field.scattering_length"] is None or stored[key] == "pair":
        return settings
    if key in merged_keys(job_tables(source), settings, known_keys()):
        return settings
    say(f"the run keeps its {key} = {stored[key]!r}")
    return settings | {key: stored[key]}


def job_for(directory: Path, source: JobSource, settings: Mapping[str, Any] | None) -> Job:
    """`load_job`, for a run in this directory."""
    return load_job(source, with_matching_of(stored_job(directory), source, settings))


def fix_seed_and_chains(job: Job, directory: Path, groups: int) -> Job:
    """The job with all that it leaves open fixed. It must agree with any stored run."""
    if directory.is_file() or is_scan(directory) or is_solve(directory):
        raise InputError(f"--output {directory}: already in use, and not by a run")
    if stored := stored_job(directory):
        job = with_choices(job, stored)
    seed = stored["run.seed"] if stored else secrets.randbits(48)
    defaults = {"seed": seed, "chains": stored["run.chains"] if stored else groups}
    job = job.with_keys("run", {k: v for k, v in defaults.items() if job[f"run.{k}"] is None})
    if stored:
        check_agreement(job, stored, directory)
    return job


def check_agreement(job: Job, stored: Job, directory: Path) -> None:
    """Refuse a job that would not make the same chains as the stored one."""
    for key in known_keys():
        undecided = key in job.chosen and key in stored.chosen
        if key not in FREE_KEYS and not undecided and job[key] != stored[key]:
            raise InputError(
                f"{key}: the run in {directory} has {stored[key]!r:.60}, not {job[key]!r:.60}; "
                "change it back, or choose another --output"
            )


def check_updates(job: Job, tunings: list[Tuning]) -> None:
    """Refuse an engine that cannot make the moves that the chains were tuned to."""
    for name in sorted({tuning.update for tuning in tunings}):
        if obstacle := update_class(name).obstacle(job):
            raise InputError(
                f'run.engine: these chains use the "{name}" update, which {obstacle}; set '
                'run.engine = "local"'
            )
