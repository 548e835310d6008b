"""Everything that a job fixes about its fermion matrices, short of the n×n tables."""

from dataclasses import dataclass, replace

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.job.schema import Job
from hpcfermi.model.modes import Modes, build_modes
from hpcfermi.model.scheme import Stencil, build_stencil, field_strength
from hpcfermi.model.symmetry import Symmetries, find_symmetries


@dataclass(frozen=True)
class Theory:
    """The two species share one Y.

    In both channels Y↓ is the complex conjugate of Y↑, and D and S are real. So M↓ is the
    conjugate of the matrix built from Y↑ and the second stencil, and that is what engines build.
    """

    job: Job
    modes: Modes
    stencils: tuple[Stencil, Stencil]
    strength: complex
    symmetries: Symmetries

    def without_symmetries(self) -> "Theory":
        """The same matrices, for an engine that is to compute both species in full."""
        return replace(self, symmetries=Symmetries(False, False, False, False, False))


def build_theory(job: Job) -> Theory:
    """The theory of the job's own vertex."""
    modes = build_modes(job)
    stencils = build_stencil(job, modes.energies), build_stencil(job, -modes.energies)
    return Theory(job, modes, stencils, field_strength(job), find_symmetries(job, modes))


def checked_field(job: Job, field: Array, name: str = "field") -> Array:
    """The field as floats, or an InputError that says what is wrong with it."""
    field = np.asarray(field)
    if field.shape != job.field_shape:
        raise InputError(f"{name}: has shape {field.shape}, but the job needs {job.field_shape}")
    if field.dtype.kind not in "if":
        raise InputError(f"{name}: holds {field.dtype}; it must hold signed integers or floats")
    if not np.isfinite(field).all():
        raise InputError(f"{name}: holds NaN or infinity; every value must be finite")
    if np.abs(field).max() > 1e6:
        raise InputError(f"{name}: holds values beyond 10⁶, but a field is of order 1")
    return field.astype(float)
