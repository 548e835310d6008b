"""What a job at T = 0 needs, and how long it is projected by default."""

import math

import numpy as np

from hpcfermi.job.other_names import FEWEST_GROUND_SLICES
from hpcfermi.model.geometries import geometries
from hpcfermi.model.job import Job
from hpcfermi.model.potential import has_range
from hpcfermi.support.errors import InputError
from hpcfermi.theory.projection import GAPS, GAPS_WITH_SIGNS, slowest_energy

_COLD = "time.temperature: 0 is the ground state"
# Pairs build up more slowly than sound crosses the box: by this factor, in the unitary gas.
_PAIRING = 0.45


def check_ground_keys(job: Job) -> None:
    """Refuse keys that do not go with the job's temperature."""
    if job.time.temperature:
        if job["ensemble.orbitals"]:
            raise InputError("ensemble.orbitals: goes with time.temperature = 0; remove the key")
        return
    # The geometry itself is not yet built, since it would ask for a density first.
    keys = geometries()[job.fermions.geometry].keys
    if "ensemble.particles" not in keys or job["fermions.cutoff"] or has_range(job):
        raise InputError(
            f"{_COLD}, which needs a Hubbard lattice, or the full gas with fermions.sites and a "
            "contact; for this job give a temperature above 0"
        )
    if job["ensemble.particles"] is None:
        raise InputError(f"{_COLD} of so many particles; add ensemble.particles = [up, down]")


def check_projection(job: Job) -> None:
    """The same for a job that is otherwise resolved."""
    if job.time.temperature:
        return
    if job.time.slices < FEWEST_GROUND_SLICES:
        raise InputError(
            f"time.slices: a projection needs at least {FEWEST_GROUND_SLICES}, to be measured away "
            "from its ends; raise it, or time.projection"
        )
    spins = zip(job["ensemble.orbitals"] or (), job.theory.particles or (), strict=False)
    for levels, count in spins:
        if not len({*levels}) == len(levels) == count or max(levels, default=0) >= job.theory.modes:
            raise InputError(
                f"ensemble.orbitals: {list(levels)!r:.60} must be {count} different levels, one "
                f"for each particle of that spin, from 0 to {job.theory.modes - 1}"
            )


def _repels(job: Job) -> bool:
    """As far as that is known before a time step has matched the coupling."""
    length = job["field.scattering_length"]
    if isinstance(length, float) and job.geometry.dim == 1:
        return length < 0
    return (job.field.coupling or job.field.contact_coupling or 0.0) > 0


def _keeps_its_sign(job: Job) -> bool:
    """An attraction of equal spins does, and a half-filled repulsion may."""
    up, down = job.geometry.particles or (0, 0)
    alike = up + down == job.geometry.mode_count if _repels(job) else up == down
    return alike and job["fermions.mass_ratio"] in (None, 1)


def least_excitation(job: Job) -> float:
    """A rough guess at the lowest excitation energy that the trial state holds."""
    geometry = job.geometry
    spins = list(zip(geometry.bare_operators, geometry.particles or (), strict=True))
    energy = min(slowest_energy(own.bare_levels, count, geometry.dim) for own, count in spins)
    # The gas has its U only once it has a time step, and its pairs are quick.
    coupling = abs(job.field.coupling or 0.0) if job["fermions.spacing"] is None else 0.0
    width = max(np.ptp(own.bare_levels) for own, _ in spins)
    if energy == math.inf:
        # Nothing can move, so any length will do.
        return float(max(coupling, width) or 1)
    if _keeps_its_sign(job) and not _repels(job) and spins[0][1] > 1:
        energy *= _PAIRING
    # On a lattice, moments and pairs move by an exchange of the order of t²/U.
    return energy / max(2 * coupling / width, 1)


def default_projection(job: Job) -> float:
    """For a job whose keys are not yet resolved."""
    # This makes the geometry's refusals. A coupling could not yet be matched, for want of a step.
    free = dict.fromkeys(("contact_coupling", "scattering_length", "matching")) | {"coupling": 0.0}
    job.with_keys(
        "field", {key: free[key] for key in free if key in vars(job.field)}
    ).geometry.resolve()
    gaps = GAPS if _keeps_its_sign(job) else GAPS_WITH_SIGNS
    return float(f"{gaps / least_excitation(job):.2g}")


def require_trace(job: Job, what: str) -> None:
    """Refuse what belongs to the fermion matrices of a finite temperature."""
    if not job.time.temperature:
        raise InputError(f"{_COLD}, which has no {what}; give a temperature above 0")
