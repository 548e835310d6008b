"""A job from a file or a dictionary, with the rules of the model alone: enough to read a run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from hpcfermi.errors import InputError
from hpcfermi.job.checking import merged_keys
from hpcfermi.job.reading import read_toml
from hpcfermi.job.time_keys import with_stored_time_keys
from hpcfermi.model.geometries.cartesian_zone import CartesianZone
from hpcfermi.model.job import Job, known_keys, typed_job
from hpcfermi.model.rules import resolve

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job


def job_tables(source: JobSource) -> Mapping[str, Any]:
    """Its tables, unchecked."""
    if isinstance(source, Job):
        return source.tables()
    return source if isinstance(source, Mapping) else read_toml(Path(source))


def resolved_job(source: JobSource, settings: Mapping[str, Any] | None = None) -> Job:
    """Read a job from a TOML file or a dictionary of tables, and fill in its defaults.

    `settings` maps "section.key" to a value that overrides the job's; None removes the key.
    Raises InputError with the key and the cure.
    """
    values = merged_keys(job_tables(source), settings or {}, known_keys())
    return resolve(typed_job(with_stored_time_keys(values, _cutoff_energy)))


def _cutoff_energy(values: Mapping[str, Any]) -> float:
    geometry = typed_job(values).geometry
    if not isinstance(geometry, CartesianZone):
        raise InputError(
            'time.step_at_cutoff: only the full theory has this cutoff, on geometry "cartesian" '
            "with fermions.sites; give time.slices"
        )
    # Unlike a power, a product overflows to infinity.
    return geometry.cutoff * geometry.cutoff / (2 * geometry.mass)
