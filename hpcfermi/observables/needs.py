"""What an observable may need of a theory. Without it, the observable is left out by name."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hpcfermi.fields.fixed_numbers import holds_added_particles
from hpcfermi.theory.symmetry import equal_spins
from hpcfermi.theory.theory import Theory


class Need(NamedTuple):
    """Its words follow "needs", and its test."""

    what: str
    holds: Callable[[Theory], object]


Needs: TypeAlias = tuple[Need, ...]


def need(what: str, holds: Callable[[Theory], object]) -> Needs:
    """One need. Join several with +."""
    return (Need(what, holds),)


def _is_rectangle(theory: Theory) -> bool:
    vectors = theory.box.vectors
    return (
        theory.dim > 1
        and min(theory.box.cells) > 1
        and np.array_equal(vectors, np.diag(vectors.diagonal()))
    )


PHYSICAL = need(
    "the modes of a real box, which a polar lattice lacks", lambda t: t.basis.is_physical
)
DENSITIES = need("the full vertex", lambda t: t.measured.basis.couples_density)
OPEN_NUMBERS = need("numbers of particles that are not fixed", lambda t: not t.particles)
WARM = need("a temperature above 0", lambda t: not t.is_ground_state)
ADDED_PARTICLES = need("a fermions.mu near the gas's own", holds_added_particles)
UNEQUAL_SPINS = need("unequal spins", lambda t: not equal_spins(t))
EQUAL_SPINS = need("equal spins", equal_spins)
EQUAL_MASSES = need("equal masses", lambda t: len({*(t.gas.masses or ())}) < 2)

WHOLE_ZONE = need("all the modes of a lattice", lambda t: t.basis.fills_zone)
CONTACT = need("a contact interaction", lambda t: t.basis.site_rank == 1)
SHELL = need("a shell", lambda t: not t.basis.fills_zone)
PLAIN_COUPLING = need(
    "a coupling that is not matched at the time step", lambda t: not t.interaction.step_match
)

GAS = need('the gas, "cartesian"', lambda t: t.gas.continuum)
FULL_GAS = need("the full gas", lambda t: t.gas.continuum and t.gas.continuum.is_full)
PLANE_OR_SPACE = need("two or three dimensions", lambda t: t.dim > 1)
KINETIC_STRESS = need(
    "a contact interaction, since a force with a range adds to the stress",
    lambda t: not t.basis.potential,
)
NO_GAS = need("a lattice, since a gas conserves its current", lambda t: not t.gas.continuum)
HUBBARD = need("a Hubbard lattice", lambda t: t.gas.narrow_band)
TRAP = need("a trap", lambda t: t.gas.trap is not None)
LIQUID = need(
    "a cold repulsive gas of equal spins, at fixed μ",
    lambda t: t.gas.continuum and t.surface.liquid_level is not None,
)
MASS = need("one mass for each spin, as on a square or cubic lattice", lambda t: t.gas.masses)

DIAGONAL = need("one-body terms that are diagonal in the modes", lambda t: t.is_diagonal)
UNIFORM = need("a uniform system", lambda t: t.structure.is_uniform)
PERIODIC = need("no open axis", lambda t: not t.box.open_axes)
ONE_SITE = need("one site in the cell", lambda t: t.box.per_cell == 1)
RECTANGLE = need("a rectangular box in two or three dimensions", _is_rectangle)
EVERY_K = need('run.wave_vectors = "all"', lambda t: t.wave_vectors == t.box.cells)
PAIRS = need("the opposite of each momentum", lambda t: t.basis.antipodes is not None)
PAIRS_BY_K = need(
    "one site in the cell, or the symmetry of time reversal",
    lambda t: t.box.per_cell == 1 or t.structure.has_antipodes,
)


def pair_form(name: str) -> Needs:
    """That the lattice has bonds for pairs of this form."""
    return need(
        f'the bonds of "hubbard" for {name.replace("_", " ")} pairs', lambda t: name in t.pair_forms
    )
