"""The exact relations that a job's fermion matrices obey on every field, and when each holds.

This is their only list. Engines save work by them, `check` names them, `spectrum` and the audit
test them, and the report draws them.
"""

import enum
from typing import NamedTuple

from hpcfermi.model.job import Job
from hpcfermi.model.scheme import field_factor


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


def find_symmetries(job: Job) -> tuple[Symmetry, ...]:
    """The relations that hold for the job's own vertex."""
    geometry = job.geometry
    # Both species then move in the same field, once the holes are written as particles.
    alike = job.field.channel == "charge" and job.time.scheme == "split"
    linear = alike and geometry.has_linear_sectors
    # An attraction gives the holes the opposite field, and a shift is not mirrored with the modes.
    mirrored = geometry.has_mirror and not job.attractive and not job.shift
    # Time reversal then makes one determinant the conjugate of the other.
    paired = job.attractive and geometry.has_antipodes and not job.shift
    real = geometry.has_antipodes and not isinstance(field_factor(job), complex)
    holds = {
        Symmetry.CONJUGATE_PAIRS: real,
        Symmetry.CONJUGATE_SPECIES: mirrored,
        Symmetry.REFLECTED_PAIRS: linear and job.ensemble.vertex == "no-scattering",
        Symmetry.EQUAL_DETERMINANTS: alike,
        Symmetry.POSITIVE: mirrored or linear or paired,
    }
    return tuple(symmetry for symmetry in Symmetry if holds[symmetry])


def independent_species(symmetries: tuple[Symmetry, ...]) -> int:
    """How many determinants must be computed: 1 if a symmetry gives the other."""
    return 1 if {Symmetry.EQUAL_DETERMINANTS, Symmetry.CONJUGATE_SPECIES} & {*symmetries} else 2
