"""The exact relations that a theory's fermion matrices obey on every field, and when each holds.

This is their only list. Engines save work by them, `check` names them, `spectrum` and the audit
test them, and the report draws them.
"""

import enum
from typing import NamedTuple

from hpcfermi.theory.theory import Theory

# Eigenvalues this close count as partners.
PAIRING_TOLERANCE = 1e-7


class _Relation(NamedTuple):
    formula: str
    in_words: str
    # If eigenvalues pair up: the partner of z is partner_sign·z*, in the same species or the other.
    partner_sign: int | None = None
    across_species: bool = False


class Symmetry(_Relation, enum.Enum):
    """A relation between the eigenvalues z, or the determinants, of the two species."""

    CONJUGATE_PAIRS = (
        "z ↔ z* within each species",
        "eigenvalues pair as z, z*, so each determinant is real",
        1,
    )
    CONJUGATE_SPECIES = (
        "spectrum ↓ = conjugate of spectrum ↑",
        "the down spectrum is the conjugate of the up spectrum",
        1,
        True,
    )
    REFLECTED_PAIRS = "z ↔ −z* within each species", "eigenvalues pair as z, −z*", -1
    EQUAL_DETERMINANTS = "det M↓ = det M↑", "the two determinants are equal"
    POSITIVE = "det M↑ det M↓ ≥ 0", "the product of the determinants is never negative"

    @property
    def key(self) -> str:
        """Its name in JSON."""
        return self.name.lower()


def equal_spins(theory: Theory) -> bool:
    """Whether nothing tells the spins apart: neither their energies nor their fixed numbers."""
    return (
        theory.structure.equal_spins
        and len(set(theory.ensemble.orbitals or theory.particles or ())) < 2
    )


def has_mirror(theory: Theory) -> bool:
    """Whether particles of one spin and holes of the other have equal energies and numbers."""
    half_filled = sum(theory.numbers or [theory.modes]) == theory.modes
    return theory.structure.has_mirror and half_filled and not theory.ensemble.orbitals


def find_symmetries(theory: Theory) -> tuple[Symmetry, ...]:
    """The relations that hold for the theory's own vertex."""
    if not theory.uses_symmetries:
        return ()
    structure = theory.structure
    # Both species then move in the same field, once the holes are written as particles.
    alike = (
        theory.interaction.channel == "charge"
        and theory.time.scheme == "split"
        and equal_spins(theory)
    )
    linear = alike and structure.has_reflection
    # An attraction gives the holes the opposite field, and a shift is not mirrored with the modes.
    mirrored = has_mirror(theory) and not theory.attractive and not theory.interaction.shift
    # Time reversal then makes one determinant the conjugate of the other.
    paired = (
        theory.attractive
        and structure.has_antipodes
        and equal_spins(theory)
        and not theory.interaction.shift
    )
    real = structure.has_antipodes and not isinstance(theory.factor, complex)
    holds = {
        Symmetry.CONJUGATE_PAIRS: real,
        Symmetry.CONJUGATE_SPECIES: mirrored,
        Symmetry.REFLECTED_PAIRS: linear,
        Symmetry.EQUAL_DETERMINANTS: alike,
        Symmetry.POSITIVE: mirrored or linear or paired,
    }
    return tuple(symmetry for symmetry in Symmetry if holds[symmetry])


def independent_species(symmetries: tuple[Symmetry, ...]) -> int:
    """How many determinants must be computed: 1 if a symmetry gives the other."""
    return 1 if {Symmetry.EQUAL_DETERMINANTS, Symmetry.CONJUGATE_SPECIES} & {*symmetries} else 2


def has_gentle_slices(theory: Theory) -> bool:
    """Whether a slice is a diagonal K times a real free step, and both keep digits when inverted.

    A Gaussian field can bring K to 0 or to a pole.
    """
    ising_split = theory.interaction.distribution == "ising" and theory.time.scheme == "split"
    gentle = theory.time_step * (theory.largest_energy + abs(theory.on_site_coupling)) < 4
    # The species must share K, which an attraction with unequal spins does not allow.
    shared = not theory.attractive or independent_species(find_symmetries(theory)) == 1
    real = theory.basis.orthonormal_sites and theory.structure.has_antipodes
    return real and ising_split and gentle and shared


def is_even(theory: Theory) -> bool:
    """Whether σ and −σ have the same weight W, so that a chain may reverse its field untested."""
    if theory.is_ground_state:
        # The trial state need not have the symmetry.
        return False
    structure, imaginary = theory.structure, bool(theory.factor.imag)
    # With `split`, holes in σ move as particles do in −σ. In the spin channel two equal species
    # then trade determinants, and with a mirror each keeps its own.
    mirrored = structure.has_mirror and not imaginary
    alike = theory.time.scheme == "split" and structure.equal_spins
    trading = alike and (theory.interaction.channel == "spin" or mirrored)
    # Reversing all momenta conjugates the matrices. That undoes the sign of an imaginary field,
    # and of a shift, which the trade would reverse along with σ.
    if imaginary:
        return structure.has_antipodes or (trading and not theory.interaction.shift)
    return trading and (structure.has_antipodes or not theory.interaction.shift)


def has_spin_rotation(theory: Theory) -> bool:
    """Whether averages are the same along every axis of spin, at any time step."""
    return (
        theory.time.scheme == "split"
        and theory.structure.equal_spins
        and theory.basis.site_rank == 1
    )
