"""The exact symmetries that a job's fermion matrices have."""

from dataclasses import dataclass

from hpcfermi.job.schema import Job
from hpcfermi.model.modes import Modes


@dataclass(frozen=True)
class Symmetries:
    """Relations that hold for every field."""

    # z ↔ z* within each species.
    conjugate_pairs: bool
    # The down spectrum is the conjugate of the up spectrum.
    conjugate_species: bool
    # z ↔ −z* within each species.
    reflected_pairs: bool
    # det M↓ = det M↑.
    equal_determinants: bool
    # det M↑ det M↓ ≥ 0.
    positive: bool


def find_symmetries(job: Job, modes: Modes) -> Symmetries:
    """The symmetries of the job's own vertex."""
    vertex, geometry = job.ensemble.vertex, job.fermions.geometry
    antipodes, linear = modes.antipodes is not None, job.fermions.dispersion == "linear"
    unitary = job.field.channel == "charge" and job.time.scheme == "split"
    mirrored = modes.mirror is not None and (
        vertex in ("symmetrized", "patch") or geometry == "cubic"
    )
    reflected = unitary and linear and antipodes and vertex == "no-scattering"
    return Symmetries(
        conjugate_pairs=job.field.channel == "spin" and antipodes,
        conjugate_species=mirrored,
        reflected_pairs=reflected,
        equal_determinants=unitary,
        positive=mirrored or reflected or (unitary and linear and geometry == "patches"),
    )


def describe(symmetries: Symmetries) -> list[str]:
    """The symmetries in words."""
    words = {
        "conjugate_pairs": "eigenvalues pair as z, z*, so each determinant is real",
        "conjugate_species": "the down spectrum is the conjugate of the up spectrum",
        "reflected_pairs": "eigenvalues pair as z, −z*",
        "equal_determinants": "the two determinants are equal",
        "positive": "the product of the determinants is never negative",
    }
    return [text for name, text in words.items() if getattr(symmetries, name)]
