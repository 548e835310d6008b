"""The fermion modes of each geometry."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.job.schema import SOLID_ANGLE, Job


@dataclass(frozen=True)
class Modes:
    """One entry per mode. Momenta are in units of the momentum spacing."""

    momenta: Array
    energies: Array
    velocities: Array
    weights: Array
    # The nearest point of the Fermi surface; the momentum itself where there is no shell.
    anchors: Array
    # The direction on a shell, or the patch.
    sectors: Array
    # The mode of opposite momentum, if every mode has one.
    antipodes: Array | None
    # The mode of opposite energy, if the spectrum is symmetric.
    mirror: Array | None


def build_modes(job: Job) -> Modes:
    """The modes of the job's geometry."""
    return {"shell": _shell, "patches": _patches, "cubic": _cubic}[job.fermions.geometry](job)


def directions(dim: int, count: int) -> Array:
    """Unit vectors spread over the Fermi surface; for an even count the second half is −first."""
    index = np.arange(count if count % 2 else count // 2)
    if dim == 1:
        units = np.ones((1, 1))
    elif dim == 2:
        angle = 2 * np.pi * index / count
        units = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    else:
        height = (index + 0.5) / len(index)
        angle = index * np.pi * (3 - math.sqrt(5))
        radius = np.sqrt(1 - height**2)
        units = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
    return units if count % 2 else np.concatenate([units, -units])


def grid(shape: tuple[int, ...]) -> Array:
    """The indices of a lattice, one row per point, in C order."""
    return np.indices(shape).reshape(len(shape), -1).T


def _halves_swapped(size: int) -> Array:
    return np.roll(np.arange(size), size // 2)


def _shell(job: Job) -> Modes:
    dim, mass = job.fermions.dim, job.fermions.mass
    p_fermi, spacing = job["fermions.p_fermi"], job["fermions.spacing"]
    count, n_radial = job["fermions.n_directions"], job["fermions.n_radial"]
    curved = job.fermions.dispersion == "quadratic"
    sectors, steps = (grid((count, 2 * n_radial + 1)) - [0, n_radial]).T
    units = directions(dim, count)[sectors]
    residual = steps * spacing
    # The effective theory ignores the growth of phase space away from the Fermi surface.
    radius = p_fermi + curved * residual
    return Modes(
        momenta=((p_fermi + residual) / spacing)[:, None] * units,
        energies=(p_fermi * residual + curved * residual**2 / 2) / mass,
        velocities=(radius / mass)[:, None] * units,
        weights=SOLID_ANGLE[dim] / count * (radius / spacing) ** (dim - 1),
        anchors=p_fermi / spacing * units,
        sectors=sectors,
        antipodes=None if count % 2 else _halves_swapped(job.modes),
        mirror=None if curved else np.arange(job.modes) - 2 * steps,
    )


def _patches(job: Job) -> Modes:
    p_fermi, spacing = job["fermions.p_fermi"], job["fermions.spacing"]
    shape = (2 * job["fermions.n_radial"] + 1, *job.lattice[1:])
    steps = np.tile(grid(shape) - np.array(shape) // 2, (2, 1))
    sectors = np.repeat([0, 1], job.modes // 2)
    side = (1 - 2 * sectors)[:, None]
    curvature = spacing * steps * (job.fermions.dispersion == "quadratic")
    normal = p_fermi * np.eye(job.fermions.dim)[0]
    return Modes(
        momenta=side * steps,
        energies=((normal + curvature / 2) * spacing * steps).sum(axis=1) / job.fermions.mass,
        velocities=side * (normal + curvature) / job.fermions.mass,
        weights=np.ones(job.modes),
        anchors=side * steps,
        sectors=sectors,
        antipodes=_halves_swapped(job.modes),
        mirror=None,
    )


def _cubic(job: Job) -> Modes:
    sites, spacing = job["fermions.sites"], job["fermions.lattice_spacing"]
    stiffness = 1 / (job.fermions.mass * spacing**2)
    indices = grid(job.lattice)
    momenta = (indices + sites // 2) % sites - sites // 2
    angles = 2 * np.pi * momenta / sites
    half_filled = math.isclose(job["fermions.mu"], job.fermions.dim * stiffness, rel_tol=1e-15)

    def mode_at(points: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(points.T), job.lattice, mode="wrap"))

    return Modes(
        momenta=momenta,
        energies=stiffness * (1 - np.cos(angles)).sum(axis=1) - job["fermions.mu"],
        velocities=stiffness * spacing * np.sin(angles),
        weights=np.ones(job.modes),
        anchors=momenta,
        sectors=np.zeros(job.modes, dtype=int),
        antipodes=mode_at(-indices),
        mirror=mode_at(indices + sites // 2) if half_filled and sites % 2 == 0 else None,
    )
