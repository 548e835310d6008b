"""The rules that tie a job's keys together in every geometry, and the limits on its size."""

import dataclasses
import math
from typing import Any

import numpy as np

from hpcfermi.fields.dilute import first_mu
from hpcfermi.job.checking import COUPLING_KEYS
from hpcfermi.job.schema import COMMON_KEYS
from hpcfermi.model.job import Job
from hpcfermi.model.potential import has_range
from hpcfermi.model.shift import resolved_shift
from hpcfermi.support.errors import InputError
from hpcfermi.theory.modes import MAX_MODES
from hpcfermi.theory.symmetry import find_symmetries

MAX_FIELD_VALUES = 1_000_000_000
# Beyond this, exp(τ|ε|) in a single slice already swamps double precision.
MAX_STEP_ENERGY = 30.0
# Error bars need the squares of densities and of their derivatives, and those must fit a float.
_LARGEST_SCALE = 1e130


def resolve(job: Job) -> Job:
    """Refuse a job that means nothing, and fill in the defaults that depend on other keys."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _resolve(job)
    except ArithmeticError:
        raise InputError(
            "the job's numbers lie too far apart to compute with; check that the mass, momenta, "
            "lengths and energies are in one system of units, with ħ = k_B = 1"
        ) from None


def _resolve(job: Job) -> Job:
    if sum(job[key] is not None for key in COUPLING_KEYS) != 1:
        own = (key for key in COUPLING_KEYS if key in COMMON_KEYS or key in job.geometry.keys)
        raise InputError(f"field.coupling: give exactly one of {', '.join(own)}")
    if (axes := job["fermions.antiperiodic_axes"] or 0) > job.fermions.dim:
        raise InputError(
            f"fermions.antiperiodic_axes: {axes} is more than the box has; give 0 to "
            f"{job.fermions.dim}"
        )
    chosen: dict[str, Any] = {key: None for key in job.geometry.open_keys() if job[key] is None}
    _check_volume(job)
    job = _with(job, job.geometry.resolve())
    _check_sizes(job)
    _check_attraction(job)
    if "fermions.mu" in chosen and not job.particles:
        _check_energies(job)
        job = _with(job, {"fermions.mu": first_mu(job)})
    field = _field_defaults(job)
    chosen |= dict.fromkeys(field) if has_range(job) else {}
    chosen |= {"field.shift": "auto"} if job["field.shift"] == "auto" else {}
    job = _with(job, field)
    _check_energies(job)
    if job["field.shift"]:
        job = job.with_keys("field", {"shift": resolved_shift(job)})
    job = dataclasses.replace(job, chosen=chosen)
    _check_layout(job)
    # Deriving the symmetries refuses modes that the vertex cannot represent.
    find_symmetries(job)
    _check_particles(job)
    return job


def _with(job: Job, values: dict[str, Any]) -> Job:
    for key, value in values.items():
        section, name = key.split(".")
        job = job.with_keys(section, {name: value})
    return job


def _field_defaults(job: Job) -> dict[str, Any]:
    """For the keys that the job leaves out, the auxiliary field with the least sign problem."""
    # A repulsion with a range has no real field. Its phase is small only on a shifted contour.
    shifted = has_range(job) and job.on_site_coupling > 0 and job.ensemble.weight == "abs"
    shifted = shifted and job.field.distribution != "ising"
    defaults = {
        "field.channel": "charge" if job.attractive or has_range(job) else "spin",
        "field.distribution": "gaussian" if shifted else "ising",
    } | ({"field.shift": "auto"} if shifted else {})
    return {key: value for key, value in defaults.items() if job[key] is None}


def _check_particles(job: Job) -> None:
    if not (job.particles and job.numbers):
        return
    frozen = job.geometry.gas.frozen_modes
    if max(job.numbers) > job.modes:
        raise InputError(
            f"ensemble.particles: {max(job.particles)} of one spin are more than its "
            f"{job.modes + frozen} modes hold; lower it, or raise {job.geometry.size_keys}"
        )
    if min(job.numbers) < 0:
        raise InputError(
            f"ensemble.particles: {min(job.particles)} of one spin are fewer than its {frozen} "
            "frozen modes, which count too; raise it, or fermions.cutoff"
        )
    if not sum(job.particles):
        raise InputError("ensemble.particles: the box is empty; give at least one particle")
    for key, value in {"time.scheme": "split", "ensemble.weight": "abs"}.items():
        if job[key] != value:
            raise InputError(f'{key}: ensemble.particles needs "{value}"; remove the key')
    if not job.structure.has_antipodes:
        raise InputError("ensemble.particles: needs the same energy at p and −p; remove the key")


def _check_attraction(job: Job) -> None:
    if job.attractive and not job.geometry.interaction.is_physical:
        key = next(key for key in COUPLING_KEYS if job[key] is not None)
        raise InputError(
            f"{key}: {job[key]!r} is not valid: it must be greater than or equal to 0 on this "
            'geometry; for attraction use fermions.geometry = "cartesian" or "cubic"'
        )
    if job.attractive and job.time.scheme != "split":
        raise InputError('time.scheme: an attraction needs "split"; remove the key')


def _check_layout(job: Job) -> None:
    """Refuse teams that do not make up a chain."""
    run, team = job.run, job.ranks_per_matrix
    if run.ranks_per_chain % team:
        raise InputError(
            f"run.ranks_per_matrix: {team} does not divide the {run.ranks_per_chain} rank(s) of a "
            "chain; change it, or run.ranks_per_chain"
        )


def _check_sizes(job: Job) -> None:
    geometry = job.geometry
    if job.modes > MAX_MODES:
        raise InputError(
            f"{geometry.size_keys}: {job.modes:,} modes need more memory than any machine has, "
            f"and the limit is {MAX_MODES:,}; use a smaller lattice"
        )
    if (values := math.prod(job.field_shape)) > MAX_FIELD_VALUES:
        key = "field.sites" if job["field.sites"] else geometry.size_keys
        raise InputError(
            f"{key}: a field of {values:,} values takes too much memory, and the limit is "
            f"{MAX_FIELD_VALUES:,}; use a smaller lattice or fewer time.slices"
        )


def _check_volume(job: Job) -> None:
    for name, scale in (("V", job.volume), ("V·T", job.volume * job.time.temperature)):
        if not 1 / _LARGEST_SCALE <= scale <= _LARGEST_SCALE:
            raise InputError(
                f"fermions: with the volume V of the box, {name} = {scale:.3g} in the job's units, "
                f"but it must lie between {1 / _LARGEST_SCALE:g} and {_LARGEST_SCALE:g}; change "
                "the unit of length"
            )


def _check_energies(job: Job) -> None:
    for name, energy in (("|ε|", job.geometry.largest_energy), ("|U|", abs(job.on_site_coupling))):
        if not job.time_step * energy <= MAX_STEP_ENERGY:
            raise InputError(
                f"time.slices: τ{name} = {job.time_step * energy:.3g} is beyond the limit of "
                f"{MAX_STEP_ENERGY:g}; use more slices"
            )
