"""A job from a file or a dictionary, with the rules of the model alone: enough to read a run."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from hpcfermi.job.checking import merged_keys
from hpcfermi.job.other_names import with_stored_keys
from hpcfermi.job.reading import read_toml
from hpcfermi.model.geometries.cartesian_zone import CartesianZone
from hpcfermi.model.ground_state import check_ground_keys, default_projection
from hpcfermi.model.job import Job, known_keys, typed_job
from hpcfermi.model.rules import check_sizes, resolve
from hpcfermi.support.errors import InputError
from hpcfermi.support.paths import user_path

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job


def job_tables(source: JobSource) -> Mapping[str, Any]:
    """Its tables, unchecked. What was left to the program is left open again."""
    if isinstance(source, Job):
        return {
            name: {key: source.chosen.get(f"{name}.{key}", value) for key, value in table.items()}
            for name, table in source.tables().items()
        }
    if isinstance(source, Mapping):
        return source
    tables = read_toml(Path(source))
    # A file that a job file names lies beside that one.
    fermions = tables.get("fermions")
    if isinstance(fermions, dict) and isinstance(name := fermions.get("external"), str):
        fermions["external"] = str(Path(source).absolute().parent / user_path(name))
    return tables


def resolved_job(source: JobSource, settings: Mapping[str, Any] | None = None) -> Job:
    """Read a job from a TOML file or a dictionary of tables, and fill in its defaults.

    `settings` maps "section.key" to a value that overrides the job's; None removes the key.
    Raises InputError with the key and the cure.
    """
    values = merged_keys(job_tables(source), settings or {}, known_keys())
    job = resolve(typed_job(with_stored_keys(values, _cutoff_energy, _default_projection)))
    if "field.binding_energy" in values and not job.theory.attractive:
        raise InputError(
            "field.binding_energy: so small a pair does not fit this lattice; raise fermions.sites"
        )
    return job


def recorded_job(source: JobSource) -> Job:
    """The job that a run has stored. Where that lacks a key, the run was made without it."""
    values = merged_keys(job_tables(source), {}, known_keys())
    unmatched = "field.scattering_length" in values and "field.matching" not in values
    job = resolved_job(source, {"field.matching": "continuous"} if unmatched else {})
    unshifted = job.chosen.get("field.shift", "auto") is None
    return job.with_keys("field", {"shift": 0.0}) if unshifted else job


def with_choices(job: Job, stored: Job, keys: Collection[str] | None = None) -> Job:
    """The job with a stored run's values for the keys that it left open, or for some of them."""
    open_keys = (job.chosen.keys() & (job.chosen if keys is None else keys)) - stored.chosen.keys()
    kept = {key: stored[key] for key in open_keys if stored[key] is not None}
    return resolved_job(job, kept) if kept else job


def _cutoff_energy(values: Mapping[str, Any]) -> float:
    check_ground_keys(job := typed_job(values))
    geometry = job.geometry
    if not isinstance(geometry, CartesianZone):
        raise InputError(
            'time.step_at_cutoff: only the full theory has this cutoff, on geometry "cartesian" '
            "with fermions.sites; give time.slices"
        )
    # Unlike a power, a product overflows to infinity.
    return geometry.cutoff * geometry.cutoff / (2 * geometry.mass)


def _default_projection(values: Mapping[str, Any]) -> float:
    check_ground_keys(job := typed_job(values))
    check_sizes(job)
    return default_projection(job)
