"""run.h5: the format version, the resolved job, and the software that started the run."""

import io
import json
import platform
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import tomli_w

from hpcfermi.model.job import Job
from hpcfermi.model.loading import recorded_job
from hpcfermi.storage.files import publish, read_bytes, write_text
from hpcfermi.storage.hdf5 import write_draft
from hpcfermi.support.errors import InputError
from hpcfermi.support.ranks import on_leader
from hpcfermi.version import VERSION

FORMAT_VERSION = 3
HEADER = "run.h5"
RESOLVED_JOB = "resolved.toml"
# The folder of a run or a scan that has the runs which found its μ.
TUNING = "tuning"


def software_versions() -> str:
    """The versions in use, as JSON."""
    versions = {"hpcfermi": VERSION, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "mpi4py")}
    return json.dumps(versions | {"h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version})


def is_run(directory: Path) -> bool:
    """Whether a run has been started in the directory."""
    return (directory / HEADER).is_file()


def check_format(directory: Path, version: int) -> None:
    """Refuse a run or a scan that a later version has stored."""
    if version > FORMAT_VERSION:
        raise InputError(f"{directory}: stored in format {version}; upgrade hpcfermi to open it")


def write_header(comm: Any, directory: Path, job: Job) -> None:
    """Record the job. Collective."""
    text = json.dumps(job.tables())
    attributes: dict[str, int | str] = {
        "format_version": FORMAT_VERSION,
        "job": text,
        "job_crc32": zlib.crc32(text.encode()),
        "versions": software_versions(),
    }
    draft = write_draft(comm, directory / HEADER, attributes, {})

    def finish() -> None:
        write_text(directory / RESOLVED_JOB, tomli_w.dumps(job.tables()))
        publish(draft, directory / HEADER)

    on_leader(comm, finish)


def read_job(directory: Path) -> Job:
    """The resolved job of a run."""
    if not is_run(directory) and (directory / TUNING).is_dir():
        raise InputError(f"{directory}: has not begun; the search for its mu is in {TUNING}/")
    if not is_run(directory):
        raise InputError(f"{directory}: not a run directory, since it has no {HEADER}")
    damaged = InputError(
        f"{directory / HEADER}: damaged; delete it, and run {directory / RESOLVED_JOB} into the "
        "same directory to restore it"
    )
    # Read first, so that whatever HDF5 then raises is a fault of the content.
    image = io.BytesIO(read_bytes(directory / HEADER))
    try:
        with h5py.File(image, "r") as file:
            attributes = dict(file.attrs)
        check_format(directory, attributes["format_version"])
        if zlib.crc32(attributes["job"]) != attributes["job_crc32"]:
            raise damaged
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError):
        raise damaged from None
    return recorded_job(json.loads(attributes["job"]))
