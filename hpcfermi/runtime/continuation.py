"""Fits a job to the ranks that run it, and to the run that it continues."""

import secrets
from pathlib import Path

from hpcfermi.errors import InputError
from hpcfermi.model.chain import Tuning
from hpcfermi.model.job import Job, known_keys
from hpcfermi.model.loading import recorded_job, with_choices
from hpcfermi.sampling.updates import update_class
from hpcfermi.storage.checkpoints import CHECKPOINTS, MEASUREMENTS
from hpcfermi.storage.files import numbered_files
from hpcfermi.storage.header import RESOLVED_JOB, is_run, read_job
from hpcfermi.storage.scans import is_scan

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


def fix_seed_and_chains(job: Job, directory: Path, groups: int) -> Job:
    """The job with all that it leaves open fixed. It must agree with any stored run."""
    if directory.is_file() or is_scan(directory):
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
                f"{key}: the run in {directory} has {stored[key]!r}, not {job[key]!r}; "
                "change it back, or choose another --output"
            )


def check_updates(job: Job, tunings: list[Tuning]) -> None:
    """Refuse an engine that cannot make the moves that the chains were tuned to."""
    for name in sorted({tuning.update for tuning in tunings}):
        if obstacle := update_class(job, name).obstacle(job):
            raise InputError(
                f'run.engine: these chains use the "{name}" update, which {obstacle}; set '
                'run.engine = "local"'
            )
