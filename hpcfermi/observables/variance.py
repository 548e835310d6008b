"""Which estimators a job uses, among those with the same mean. The job alone decides.

Choosing by the measured errors would favour a series that has missed its rare large values.
"""

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job
from hpcfermi.model.symmetry import Symmetry, find_symmetries, independent_species

# The share of a measurement's variance that no number of origins of time removes. In the Hubbard
# model at U = 4 and β = 4, ten origins leave between a third and a fifth of it.
_COMMON_VARIANCE = 0.2
# The free gas's Σ f(1 − f) below which a chain may stay in one sector of N↑ − N↓.
_CLOSED_SHELL = 0.2


def best_origins(sweep: float, setup: float, each: float, most: int) -> int:
    """The number of origins of time that gives the least error² × work.

    A `sweep` has one origin for free. More cost `setup` once, and then `each`.
    """
    counts = np.arange(1, most + 1)
    work = sweep + setup * (counts > 1) + each * (counts - 1)
    return int(counts[np.argmin(work * (_COMMON_VARIANCE + (1 - _COMMON_VARIANCE) / counts))])


def distinct_origins(job: Job) -> int:
    """How many origins of time can tell something new.

    A site of low rank has noise of its own on every slice. Without such sites only the occupations
    of the modes are measured, and those hardly change within a time of 2/|ε|.
    """
    if job.geometry.site_rank:
        return job.time.slices
    changes = job.geometry.largest_energy / (2 * job.time.temperature)
    return min(max(round(changes), 1), job.time.slices)


def measures_spin_across_the_field(job: Job) -> bool:
    """Whether ⟨(N↑ − N↓)²⟩ is taken from the x component of the spin, in place of z.

    Sites of rank one keep spin rotation at any τ, so the two are equal. A real field along z makes
    that component noisy, and leaves x quiet. Both have simple poles where a determinant vanishes.
    But in a narrow band the two determinants vanish together, which gives x a double pole; and in a
    closed shell x would hide that a chain is stuck.
    """
    geometry = job.geometry
    along_z = job.field.channel == "spin" and job.time.scheme == "split" and not job.attractive
    both = independent_species(find_symmetries(job)) == 2
    gas = geometry.site_rank == 1 and not geometry.narrow_band
    return along_z and both and gas and geometry.thermal_weight() > _CLOSED_SHELL


def adds_mirror_image(job: Job) -> bool:
    """Whether estimators are averaged with their image under the exchange of particles and holes.

    That is a symmetry of the half-filled band. In the spin channel each field has it already.
    """
    alike = Symmetry.EQUAL_DETERMINANTS in find_symmetries(job)
    return alike and job.geometry.has_mirror and job.geometry.orthonormal_sites


def orbit_mean(values: Array, orbits: Array | None) -> Array:
    """Each entry of the last axis, replaced by the mean of those with its label in `orbits`."""
    if orbits is None:
        return values
    sizes, order = np.bincount(orbits), np.argsort(orbits, kind="stable")
    sums = np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, axis=-1)
    return (sums / sizes)[..., orbits]


def channel_advice(job: Job) -> str | None:
    """Which channel is cheaper for what, if both give the same physics with no sign problem."""
    others = [job.with_keys("field", {"channel": name}) for name in ("spin", "charge")]
    free_of_signs = all(Symmetry.POSITIVE in find_symmetries(other) for other in others)
    same = job.geometry.site_rank == 1
    if not (free_of_signs and same and job.time.scheme == "split" and job.on_site_coupling):
        return None
    # A response is noisy in the channel whose field couples to it. docs/performance.md has prices.
    if job.attractive:
        return "charge for every observable; spin rivals it only for the compressibility"
    return "spin for compressibility and double_occupancy, charge for spin_susceptibility"
