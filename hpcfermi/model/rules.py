"""The rules that tie a job's keys together in every geometry, and the limits on its size."""

import dataclasses
from typing import Any

import numpy as np

from hpcfermi.fields.dilute import binding_share
from hpcfermi.job.checking import COUPLING_KEYS
from hpcfermi.job.schema import COMMON_KEYS, MAX_MODES
from hpcfermi.model.geometries.base import BoxGeometry
from hpcfermi.model.ground_state import check_ground_keys, check_projection
from hpcfermi.model.job import Job
from hpcfermi.model.potential import has_range
from hpcfermi.model.shift import resolved_shift
from hpcfermi.support.errors import InputError
from hpcfermi.theory.symmetry import find_symmetries
from hpcfermi.theory.theory import Theory

MAX_FIELD_VALUES = 1_000_000_000
# Beyond this, exp(τ|ε|) in a single slice already swamps double precision.
MAX_STEP_ENERGY = 30.0
# Error bars need the squares of densities and of their derivatives, and those must fit a float.
_LARGEST_SCALE = 1e130
# From so many modes on, a shell's Fourier components of an Ising field are as good as Gaussian.
_LARGE_SHELL = 200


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
    check_ground_keys(job)
    if sum(job[key] is not None for key in COUPLING_KEYS) != 1:
        own = (key for key in COUPLING_KEYS if key in COMMON_KEYS or key in job.geometry.keys)
        raise InputError(f"field.coupling: give exactly one of {', '.join(own)}")
    chosen: dict[str, Any] = {key: None for key in job.geometry.open_keys() if job[key] is None}
    _check_volume(job)
    job = _with(job, job.geometry.resolve())
    if (axes := job["fermions.antiperiodic_axes"] or 0) > (dim := job.geometry.box.dim):
        raise InputError(
            f"fermions.antiperiodic_axes: {axes} is more than the box has; give 0 to {dim}"
        )
    check_sizes(job)
    _check_attraction(job)
    if "fermions.mu" in chosen and not job.geometry.particles:
        _check_energies(job)
        job = _with(job, {"fermions.mu": _first_mu(job)})
    field = _field_defaults(job)
    chosen |= dict.fromkeys(field) if has_range(job) else {}
    if field.get("field.distribution") == "gaussian":
        chosen["field.distribution"] = None
    chosen |= {"field.shift": "auto"} if job["field.shift"] == "auto" else {}
    job = _with(job, field)
    if job["field.shift"]:
        _check_energies(job)
        job = job.with_keys("field", {"shift": resolved_shift(job)})
    if not job.time.temperature and job.run.engine == "auto":
        job = job.with_keys("run", {"engine": "low-rank"})
        chosen["run.engine"] = "auto"
    job = dataclasses.replace(job, chosen=chosen)
    _check_energies(job)
    _check_layout(job)
    find_symmetries(job.theory)
    _check_particles(job)
    check_projection(job)
    return job


def _with(job: Job, values: dict[str, Any]) -> Job:
    for key, value in values.items():
        section, name = key.split(".")
        job = job.with_keys(section, {name: value})
    return job


def _first_mu(job: Job) -> float:
    """About the μ that gives the full gas the density of its `p_fermi`; exact for free fermions.

    The job comes with the μ of first order at T = 0, whose mean field is kept.
    """
    gas, geometry = job.theory.gas, job.geometry
    assert isinstance(geometry, BoxGeometry)
    free = job.theory.levels.chemical_potential(gas.nominal_density or 0.0, job.time.temperature)
    if free is None:
        raise InputError(
            f"fermions.p_fermi: {geometry.p_fermi:g} stands for more particles than the lattice "
            "holds; lower it, or raise fermions.sites"
        )
    mean_field = job["fermions.mu"] - geometry.fermi_energy
    # Rounded, so that every machine starts from the same.
    return float(f"{free + mean_field - binding_share(job.theory) * (not has_range(job)):.12g}")


