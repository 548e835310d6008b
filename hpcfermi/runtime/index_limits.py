"""Refusing, before any work, the matrices that are too large for ScaLAPACK on the given ranks."""

from hpcfermi.engines.cost import spectrum_block_count, stable_product_count
from hpcfermi.engines.petsc.grid import Grid, enough_ranks
from hpcfermi.errors import InputError
from hpcfermi.model.job import Job
from hpcfermi.sampling.updates import first_update


def _chain_blocks(job: Job) -> int:
    """The blocks of the largest cyclic matrix that a chain on the `petsc` engine factors."""
    # An update that refuses the real basis does so in order to factor the whole matrix.
    return job.time.slices if first_update(job).complex_only else stable_product_count(job)


def chain_fits(job: Job) -> bool:
    """Whether ScaLAPACK can count the matrices of a chain, if it has to."""
    grid = Grid(job.ranks_per_matrix)
    return job.engine == "local" or not grid.overflow(job.modes, _chain_blocks(job))


def require_chain_fits(job: Job, grid: Grid | None = None) -> None:
    """Refuse a run whose chains overflow. Without a grid, PETSc's default is assumed."""
    if job.engine == "petsc":
        cure = "set run.ranks_per_chain = {0}"
        cure += " and run.ranks_per_matrix = {0}" if job.run.ranks_per_matrix else ""
        grid = grid or Grid(job.ranks_per_matrix)
        _require(job, _chain_blocks(job), grid, cure)


def require_determinant_fits(job: Job, grid: Grid) -> None:
    """Refuse `det` on the `petsc` engine where it would overflow."""
    _require(job, stable_product_count(job), grid, "launch it on {} ranks")


def require_spectrum_fits(job: Job, grid: Grid) -> None:
    """Refuse `spectrum` where it would overflow."""
    _require(job, spectrum_block_count(job), grid, "launch it on {} ranks")


def audit_overflow(job: Job, grid: Grid, blocks: int) -> str | None:
    """Why so many blocks are too large a matrix for these ranks, and how many it takes; or None."""
    return _overflow(job, blocks, grid, "launch the finished run on {} ranks to audit it")


def _overflow(job: Job, blocks: int, grid: Grid, cure: str) -> str | None:
    """What overflows, and the cure with the number of ranks in its braces."""
    if not (overflow := grid.overflow(job.modes, blocks)):
        return None
    return f"{overflow}; {cure.format(enough_ranks(job.modes, blocks, 2 * grid.ranks))}"


def _require(job: Job, blocks: int, grid: Grid, cure: str) -> None:
    if overflow := _overflow(job, blocks, grid, cure):
        raise InputError(f"{job.geometry.size_keys}: {overflow}")
