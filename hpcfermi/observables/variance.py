"""Which estimators a theory uses, among those with the same mean. The theory alone decides.

Choosing by the measured errors would favour a series that has missed its rare large values.
"""

from dataclasses import replace

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import (
    Symmetry,
    find_symmetries,
    has_mirror,
    has_spin_rotation,
    independent_species,
)
from hpcfermi.theory.theory import Theory

# The free gas's Σ f(1 − f) below which a chain may stay in one sector of N↑ − N↓.
_FULL_MULTIPLET = 0.2


def measures_spin_across_the_field(theory: Theory) -> bool:
    """Whether ⟨(N↑ − N↓)²⟩ is taken from the x component of the spin, in place of z.

    With spin rotation the two are equal. A real field along z makes
    that component noisy, and leaves x quiet. Both have simple poles where a determinant vanishes.
    But in a narrow band the two determinants vanish together, which gives x a double pole; and in a
    full multiplet x would hide that a chain is stuck.
    """
    along_z = theory.interaction.channel == "spin" and not theory.attractive
    both = independent_species(find_symmetries(theory)) == 2
    gas = not theory.gas.narrow_band and theory.surface.thermal_weight > _FULL_MULTIPLET
    return along_z and both and gas and has_spin_rotation(theory)


def adds_mirror_image(theory: Theory) -> bool:
    """Whether estimators are averaged with their image under the exchange of particles and holes.

    That is a symmetry of the half-filled band. In the spin channel each field has it already.
    """
    alike = Symmetry.EQUAL_DETERMINANTS in find_symmetries(theory)
    possible = theory.structure.has_antipodes and theory.structure.mirror_modes is not None
    # The image takes whole matrices, which would be most of a ground state's cost.
    possible = possible and not theory.is_ground_state
    return alike and theory.basis.orthonormal_sites and has_mirror(theory) and possible


def orbit_mean(values: Array, orbits: Array | None) -> Array:
    """Each entry of the last axis, replaced by the mean of those with its label in `orbits`."""
    if orbits is None:
        return values
    sizes, order = np.bincount(orbits), np.argsort(orbits, kind="stable")
    sums = np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1)
    return (sums / sizes)[..., orbits]


def channel_advice(theory: Theory) -> str | None:
    """Which channel is cheaper for what, if both give the same physics with no sign problem."""
    others = [
        replace(theory, interaction=replace(theory.interaction, channel=name))
        for name in ("spin", "charge")
    ]
    free_of_signs = not theory.is_ground_state and all(
        Symmetry.POSITIVE in find_symmetries(other) for other in others
    )
    same = theory.basis.site_rank == 1
    if not (free_of_signs and same and theory.time.scheme == "split" and theory.on_site_coupling):
        return None
    # A response is noisy in the channel whose field couples to it.
    if theory.attractive:
        return "charge for every observable; spin rivals it only for the compressibility"
    return "spin for compressibility and double_occupancy, charge for spin_susceptibility"
