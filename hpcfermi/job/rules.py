"""The rules that tie keys together, and the defaults that depend on other keys."""

import math

from hpcfermi.errors import InputError
from hpcfermi.job.schema import SOLID_ANGLE, Job

MAX_MODES = 1_000_000
MAX_FIELD_VALUES = 1_000_000_000
# Beyond this, exp(τ|ε|) in a single slice already swamps double precision.
MAX_STEP_ENERGY = 30.0

_POLAR = ("fermions.p_fermi", "fermions.spacing", "fermions.n_radial")
_REQUIRED = {
    "shell": _POLAR,
    "patches": (*_POLAR, "fermions.n_transverse"),
    "cubic": ("fermions.sites",),
}
_OPTIONAL = {
    "shell": (
        *("fermions.dispersion", "fermions.n_directions", "ensemble.vertex"),
        *("field.sites", "field.window", "field.umklapp"),
    ),
    "patches": ("fermions.dispersion",),
    "cubic": ("fermions.mu", "fermions.lattice_spacing"),
}


def resolve(job: Job) -> Job:
    """Refuse a job that means nothing, and fill in its default lattice sizes."""
    _check_geometry_keys(job)
    if (job.field.coupling is None) == (job.field.contact_coupling is None):
        raise InputError("field.coupling: give exactly one of coupling and contact_coupling")
    if job.fermions.geometry == "cubic":
        job = _resolve_cubic(job)
    elif job.fermions.geometry == "shell":
        job = _resolve_shell(job)
    elif job.fermions.dim == 1:
        raise InputError('fermions.dim: "patches" needs 2 or 3; in one dimension use "shell"')
    _check_limits(job)
    _check_run(job)
    return job


def _check_geometry_keys(job: Job) -> None:
    geometry = job.fermions.geometry
    for key in _REQUIRED[geometry]:
        if job[key] is None:
            raise InputError(f'{key}: missing; add it, since geometry "{geometry}" needs it')
    specific = {key for table in (_REQUIRED, _OPTIONAL) for keys in table.values() for key in keys}
    for key in sorted(specific - {*_REQUIRED[geometry], *_OPTIONAL[geometry]}):
        section, name = key.split(".")
        if job[key] != type(getattr(job, section)).model_fields[name].default:
            raise InputError(
                f'{key}: {job[key]!r} means nothing for geometry "{geometry}"; remove the key'
            )


def _resolve_cubic(job: Job) -> Job:
    fermions = job.fermions
    spacing = fermions.lattice_spacing or 1.0
    half_filling = fermions.dim / (fermions.mass * spacing**2)
    mu = half_filling if fermions.mu is None else fermions.mu
    return job.with_keys("fermions", {"lattice_spacing": spacing, "mu": mu})


def _resolve_shell(job: Job) -> Job:
    p_fermi, spacing, n_radial = (job[key] for key in _POLAR)
    dim = job.fermions.dim
    if n_radial * spacing >= p_fermi or math.isclose(n_radial * spacing, p_fermi):
        raise InputError(
            f"fermions.n_radial: the cutoff n_radial × spacing = {n_radial * spacing:g} must be "
            f"below p_fermi = {p_fermi:g}; lower n_radial or spacing"
        )
    inner_surface = SOLID_ANGLE[dim] * (p_fermi / spacing - n_radial) ** (dim - 1)
    directions = job.fermions.n_directions or max(2, 2 * round(inner_surface / 2))
    if dim == 1 and directions != 2:
        raise InputError("fermions.n_directions: one dimension has 2 directions; remove the key")
    if dim == 3 and directions % 2:
        raise InputError(f"fermions.n_directions: must be even in 3D; use {directions + 1}")
    sites = job.field.sites or 2 * round(p_fermi / spacing + n_radial) + 1
    if sites % 2 == 0:
        raise InputError(f"field.sites: must be odd; use {sites + 1}")
    job = job.with_keys("fermions", {"n_directions": directions})
    return job.with_keys("field", {"sites": sites})


def size_keys(job: Job) -> str:
    """The keys that set the number of modes, for messages."""
    return {
        "shell": "fermions.n_directions or fermions.n_radial",
        "patches": "fermions.n_transverse or fermions.n_radial",
        "cubic": "fermions.sites",
    }[job.fermions.geometry]


def _check_limits(job: Job) -> None:
    if job.modes > MAX_MODES:
        raise InputError(
            f"{size_keys(job)}: {job.modes:,} modes need more memory than any machine has, "
            f"and the limit is {MAX_MODES:,}; use a smaller lattice"
        )
    if (values := math.prod(job.field_shape)) > MAX_FIELD_VALUES:
        key = "field.sites" if job.fermions.geometry == "shell" else size_keys(job)
        raise InputError(
            f"{key}: a field of {values:,} values takes too much memory, and the limit is "
            f"{MAX_FIELD_VALUES:,}; use a smaller lattice or fewer time.slices"
        )
    for name, energy in (("|ε|", job.largest_energy), ("U", job.on_site_coupling)):
        if job.time_step * energy > MAX_STEP_ENERGY:
            raise InputError(
                f"time.slices: τ{name} = {job.time_step * energy:.3g} is beyond the limit of "
                f"{MAX_STEP_ENERGY:g}; use more slices"
            )


def _check_run(job: Job) -> None:
    if job.run.engine == "local" and job.run.ranks_per_chain > 1:
        raise InputError('run.ranks_per_chain: engine "local" uses one rank; use engine "petsc"')
    if job.run.update == "site" and not job.low_rank_sites:
        raise InputError(
            'run.update: "site" needs cubic, patches, or the exact window with the full vertex; '
            'use "auto"'
        )
    if job.run.update == "site" and job.engine == "petsc":
        raise InputError('run.update: "site" runs on engine "local" only; use "auto"')
