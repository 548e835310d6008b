"""How many ranks share the spectra of one field, and what is refused before they start."""

from collections.abc import Iterable, Iterator
from typing import Any

from hpcfermi.engines.petsc.blueprint import PetscBlueprint
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.library import grid, slepc
from hpcfermi.engines.petsc.trial import require_layout, require_lu
from hpcfermi.machine.resources import format_bytes, limit_threads, node_memory, require_memory
from hpcfermi.machine.world import say
from hpcfermi.model.ground_state import require_trace
from hpcfermi.model.job import Job
from hpcfermi.spectra.eigensolver import require_eigensolver
from hpcfermi.spectra.relations import Spectra
from hpcfermi.spectra.spectrum import compute_spectra, needs_dense
from hpcfermi.support.arrays import COMPLEX_BYTES, Array
from hpcfermi.support.errors import InputError

# M, S, M⁻¹S and LAPACK's copies, all complex.
_DENSE_BYTES_PER_ENTRY = 5 * 16
# Above this τ|ε| the eigenvalues can be too ill-conditioned for double precision.
_COARSE_STEP = 2.5


def spectrum_bytes(job: Job, ranks: int) -> float:
    """A rank's memory: four matrices a slice, a small LU for each shift, and the search space."""
    engine = PetscBlueprint(job, ranks)
    vectors = COMPLEX_BYTES * 1000 * job.theory.dimension / ranks
    return engine.bytes_with(4 * job.time.slices + 3 * engine.tight_blocks**2 + 8) + vectors


def spectrum_engine(job: Job, group: Any) -> PetscEngine:
    """The engine of a group of ranks, whichever one the job samples with. Collective."""
    return PetscEngine(job.theory, group, job.run)


def _require_room(comm: Any, job: Job, count: int | None, ranks: int) -> None:
    """Refuse groups of so many ranks if each cannot hold a field's matrices. Collective."""
    rank_bytes, cure = spectrum_bytes(job, ranks), "launch it on more nodes"
    if needs_dense(job.theory.dimension, count):
        dense_bytes = _DENSE_BYTES_PER_ENTRY * job.theory.dimension**2
        if dense_bytes > comm.bcast(node_memory()):
            raise InputError(
                f"--count: so many eigenvalues take {format_bytes(dense_bytes)} of memory on one "
                "rank; ask for fewer"
            )
        if ranks < comm.size:
            # The first rank of every group takes that much.
            rank_bytes += dense_bytes / ranks
    require_memory(comm, job, rank_bytes, "raise --ranks-per-field" if ranks < comm.size else cure)
    blocks = PetscBlueprint(job).tight_blocks
    if refusal := grid(ranks).refusal(job.theory.modes, blocks, "launch it on {} ranks"):
        raise InputError(f"{job.geometry.size_keys}: {refusal}")


def require_spectra(comm: Any, job: Job, count: int | None, ranks: int) -> None:
    """Refuse what groups of so many of these ranks cannot compute, or warn of it. Collective."""
    require_trace(job, "fermion matrices with eigenvalues")
    slepc()
    if count is not None and count > job.theory.dimension:
        raise InputError(
            f"--count: the matrix has only {job.theory.dimension} rows; use --count all"
        )
    _require_room(comm, job, count, ranks)
    require_lu(ranks)
    require_layout(ranks)
    if count is not None and not needs_dense(job.theory.dimension, count):
        require_eigensolver(count)
    if (step := job.time_step * job.theory.largest_energy) > _COARSE_STEP:
        say(
            f"warning: τ|ε| reaches {step:.2g}, where rounding can spoil the eigenvalues "
            "unnoticed: raise time.slices"
        )


def choose_group(comm: Any, job: Job, count: int | None, fields: int) -> int:
    """The ranks for each field: as few as have room, and more only if they would be idle.

    All of them if no smaller group has room. Collective.
    """
    slepc()
    roomy = []
    for ranks in (ranks for ranks in range(1, comm.size) if comm.size % ranks == 0):
        try:
            _require_room(comm, job, count, ranks)
        except InputError:
            continue
        roomy.append(ranks)
    sizes = [*roomy, comm.size]
    return max((ranks for ranks in sizes if comm.size // ranks >= fields), default=sizes[0])


def field_spectra(
    comm: Any, job: Job, fields: Iterable[Array], count: int | None
) -> Iterator[Spectra]:
    """For each field, the `count` eigenvalues nearest zero, or all for None. Collective."""
    require_spectra(comm, job, count, comm.size)
    with limit_threads(comm):
        engine = spectrum_engine(job, comm)
        for field in fields:
            yield compute_spectra(engine, field, count)
