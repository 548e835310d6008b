"""What a job will need: sizes, memory, time, and a layout of ranks."""

import importlib.util
from typing import Any

from hpcfermi.engines.cost import BASE_BYTES
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.model.cautions import cautions
from hpcfermi.model.job import Job
from hpcfermi.model.symmetry import find_symmetries
from hpcfermi.observables.catalogue import observables_of
from hpcfermi.observables.variance import channel_advice
from hpcfermi.runtime.audit_routes import AuditPlan, Resources, plan_audit
from hpcfermi.runtime.cost import sweep_time
from hpcfermi.runtime.index_limits import require_chain_fits
from hpcfermi.runtime.layouts import (
    MEMORY_HEADROOM,
    Node,
    advice_in_words,
    advise,
    layout_cautions,
    on_nodes,
    rank_bytes,
)
from hpcfermi.runtime.machine import flop_rate, format_shortfall, memory_refusal
from hpcfermi.sampling.updates import first_update


def require_fit(job: Job, node_bytes: float, node_cores: int) -> None:
    """Refuse a job of which a rank is too large for a node or for ScaLAPACK; advise a layout."""
    own = on_nodes(job, node := Node(node_bytes, node_cores))
    if (needed := rank_bytes(own)) > node_bytes:
        shortfall = format_shortfall(needed, node_bytes)
        raise memory_refusal(job, f"a rank {shortfall}", advice_in_words(job, node))
    require_chain_fits(own)


def audit_on_nodes(job: Job, node: Node, ranks: int, rate: float) -> AuditPlan:
    """The audit of a job on so many ranks, each of `rate` flops a second.

    It may take more memory than the sweeps, but not more nodes.
    """
    own = on_nodes(job, node)
    node_ranks = max(min(ranks, node.room(rank_bytes(own))), 1)

    def shortfall(size: float) -> str | None:
        needed = node_ranks * MEMORY_HEADROOM * (BASE_BYTES + size)
        return format_shortfall(needed, node.memory) if needed > node.memory else None

    grid = Grid(ranks) if importlib.util.find_spec("slepc4py") else "it needs PETSc and SLEPc"
    return plan_audit(own, Resources(ranks, node_ranks, rate, grid, shortfall))


def plan(job: Job, node_bytes: float, node_cores: int) -> dict[str, Any]:
    """The content of `hpcfermi check`, for nodes of the given size and cores like this one."""
    node = Node(node_bytes, node_cores)
    own, advice = on_nodes(job, node), advise(job, node)
    rate = flop_rate()
    seconds = sweep_time(own) / rate
    audit = audit_on_nodes(job, node, job.run.ranks_per_chain * (job.run.chains or 1), rate)
    skipped = job.run.audit and not audit.route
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
        "engine": own.engine,
        "ranks_per_matrix": own.ranks_per_matrix,
        "update": first_update(own).name,
        "bytes_per_rank": round(rank_bytes(own)),
        "audit_route": audit.route if job.run.audit else None,
        "audit_bytes": round(audit.total_bytes),
        "audit_seconds": audit.seconds,
        "seconds_per_sweep": seconds,
        "seconds_per_chain": seconds * (job.run.thermalize + job.run.sweeps),
        "advised_ranks_per_chain": advice and advice.job.run.ranks_per_chain,
        "advised_ranks_per_matrix": advice and advice.job.ranks_per_matrix,
        "advised_ranks_per_node": advice and advice.ranks_per_node,
        "warnings": cautions(job)
        + layout_cautions(own, [first_update(own).name])
        + ([f"the audit will be skipped: {audit.reason}"] if skipped else []),
        "job": job.tables(),
    }
