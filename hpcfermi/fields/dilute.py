"""Where the particles of a dilute gas lie, on a lattice whose sites are an orthonormal basis."""

import functools
import math

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels, fermi_function
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# The largest share of the modes that a dilute gas fills.
_DILUTE = 0.1


def pair_levels(theory: Theory) -> Array:
    """The kinetic energies of two free particles with opposite momenta, from the lowest."""
    energies = np.sum([own.kinetic.bare_levels for own in theory.one_body], axis=0)
    return energies - energies.min()


@functools.lru_cache(maxsize=1)
def binding_share(theory: Theory) -> float:
    """Half of what an attraction lowers one pair at rest by, on this lattice and time step."""
    import scipy.optimize

    if (depth := -theory.time_step * theory.on_site_coupling) < 1e-9:
        return 0.0
    free = theory.time_step * pair_levels(theory)

    def excess(binding: float) -> float:
        return math.expm1(depth) * np.mean(1 / np.expm1(free + binding)) - 1

    return scipy.optimize.brentq(excess, 0.5 * depth / theory.modes, 2 * depth) / (
        2 * theory.time_step
    )


def free_levels(theory: Theory) -> Array:
    """For each spin, the ε up to which free fermions of the fixed numbers fill its modes."""
    found, halves = [], np.full(theory.modes, 0.5)
    for energies, count in zip(theory.energies, theory.numbers or (), strict=True):
        between = min(max(count, 0.01), theory.modes - 0.01)
        found.append(Levels(energies, halves).chemical_potential(between, theory.time.resolution))
    return np.array(found)


def dilute_levels(theory: Theory) -> Array:
    """Each mode's energy above the Fermi level of as many free fermions as the gas has, roughly.

    The matrices' ε holds the mean field of half-filled modes, which a dilute gas does not feel.
    """
    if theory.numbers:
        return (theory.energies - free_levels(theory)[:, None]).min(axis=0)
    energies = theory.energies.min(axis=0)
    levels = energies - theory.on_site_coupling / 2 - binding_share(theory)
    # Tight pairs have a narrow band of their own, from the lowest level to half filling at a mean
    # ε of 0. Once they fill a quarter of it the gas is dense, however few levels lie below 0.
    return energies if theory.attractive and energies.mean() <= max(-levels.min(), 0) else levels


def dilute_pull(theory: Theory) -> float:
    """The pull on an Ising field that gives a dilute attractive gas those levels; else 0.

    That field couples to the density. Drawn without a pull, it would fill half the zone.
    """
    factor = theory.factor
    ising = theory.interaction.distribution == "ising" and theory.basis.orthonormal_sites
    if not (theory.attractive and ising) or isinstance(factor, complex):
        return 0.0
    if fermi_function(dilute_levels(theory), theory.time.resolution).mean() > _DILUTE:
        return 0.0
    # A slice multiplies a particle by one of these, and should do so by `mean` on average.
    up, down = (2 - factor) / (2 + factor), (2 + factor) / (2 - factor)
    mean = math.exp(theory.time_step * (theory.on_site_coupling / 2 + binding_share(theory)))
    return math.log((mean - down) / (up - mean)) / 2
