"""Estimates of memory and work, from the job alone."""

import math

from hpcfermi.engines.products import GROWTH_LIMIT
from hpcfermi.job.schema import Job
from hpcfermi.model.scheme import suits_position_space

# Python, the libraries and their buffers.
BASE_BYTES = 200e6
_COMPLEX = 16


def _has_real_basis(job: Job) -> bool:
    return job.engine == "local" and (job.fermions.n_directions or 0) % 2 == 0


def _is_real(job: Job) -> bool:
    return _has_real_basis(job) and job.field.channel == "spin"


def _species(job: Job) -> int:
    return 1 if job.field.channel == "charge" and job.time.scheme == "split" else 2


def block_count(job: Job) -> int:
    """Roughly how many blocks the slices are multiplied into."""
    slices = job.time.slices
    if job.engine == "petsc" and job.run.slices_per_block:
        return math.ceil(slices / job.run.slices_per_block)
    growth = (job.largest_energy + job.on_site_coupling / 2) / job.time.temperature
    return min(max(math.ceil(growth / math.log(GROWTH_LIMIT)), 1), slices)


def _vertex_bytes(job: Job, ranks: int) -> float:
    terms = 2 if job.ensemble.vertex == "symmetrized" else 1
    if job.field.window == "exact":
        return (terms + 2) * _COMPLEX * job.modes * math.prod(job.lattice)
    return 8 * terms * (1 + _has_real_basis(job)) * job.modes**2 / ranks


def _field_bytes(job: Job) -> float:
    return 100 * math.prod(job.field_shape)


def whole_matrix_bytes(job: Job, ranks: int) -> float:
    """A rank's memory for the LU of the whole matrix: two copies, and the blocks they come from."""
    entries = 2 * job.dimension**2 + 3 * job.time.slices * job.modes**2
    return _COMPLEX * entries / ranks + _vertex_bytes(job, ranks) + _field_bytes(job)


def determinant_bytes(job: Job, ranks: int) -> float:
    """A rank's memory for one pair of determinants."""
    blocks = block_count(job)
    matrices = 8 + _species(job) * blocks
    if job.engine == "petsc":
        matrices += 4 + 2 * blocks + 2 * blocks**2
    entry = 8 if _is_real(job) else _COMPLEX
    return matrices * entry * job.modes**2 / ranks + _vertex_bytes(job, ranks) + _field_bytes(job)


def spectrum_bytes(job: Job, ranks: int) -> float:
    """A rank's memory for the eigenvalues nearest zero: four matrices a slice, and a small LU."""
    blocks = min(2 * block_count(job), job.time.slices)
    entries = (4 * job.time.slices + 2 * blocks**2 + 8) * job.modes**2 + 1000 * job.dimension
    return _COMPLEX * entries / ranks + _vertex_bytes(job, ranks) + _field_bytes(job)


def run_bytes(job: Job, chains_per_group: int) -> float:
    """A rank's memory while it samples and measures."""
    ranks, slices, update = job.run.ranks_per_chain, job.time.slices, job.run.update
    square = (8 if _is_real(job) else _COMPLEX) * job.modes**2 / ranks
    total = determinant_bytes(job, ranks)
    if job.ensemble.vertex != "full":
        total += _vertex_bytes(job, ranks)
    stacks = 2 * _species(job) * slices * square
    if update == "single":
        total += whole_matrix_bytes(job, ranks)
    elif update != "global" or job.run.measure == "all":
        total += stacks + 8 * square
    if job.low_rank_sites and (update in ("auto", "site") or job.run.measure == "all"):
        total += 4 * _COMPLEX * job.modes * math.prod(job.lattice)
    if job.run.measure != "phase":
        total += 6 * _COMPLEX * job.modes**2 / ranks
    if job.run.measure == "all":
        total += 14 * _COMPLEX * job.modes**2
    return total + chains_per_group * (_species(job) * square + 16 * math.prod(job.field_shape))


def whole_matrix_flops(job: Job) -> float:
    """Two complex LUs of the whole matrix."""
    return 2 * 8 / 3 * job.dimension**3


def sweep_flops(job: Job, update: str) -> float:
    """The work in a measured sweep, if every proposal covers as many sites as it can."""
    slices, species = job.time.slices, _species(job)
    if update == "single":
        return math.prod(job.field_shape) * whole_matrix_flops(job)
    # Counted in n×n matrix products.
    sites_per_mode = math.prod(job.lattice) / job.modes
    per_slice = 1.5 * (job.time.scheme == "split") + sites_per_mode * (job.field.window == "exact")
    blocks = block_count(job)
    determinant = slices * (per_slice + species) + species * 3 * (blocks - 1)
    if job.engine == "petsc":
        determinant += species * blocks**3 / 3
    visits = slices * (2 * per_slice + species * (7 if blocks == 1 else 15))
    products = {"global": determinant, "segment": 2 * determinant}.get(update, visits)
    if update == "site" and suits_position_space(job):
        # Carrying G through a slice, the sites, and two passes of products.
        products = slices * species * 5 + 12 * species * blocks
    elif update == "site":
        products += slices * species * 2 * sites_per_mode
    if job.ensemble.vertex != "full":
        products += determinant
    if job.run.measure == "all":
        products += slices * species * 30
    return products * 2 * job.modes**3 * (1 if _is_real(job) else 4)
