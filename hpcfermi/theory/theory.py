"""Everything that a job fixes about its fermion matrices, short of the n×n tables."""

from dataclasses import dataclass, replace

from hpcfermi.model.job import Job
from hpcfermi.theory.modes import Modes
from hpcfermi.theory.scheme import Stencil, build_stencil, field_factor
from hpcfermi.theory.structure import Structure
from hpcfermi.theory.symmetry import Symmetry, find_symmetries


@dataclass(frozen=True)
class Theory:
    """The ingredients of the two fermion matrices M = D + Y·S, with Y = factor·Σ.

    The down species is written as holes. In both channels Y↓ is the complex conjugate of Y↑, or
    minus that for an attraction. So engines build a "second" matrix, the conjugate of M↓, which
    has the Y of the up species and the second of the stencils.
    """

    job: Job
    modes: Modes
    structure: Structure
    stencils: tuple[Stencil, Stencil]
    factor: complex
    symmetries: tuple[Symmetry, ...]

    @property
    def equal_determinants(self) -> bool:
        """Whether the two species have the same determinant and Green function on every field."""
        return Symmetry.EQUAL_DETERMINANTS in self.symmetries

    def without_symmetries(self) -> "Theory":
        """The same matrices, for an engine that is to compute both species in full."""
        return replace(self, symmetries=())


def build_theory(job: Job) -> Theory:
    """The theory of the job's own vertex."""
    modes, factor, sign = job.geometry.modes, field_factor(job), -1 if job.attractive else 1
    # The shift adds is to Σ, which is −is in the conjugate of M↓.
    offset = 1j * job.shift * factor
    offset = offset if offset.imag else offset.real
    up = build_stencil(job, modes.spin_energies[0], 1, offset)
    second = build_stencil(job, -modes.spin_energies[1], sign, -sign * offset)
    return Theory(job, modes, job.structure, (up, second), factor, find_symmetries(job))
