"""The exact relations that a job's fermion matrices obey on every field, and when each holds.

This is their only list. Engines save work by them, `check` names them, `spectrum` and the audit
test them, and the report draws them.
"""

import enum
from typing import NamedTuple

from hpcfermi.model.job import Job
from hpcfermi.theory.scheme import field_factor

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


def equal_spins(job: Job) -> bool:
    """Whether nothing tells the spins apart: neither their energies nor their fixed numbers."""
    return job.structure.equal_spins and len(set(job.particles or ())) < 2


def has_mirror(job: Job) -> bool:
    """Whether particles of one spin and holes of the other have equal energies and numbers."""
    return job.structure.mirror is not None and sum(job.numbers or [job.modes]) == job.modes


def find_symmetries(job: Job) -> tuple[Symmetry, ...]:
    """The relations that hold for the job's own vertex."""
    structure = job.structure
    # Both species then move in the same field, once the holes are written as particles.
    alike = job.field.channel == "charge" and job.time.scheme == "split" and equal_spins(job)
    linear = alike and structure.has_linear_wedges
    # An attraction gives the holes the opposite field, and a shift is not mirrored with the modes.
    mirrored = has_mirror(job) and not job.attractive and not job.shift
    # Time reversal then makes one determinant the conjugate of the other.
    paired = job.attractive and structure.has_antipodes and equal_spins(job) and not job.shift
    real = structure.has_antipodes and not isinstance(field_factor(job), complex)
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


def is_even(job: Job) -> bool:
    """Whether σ and −σ have the same weight W, so that a chain may reverse its field untested."""
    structure, imaginary = job.structure, bool(field_factor(job).imag)
    # With `split`, holes in σ move as particles do in −σ. In the spin channel two equal species
    # then trade determinants, and with a mirror each keeps its own.
    mirrored = structure.mirror is not None and not imaginary
    alike = job.time.scheme == "split" and structure.equal_spins
    trading = alike and (job.field.channel == "spin" or mirrored)
    # Reversing all momenta conjugates the matrices. That undoes the sign of an imaginary field,
    # and of a shift, which the trade would reverse along with σ.
    if imaginary:
        return structure.has_antipodes or (trading and not job.shift)
    return trading and (structure.has_antipodes or not job.shift)


def has_spin_rotation(job: Job) -> bool:
    """Whether averages are the same along every axis of spin, at any time step."""
    return job.time.scheme == "split" and job.structure.equal_spins and job.structure.site_rank == 1
