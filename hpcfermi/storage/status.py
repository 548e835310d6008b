"""How far a run has come. Only reads, so it is safe while the run goes on."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcfermi.model.job import Job
from hpcfermi.storage.checkpoints import damage_report, is_stranded, newest_checkpoint
from hpcfermi.storage.header import HEADER, TUNING, is_run, read_job
from hpcfermi.storage.lock import owner
from hpcfermi.storage.notes import damage_to_definitions, read_audit, read_progress
from hpcfermi.storage.records import noting
from hpcfermi.storage.scans import Point
from hpcfermi.storage.spectra import SPECTRA, read_spectra
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, listed, warning


def run_status(directory: Path, planned: Job | None = None) -> dict[str, Any]:
    """The content of `hpcfermi status`. `planned` is the job of a scan's point."""
    trials = [] if is_run(directory) else list((directory / TUNING).glob(f"*.runs/*/{HEADER}"))
    if trials:
        found = run_status(trial := max(trials, key=lambda path: path.stat().st_mtime).parent)
        note = f"the run is still searching for its mu; these are the figures of {trial}"
        state = "running" if found["owner"] else "stopped"
        return found | {"state": state} | listed([warning("seeking-mu", note)])
    findings: list[Finding] = []
    try:
        job = read_job(directory) if planned is None or is_run(directory) else planned
    except InputError as error:
        if planned is None:
            raise
        job, findings = planned, [warning("unreadable-run", str(error))]
    total = job.run.thermalize + max(job.run.sweeps, planned.run.sweeps if planned else 0)
    checkpoint, damaged = newest_checkpoint(directory)
    saved = checkpoint.sweeps_done if checkpoint else 0
    # Damage to these files costs no sweeps, so it is no failure of the run.
    lesser = damage_to_definitions(directory, job)
    noting(lesser, read_spectra, directory / SPECTRA)
    progress = noting(lesser, read_progress, directory) or {}
    audit = noting(lesser, read_audit, directory) or {}
    audit_status = audit.get("status") if audit.get("sweeps_done") == saved else None
    writer = owner(directory)
    done = max(progress.get("sweeps_done", 0), saved) if writer else saved
    if writer:
        state = "running"
    elif not is_run(directory):
        state = "waiting"
    elif findings or audit_status == "failed" or is_stranded(directory, checkpoint):
        state = "failed"
    else:
        state = "finished" if saved >= total and (audit_status or not job.run.audit) else "stopped"
    # A running job may remove an old file while this looks at it.
    if not writer:
        findings += damage_report(directory, checkpoint, damaged)
    seconds = progress.get("seconds_per_round")
    written = checkpoint and datetime.datetime.fromtimestamp(checkpoint.written).astimezone()
    return {
        "state": state,
        "owner": writer,
        "sweeps_done": done,
        "sweeps_total": total,
        "seconds_left": seconds and seconds * max(total - done, 0),
        "acceptance": progress.get("acceptance"),
        "drift": progress.get("drift"),
        "last_checkpoint": written and {"sweeps_done": saved, "time": written.isoformat()},
        "audit": audit_status,
        **listed(findings + lesser),
    }


def scan_status(directory: Path, points: Iterable[Point]) -> dict[str, Any]:
    """The content of `hpcfermi status` for these points of the scan in a directory."""
    runs = [
        {"name": p.name, "values": p.values} | run_status(directory / p.name, p.job) for p in points
    ]
    return {"finished": all(run["state"] == "finished" for run in runs), "points": runs}


def is_complete(directory: Path, job: Job) -> bool:
    """Whether running the job in the directory would have nothing to do."""
    status = run_status(directory, job)
    return status["state"] == "finished" and (status["audit"] is not None or not job.run.audit)
