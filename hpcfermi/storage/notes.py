"""The files of a run that its measurements do not depend on, and what to do if one is damaged."""

import tomllib
from pathlib import Path
from typing import Any

from hpcfermi.model.job import Job
from hpcfermi.model.loading import recorded_job
from hpcfermi.storage.files import read_bytes
from hpcfermi.storage.header import HEADER, RESOLVED_JOB
from hpcfermi.storage.own import read_fingerprints
from hpcfermi.storage.places import AUDIT, PROGRESS
from hpcfermi.storage.records import DamagedFileError, noting, read_record
from hpcfermi.support.findings import Finding


def read_audit(directory: Path) -> dict[str, Any] | None:
    """The last audit, if there was one."""
    cure = "run the job again with run.audit = true, which repeats only the audit"
    return read_record(directory / AUDIT, cure, ("status",))


def read_progress(directory: Path) -> dict[str, Any] | None:
    """The figures that the last launch left for `status`."""
    return read_record(directory / PROGRESS, "delete it, since only `status` reads it")


def check_resolved_job(directory: Path, job: Job) -> None:
    """Refuse a resolved.toml that is not the run's theory. Its [run] is the user's to edit."""
    path = directory / RESOLVED_JOB
    if not path.exists():
        return
    content = read_bytes(path)
    try:
        intact = _theory(recorded_job(tomllib.loads(content.decode("utf-8-sig")))) == _theory(job)
    except ValueError:
        intact = False
    if not intact:
        raise DamagedFileError(
            path, f"{HEADER} has the true job, so delete this copy; extending the run restores it"
        )


def _theory(job: Job) -> dict[str, Any]:
    return job.tables() | {"run": None}


def damage_to_definitions(directory: Path, job: Job) -> list[Finding]:
    """A warning for each damaged file of those that say what a run measures."""
    findings: list[Finding] = []
    noting(findings, read_fingerprints, directory)
    noting(findings, check_resolved_job, directory, job)
    return findings
