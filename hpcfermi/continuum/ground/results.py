"""The state of a gas at T = 0 as a vector, and the results, which are linear in it."""

import functools
import math

import numpy as np

from hpcfermi.continuum.gas import Gas, fermi_density
from hpcfermi.continuum.systems import Ground
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid

# Of the last system: its energy and contact per particle, and its condensate fraction. Then by how
# much its whole energy and contact exceed the first system's.
ENERGY, CONTACT, CONDENSATE, DIFFERENCE, CONTACT_DIFFERENCE = range(SIZE := 5)
# The symbol and the meaning of the results that a warm gas lacks.
LABELS = {
    "energy_over_free_in_box": (
        "E/E_box",
        "the energy, over that of free fermions in the same box",
    ),
    "energy_over_omega": ("E/ω", "the energy, in units of the trap's frequency"),
    "energy_difference": ("ΔE", "the second system's energy less the first's, over E_F or ω"),
    "condensate_fraction": ("N_c/N", "the share of the particles in pairs at rest"),
    "range_slope": ("ζ", "the slope of E/E_FG in k_F·r_e"),
}
# The results that are not energies, and so have a relative accuracy.
RELATIVE = "reduced_contact", "condensate_fraction"


def ground_of(gas: Gas) -> Ground:
    """What a gas at T = 0 has."""
    assert gas.ground
    return gas.ground


@functools.cache
def free_levels(dim: int, count: int, trap: bool) -> Array:
    """At least so many, rising: in a trap in units of ω, and in a box of (2π/L)²/2m."""
    side = 2 * math.ceil(count ** (1 / dim)) + 3
    steps = grid((side,) * dim)
    return np.sort((steps + 0.5).sum(axis=1) if trap else ((steps - side // 2) ** 2).sum(axis=1))


def box_of(dim: int, count: float) -> float:
    """The side that gives so many particles of one spin the Fermi energy 1."""
    return round((2 * count / fermi_density(dim, 1.0)) ** (1 / dim), 8)


def _free_in_place(gas: Gas) -> float:
    """The energy per particle of the last system without interaction, in its own box or trap."""
    ground, dim = ground_of(gas), gas.dim
    total = sum(free_levels(dim, n, ground.trap)[:n].sum() for n in ground.systems[-1])
    unit = (
        ground.frequency(dim) if ground.trap else 2 * (math.pi / box_of(dim, ground.majority)) ** 2
    )
    return float(total * unit / sum(ground.systems[-1]))


def free_energy(gas: Gas) -> float:
    """E_FG per particle: in a trap that of the same atoms, and else that of an infinite gas."""
    ground, dim = ground_of(gas), gas.dim
    if ground.trap:
        return _free_in_place(gas)
    shares = np.divide(ground.systems[-1], ground.majority) if ground.systems else np.ones(1)
    return float(np.average(shares ** (2 / dim), weights=shares) / (1 + 2 / dim))


def has_condensate(gas: Gas) -> bool:
    """Whether it is a uniform gas of pairs, in which they can condense."""
    ground = ground_of(gas)
    paired = len(ground.systems) < 2 and all(up == down for up, down in ground.systems)
    return paired and gas.dim > 1 and not (gas.is_free or ground.trap)


def directions(gas: Gas) -> dict[str, Array]:
    """By each result that the gas has, what the state is multiplied with. The first is the goal."""
    ground, dim, unit, found = ground_of(gas), gas.dim, np.eye(SIZE), {}
    scale = ground.frequency(dim) if ground.trap else 1.0
    if len(ground.systems) > 1:
        found["energy_difference"] = unit[DIFFERENCE] / scale
    found["energy_over_free"] = unit[ENERGY] / free_energy(gas)
    if ground.trap:
        found["energy_over_omega"] = unit[ENERGY] * sum(ground.systems[-1]) / scale
    elif ground.systems and (free := _free_in_place(gas)):
        found["energy_over_free_in_box"] = unit[ENERGY] / free
    elif not (ground.systems or ground.effective_range):
        # N·μ = E + PV.
        found["mu_over_e_fermi"] = unit[ENERGY] + gas.pressure(unit[ENERGY], unit[CONTACT])
    found["reduced_contact"] = unit[CONTACT] / 2 ** (2 - dim / 2)
    return found | ({"condensate_fraction": unit[CONDENSATE]} if has_condensate(gas) else {})
