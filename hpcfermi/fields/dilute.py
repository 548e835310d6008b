"""Where the particles of a dilute gas lie, on a lattice whose sites are an orthonormal basis."""

import math

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels, fermi_function
from hpcfermi.model.job import Job
from hpcfermi.model.potential import has_range
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.scheme import field_factor

# The largest share of the modes that a dilute gas fills.
_DILUTE = 0.1


def binding_share(job: Job) -> float:
    """Half of what an attraction lowers one pair at rest by, on the job's lattice and time step."""
    import scipy.optimize

    energies, depth = job.geometry.modes.energies, -job.time_step * job.on_site_coupling
    free = 2 * job.time_step * (energies - energies.min())

    def excess(binding: float) -> float:
        return math.expm1(depth) * np.mean(1 / np.expm1(free + binding)) - 1

    if depth < 1e-9:
        return 0.0
    return scipy.optimize.brentq(excess, 0.5 * depth / job.modes, 2 * depth) / (2 * job.time_step)


def first_mu(job: Job) -> float:
    """About the μ that gives the full gas the density of its `p_fermi`; exact for free fermions.

    The job comes with the μ of first order at T = 0, whose mean field is kept.
    """
    gas, p_fermi = job.geometry.gas, job["fermions.p_fermi"]
    free = gas.levels.chemical_potential(gas.nominal_density or 0.0, job.time.temperature)
    if free is None:
        raise InputError(
            f"fermions.p_fermi: {p_fermi:g} stands for more particles than the lattice holds; "
            "lower it, or raise fermions.sites"
        )
    mean_field = job["fermions.mu"] - p_fermi**2 / (2 * job.fermions.mass)
    # Rounded, so that every machine starts from the same.
    return float(f"{free + mean_field - binding_share(job) * (not has_range(job)):.12g}")


def free_levels(job: Job) -> Array:
    """For each spin, the ε up to which free fermions of the job's fixed numbers fill its modes."""
    found, halves = [], np.full(job.modes, 0.5)
    for energies, count in zip(job.geometry.modes.spin_energies, job.numbers or (), strict=True):
        between = min(max(count, 0.01), job.modes - 0.01)
        found.append(Levels(energies, halves).chemical_potential(between, job.time.temperature))
    return np.array(found)


def dilute_levels(job: Job) -> Array:
    """Each mode's energy above the Fermi level of as many free fermions as the gas has, roughly.

    The matrices' ε holds the mean field of half-filled modes, which a dilute gas does not feel.
    """
    if job.numbers:
        return (job.geometry.modes.spin_energies - free_levels(job)[:, None]).min(axis=0)
    energies = job.geometry.modes.spin_energies.min(axis=0)
    levels = energies - job.on_site_coupling / 2 - binding_share(job)
    # Tight pairs have a narrow band of their own, from the lowest level to half filling at a mean
    # ε of 0. Once they fill a quarter of it the gas is dense, however few levels lie below 0.
    return energies if job.attractive and energies.mean() <= max(-levels.min(), 0) else levels


def dilute_pull(job: Job) -> float:
    """The pull on an Ising field that gives a dilute attractive gas those levels; else 0.

    That field couples to the density. Drawn without a pull, it would fill half the zone.
    """
    factor = field_factor(job)
    ising = job.field.distribution == "ising" and job.structure.orthonormal_sites
    if not (job.attractive and ising) or isinstance(factor, complex):
        return 0.0
    if fermi_function(dilute_levels(job), job.time.temperature).mean() > _DILUTE:
        return 0.0
    # A slice multiplies a particle by one of these, and should do so by `mean` on average.
    up, down = (2 - factor) / (2 + factor), (2 + factor) / (2 - factor)
    mean = math.exp(job.time_step * (job.on_site_coupling / 2 + binding_share(job)))
    return math.log((mean - down) / (up - mean)) / 2
