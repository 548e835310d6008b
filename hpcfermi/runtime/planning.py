"""What a job will need: sizes, memory, time, and a layout of ranks."""

from typing import Any

from hpcfermi.engines.cost import BASE_BYTES, whole_matrix_bytes
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.model.cautions import cautions
from hpcfermi.model.job import Job
from hpcfermi.model.symmetry import find_symmetries
from hpcfermi.observables.catalogue import observables_of
from hpcfermi.observables.variance import channel_advice
from hpcfermi.runtime.audit import audit_seconds
from hpcfermi.runtime.cost import run_bytes, sweep_flops
from hpcfermi.runtime.index_limits import audit_overflow, chain_fits, require_chain_fits
from hpcfermi.runtime.machine import flop_rate, format_shortfall, memory_refusal
from hpcfermi.sampling.updates import first_update

# The share of the matrix-product rate that a sweep reaches, and Python's time for each slice.
_EFFICIENCY = {"local": 0.85, "petsc": 0.55}
_SECONDS_PER_SLICE = 2e-4
_MAX_RANKS = 1 << 16


def rank_bytes(job: Job, ranks_per_chain: int) -> float:
    """A rank's memory when each group of so many ranks runs one chain."""
    layout: dict[str, Any] = {"ranks_per_chain": ranks_per_chain}
    if ranks_per_chain > 1:
        layout["engine"] = "petsc"
    return BASE_BYTES + run_bytes(job.with_keys("run", layout), 1)


def advise_ranks(job: Job, node_bytes: float, node_cores: int) -> int | None:
    """The fewest ranks per chain that fit with a rank on every core; None if no number does."""
    for ranks in (1 << power for power in range(_MAX_RANKS.bit_length())):
        if rank_bytes(job, ranks) * node_cores <= node_bytes and chain_fits(job, ranks):
            return ranks
    return None


def layout_advice(ranks: int | None, cores: int) -> str:
    """What `advise_ranks` found, in words, for nodes of so many cores."""
    if ranks is None:
        return "run fewer ranks on a node than it has cores, with run.ranks_per_chain above 1"
    if ranks == 1:
        return "run one chain on every core, with run.ranks_per_chain = 1"
    return f"set run.ranks_per_chain = {ranks}, on {-(-ranks // cores)} node(s) of {cores} cores"


def require_fit(job: Job, node_bytes: float, node_cores: int) -> None:
    """Refuse a job of which a rank is too large for a node or for ScaLAPACK; advise a layout."""
    if (needed := rank_bytes(job, job.run.ranks_per_chain)) > node_bytes:
        cure = layout_advice(advise_ranks(job, node_bytes, node_cores), node_cores)
        raise memory_refusal(job, f"a rank {format_shortfall(needed, node_bytes)}", cure)
    require_chain_fits(job)


def plan(job: Job, node_bytes: float, node_cores: int) -> dict[str, Any]:
    """The content of `hpcfermi check`, for nodes of the given size and cores like this one."""
    update, ranks = first_update(job), job.run.ranks_per_chain
    rate = flop_rate() * ranks * _EFFICIENCY[job.engine]
    seconds = sweep_flops(job) / rate + _SECONDS_PER_SLICE * update.sweep_steps(job)
    all_ranks = ranks * (job.run.chains or 1)
    overflow = job.run.audit and audit_overflow(job, Grid(all_ranks))
    return {
        "modes": job.modes,
        "dimension": job.dimension,
        "field_shape": list(job.field_shape),
        "time_step": job.time_step,
        "on_site_coupling": job.on_site_coupling,
        "symmetries": [symmetry.in_words for symmetry in find_symmetries(job)],
        "geometry": job.fermions.geometry,
        "observables": [observable.name for observable in observables_of(job)],
        "cheaper_channel": channel_advice(job),
        "engine": job.engine,
        "update": update.name,
        "bytes_per_rank": round(rank_bytes(job, ranks)),
        "audit_bytes": round(whole_matrix_bytes(job, 1)),
        "audit_seconds": audit_seconds(job, all_ranks),
        "seconds_per_sweep": seconds,
        "seconds_per_chain": seconds * (job.run.thermalize + job.run.sweeps),
        "advised_ranks_per_chain": advise_ranks(job, node_bytes, node_cores),
        "warnings": cautions(job)
        + ([f"the audit will be skipped: {overflow}"] if overflow else []),
        "job": job.tables(),
    }
