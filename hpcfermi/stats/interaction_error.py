"""What a lattice and its time step do to the interaction, from one pair that is solved on them.

The pair gives the second virial coefficient, and so a gas of atoms and pairs at the run's density:
once on the lattice, and once in the continuum. Their difference is taken for the run's own. A cold
gas collides at energies near E_F, so that model is warmed to such a temperature, and its difference
is scaled to the contact that the run has measured. docs/validation.md tests this estimate.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.closed_forms.scattering import inverse_strength, renormalized
from hpcfermi.closed_forms.virial import Lattice, Virial, in_continuum
from hpcfermi.model.geometries.cartesian_zone import CartesianZone
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array

# By dimension, a cold gas is warmed to so many T_F: as much as gave the best estimates on a grid of
# gases. The errors of a lattice may cancel at one of these, but not at both.
_WARMTH = {1: (0.8, 1.7), 2: (0.45, 1.1), 3: (0.3, 0.75)}
# By dimension, the energy of a collision over T, or in a cold gas over E_F; fitted alike.
_COLLISION = {1: 1.5, 2: 0.5, 3: 0.4}
# The contact grows as this power of the density: as 1 for molecules, and as 2 for a weak coupling.
_CONTACT = 1.5
# A model is also warmed until E_B/T and its slices are no more than these.
_DEEPEST, _MOST_SLICES = 50.0, 4096


def _hot_gas(job: Job, virial: Virial, temperature: float, density: float) -> Array:
    """Its μ, energy and contact, and the log of its ∂n/∂μ up to a constant."""
    dim = job.theory.dim
    assert job.theory.gas.continuum
    states = 2 * (job.theory.gas.continuum.mass * temperature / (2 * math.pi)) ** (dim / 2)
    # The density is states·z + 2Δz². A repulsion's Δ is negative, and is taken to first order.
    bound, repelled = max(virial.log_z, 0), min(virial.log_z, 0)
    fugacity = 2 * density / (states + math.sqrt(states**2 + 8 * bound * density))
    shift = 2 * repelled * fugacity / states
    atoms = states * fugacity * (1 - shift)
    return np.array(
        [
            temperature * (math.log(fugacity) - shift),
            dim / 2 * temperature * atoms + fugacity**2 * virial.energy,
            fugacity**2 * virial.contact,
            math.log(2 - states * fugacity / density) + shift,
        ]
    )


def _differences(job: Job, gas: CartesianZone, density: float, contact: float) -> Iterator[Array]:
    """At fixed density: the errors of μ and the energy, and the relative ones of C and ∂n/∂μ."""
    dim, mass, step = gas.dim, gas.pair_mass, job.time_step
    if (length := job["field.scattering_length"]) is None:
        strength = renormalized(dim, mass, gas.interaction.contact_coupling, gas.cutoff)
    else:
        strength = inverse_strength(dim, mass, length)
    pair = Lattice(
        dim,
        mass,
        gas.side,
        step,
        job.theory.on_site_coupling,
        gas.binding,
        gas.interaction.step_match,
    )
    fermi_energy = gas.k_fermi(density) ** 2 / (2 * mass)
    # The leading error by itself: 1/g changes with the energy of a collision.
    collision = _COLLISION[dim] * math.hypot(job.time.temperature, fermi_energy)
    shifted = strength + collision * gas.range_term
    for warmth in _WARMTH[dim]:
        warm = math.hypot(job.time.temperature, warmth * fermi_energy)
        slices = min(max(round(1 / (step * max(warm, gas.binding / _DEEPEST))), 1), _MOST_SLICES)
        ideals = [
            in_continuum(dim, mass, slices * step, s, job.theory.attractive)
            for s in (strength, shifted)
        ]
        true, *models = (
            _hot_gas(job, v, 1 / (slices * step), density) for v in (*ideals, pair.virial(slices))
        )
        yield np.max(
            [np.abs((m - true) * [contact / m[2], contact / m[2], 1 / m[2], 1]) for m in models],
            axis=0,
        )


def interaction_changes(
    job: Job, own: FreeGas, values: Mapping[str, float], profile: Array | None
) -> list[FreeGas]:
    """Independent changes of a gas with these measured `values`. `own` is free, and as dense.

    A cloud with this `profile` is taken for a uniform gas in a part of the box, at the density that
    its particles see on average.
    """
    crowding = 1.0 if profile is None else float(np.mean(profile**2) / np.mean(profile) ** 2)
    if not 1 - 1e-9 < crowding < math.inf:
        return []
    dense = FreeGas(*(crowding * np.array(own)))
    found = _uniform_changes(job, dense, {name: crowding * v for name, v in values.items()})
    return [FreeGas(*(np.array(own) / crowding))._replace(contact=own.contact) for own in found]


def _uniform_changes(job: Job, own: FreeGas, values: Mapping[str, float]) -> list[FreeGas]:
    gas = job.geometry
    if not (isinstance(gas, CartesianZone) and job.theory.on_site_coupling and "contact" in values):
        return []
    try:
        with np.errstate(all="raise", under="ignore"):
            found = np.array(list(_differences(job, gas, own.density, abs(values["contact"]))))
    except (ArithmeticError, ValueError):
        # The pair is far smaller than a site, and nothing is known of the continuum.
        return [FreeGas(*own[:4], contact=1.0)]
    # The contact's error does not cancel, and the warmer model overstates it.
    (mu, energy, _, response), contact = found.max(axis=0), found[0, 2]
    changes = [FreeGas(0.0, response * own.response, energy, 0.0, contact)]
    if job.theory.particles:
        return changes
    # At fixed μ the density moves too. The error in the pressure grows as n² in the model, and as
    # the contact times E_F in a cold gas, which is about n^(5−d).
    coldness = 1 - job.time.temperature * own.response / own.density
    steepness = 2 + (3 - gas.dim) * coldness
    share = mu * steepness / 2 * abs(values["dn_dmu"]) / own.density
    # What is not binding energy grows with the density as if it were free.
    bound = own.density * gas.binding / 2
    slope = (1 + 2 / gas.dim * coldness) * (values["energy_density"] + bound) - bound
    slopes = own.density, (steepness - 1) * own.response, slope, own.magnetization, _CONTACT - 2
    return [*changes, FreeGas(*(share * np.array(slopes)))]