def _field_defaults(job: Job) -> dict[str, Any]:
    """For the keys that the job leaves out, the auxiliary field with the least sign problem."""
    # A repulsion with a range has no real field. Its phase is small only on a shifted contour.
    shifted = has_range(job) and job.theory.on_site_coupling > 0 and job.ensemble.weight == "abs"
    shifted = shifted and job.field.distribution != "ising"
    channel = "charge" if job.theory.attractive or has_range(job) else "spin"
    # There both fields give the same theory, and `segment` has the better proposal for this one.
    faster = _is_large_shell(job.theory) and job.field.channel in (None, channel)
    defaults = {
        "field.channel": channel,
        "field.distribution": "gaussian" if shifted or faster else "ising",
    } | ({"field.shift": "auto"} if shifted else {})
    return {key: value for key, value in defaults.items() if job[key] is None}


def _is_large_shell(theory: Theory) -> bool:
    plain = not (theory.particles or theory.changes_vertex)
    return plain and theory.is_contact_shell and theory.modes >= _LARGE_SHELL


def _check_particles(job: Job) -> None:
    theory = job.theory
    if not (theory.particles and theory.numbers):
        return
    frozen = theory.ensemble.frozen
    if max(theory.numbers) > theory.modes:
        raise InputError(
            f"ensemble.particles: {max(theory.particles)} of one spin are more than its "
            f"{theory.modes + frozen} modes hold; lower it, or raise {theory.size_keys}"
        )
    if min(theory.numbers) < 0:
        raise InputError(
            f"ensemble.particles: {min(theory.particles)} of one spin are fewer than its {frozen} "
            "frozen modes, which count too; raise it, or fermions.cutoff"
        )
    if not sum(theory.particles):
        raise InputError("ensemble.particles: the box is empty; give at least one particle")
    for key, value in {"time.scheme": "split", "ensemble.weight": "abs"}.items():
        if job[key] != value:
            raise InputError(f'{key}: ensemble.particles needs "{value}"; remove the key')
    if not job.theory.structure.has_antipodes:
        raise InputError("ensemble.particles: needs the symmetry of time reversal; remove the key")


def _check_attraction(job: Job) -> None:
    if job.theory.attractive and not job.theory.basis.is_physical:
        key = next(key for key in COUPLING_KEYS if job[key] is not None)
        raise InputError(
            f"{key}: {job[key]!r} is not valid: it must be greater than or equal to 0 on this "
            'geometry; for attraction use fermions.geometry = "cartesian" or "hubbard"'
        )
    if job.theory.attractive and job.time.scheme != "split":
        raise InputError('time.scheme: an attraction needs "split"; remove the key')


def _check_layout(job: Job) -> None:
    """Refuse teams that do not make up a chain."""
    run, team = job.run, job.run.team_size
    if run.ranks_per_chain % team:
        raise InputError(
            f"run.ranks_per_matrix: {team} does not divide the {run.ranks_per_chain} rank(s) of a "
            "chain; change it, or run.ranks_per_chain"
        )


def check_sizes(job: Job) -> None:
    """Refuse a lattice that no machine could hold."""
    geometry = job.geometry
    if geometry.mode_count > MAX_MODES:
        raise InputError(
            f"{geometry.size_keys}: {geometry.mode_count:,} modes need more memory than any "
            f"machine has, and the limit is {MAX_MODES:,}; use a smaller lattice"
        )
    if (values := job.time.slices * geometry.box.sites) > MAX_FIELD_VALUES:
        key = "field.sites" if job["field.sites"] else geometry.size_keys
        raise InputError(
            f"{key}: a field of {values:,} values takes too much memory, and the limit is "
            f"{MAX_FIELD_VALUES:,}; use a smaller lattice or fewer time.slices"
        )


def _check_volume(job: Job) -> None:
    volume = job.geometry.volume
    for name, scale in (("V", volume), ("V·T", volume * job.time.resolution)):
        if not 1 / _LARGEST_SCALE <= scale <= _LARGEST_SCALE:
            raise InputError(
                f"fermions: with the volume V of the box, {name} = {scale:.3g} in the job's units, "
                f"but it must lie between {1 / _LARGEST_SCALE:g} and {_LARGEST_SCALE:g}; change "
                "the unit of length"
            )


def _check_energies(job: Job) -> None:
    for name, energy in (
        ("|ε|", job.theory.largest_energy),
        ("|U|", abs(job.theory.on_site_coupling)),
    ):
        if not job.time_step * energy <= MAX_STEP_ENERGY:
            raise InputError(
                f"time.slices: τ{name} = {job.time_step * energy:.3g} is beyond the limit of "
                f"{MAX_STEP_ENERGY:g}; use more slices"
            )
