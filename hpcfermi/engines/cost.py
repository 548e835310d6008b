"""Estimates of an engine's memory and work, from the job alone.

Memory is in bytes a rank, when so many `ranks` share the rows of each matrix.
"""

import math

from hpcfermi.engines.engine import uses_real_basis
from hpcfermi.engines.products import GROWTH_LIMIT
from hpcfermi.model.job import Job
from hpcfermi.model.scheme import field_factor
from hpcfermi.model.symmetry import find_symmetries, independent_species

# The most that is resident with no matrix to speak of: Python, the libraries, the compiler of the
# inner loops, and the first rank's error analysis. SLURM may count all of it for each rank.
BASE_BYTES = 430e6
COMPLEX_BYTES = 16


def species(job: Job) -> int:
    """How many of the two determinants the engine computes."""
    return independent_species(find_symmetries(job))


def _is_real(job: Job) -> bool:
    return uses_real_basis(job) and not isinstance(field_factor(job), complex)


def matrix_bytes(job: Job, ranks: int) -> float:
    """One of the engine's n×n matrices."""
    return (8 if _is_real(job) else COMPLEX_BYTES) * job.modes**2 / ranks


def product_flops(job: Job) -> float:
    """The work in one product of two such matrices."""
    return 2 * job.modes**3 * (1 if _is_real(job) else 4)


def stable_product_count(job: Job) -> int:
    """Roughly how many plain products the slices are multiplied into."""
    slices = job.time.slices
    if job.engine == "petsc" and job.run.slices_per_block:
        return math.ceil(slices / job.run.slices_per_block)
    growth = (job.geometry.largest_energy + abs(job.on_site_coupling) / 2) / job.time.temperature
    return min(max(math.ceil(growth / math.log(GROWTH_LIMIT)), 1), slices)


def vertex_bytes(job: Job, ranks: int) -> float:
    """The index tables or the plane waves of the vertex."""
    terms = 2 if job.ensemble.vertex == "symmetrized" else 1
    if job.geometry.window == "exact":
        # A rank's own plane waves, two temporary arrays like them, and a panel of the others'.
        return COMPLEX_BYTES * job.sites * ((terms + 3) * job.modes / ranks + 200)
    return 8 * terms * (1 + uses_real_basis(job)) * job.modes**2 / ranks


def site_vector_bytes(job: Job, ranks: int) -> float:
    """The sites' vectors, with the temporary arrays that build them."""
    return 4 * COMPLEX_BYTES * job.sites * (job.modes / ranks + 256)


def all_slices_bytes(job: Job, ranks: int) -> float:
    """Each slice's B and a partial product for each, as a pass through the slices keeps them."""
    return (2 * species(job) * job.time.slices + 8) * matrix_bytes(job, ranks)


def fixed_bytes(job: Job, ranks: int) -> float:
    """The vertex, and the field with its transforms."""
    return vertex_bytes(job, ranks) + 100 * math.prod(job.field_shape)


def whole_matrix_bytes(job: Job, ranks: int) -> float:
    """The LU of the whole matrix: two copies, and the block rows that they come from."""
    entries = 2 * job.dimension**2 + 3 * job.time.slices * job.modes**2
    return COMPLEX_BYTES * entries / ranks + fixed_bytes(job, ranks)


def determinant_bytes(job: Job, ranks: int) -> float:
    """One pair of determinants, by products of slices."""
    count = stable_product_count(job)
    matrices = 8 + species(job) * count
    if job.engine == "petsc":
        matrices += 4 + 2 * count + 2 * count**2
    if job.teams > 1:
        # The products that the halves exchange, and those of the spare slices.
        matrices += 3 * species(job)
    return matrices * matrix_bytes(job, ranks) + fixed_bytes(job, ranks)


def spectrum_block_count(job: Job) -> int:
    """Roughly how many blocks the matrix has whose LU the eigensolver uses."""
    return min(2 * stable_product_count(job), job.time.slices)


def spectrum_bytes(job: Job, ranks: int) -> float:
    """The eigenvalues nearest zero: four matrices a slice, and a small LU for each shift."""
    count = spectrum_block_count(job)
    entries = (4 * job.time.slices + 3 * count**2 + 8) * job.modes**2 + 1000 * job.dimension
    return COMPLEX_BYTES * entries / ranks + fixed_bytes(job, ranks)


def whole_matrix_flops(job: Job) -> float:
    """Two complex LUs of the whole matrix."""
    return 2 * 8 / 3 * job.dimension**3


def _slice_products(job: Job) -> float:
    """Building one slice's B, counted in n×n products."""
    # The `petsc` engine only factors what the `local` one inverts.
    inverse = (1 / 3 if job.engine == "petsc" else 1.5) * (job.time.scheme == "split")
    return inverse + job.sites / job.modes * (job.geometry.window == "exact")


def determinant_products(job: Job) -> float:
    """One pair of determinants, counted in n×n products."""
    count, computed = stable_product_count(job), species(job)
    products = job.time.slices * (_slice_products(job) + computed) + computed * 3 * (count - 1)
    return products + computed * count**3 / 3 * (job.engine == "petsc")


def slice_visit_products(job: Job) -> float:
    """One pass of `visit_slices`, counted in n×n products."""
    joins = 7 if stable_product_count(job) == 1 else 15
    return job.time.slices * (2 * _slice_products(job) + species(job) * joins)
