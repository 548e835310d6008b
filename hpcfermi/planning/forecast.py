"""What a job will need: sizes, memory, time, and a layout of ranks."""

import importlib.util
from typing import Any

from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.machine.resources import flop_rate, format_shortfall, memory_refusal
from hpcfermi.model.cautions import cautions
from hpcfermi.model.geometries.facets import Scale
from hpcfermi.model.job import Job
from hpcfermi.observables import likeness
from hpcfermi.observables.catalogue import left_out, observables_of
from hpcfermi.observables.variance import channel_advice
from hpcfermi.planning.audit_routes import AuditPlan, Resources, plan_audit
from hpcfermi.planning.layouts import MEMORY_HEADROOM, Node, advice_in_words, advise, on_nodes
from hpcfermi.planning.plan import BASE_BYTES
from hpcfermi.planning.thin_shell import advised_shell
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import listed, warning
from hpcfermi.theory.symmetry import find_symmetries

# A run that searches for its μ takes about so many times as long.
_WITH_SEARCH = 4
_TESTS = {
    "stiffness": "strongest free static response, over N₀",
    "exchange": "exchange over direct term, at second order",
}


def require_fit(job: Job, node_bytes: float, node_cores: int) -> None:
    """Refuse a job of which a rank is too large for a node or for ScaLAPACK; advise a layout."""
    own = on_nodes(job, node := Node(node_bytes, node_cores))
    if (needed := own.rank_bytes) > node_bytes:
        shortfall = format_shortfall(needed, node_bytes)
        raise memory_refusal(job, f"a rank {shortfall}", advice_in_words(job, node))
    if own.limit:
        raise InputError(own.limit)


def audit_on_nodes(job: Job, node: Node, ranks: int, rate: float) -> AuditPlan:
    """The audit of a job on so many ranks, each of `rate` flops a second.

    It may take more memory than the sweeps, but not more nodes.
    """
    own = on_nodes(job, node)
    node_ranks = max(min(ranks, node.room(own.rank_bytes)), 1)

    def shortfall(size: float) -> str | None:
        needed = node_ranks * MEMORY_HEADROOM * (BASE_BYTES + size)
        return format_shortfall(needed, node.memory) if needed > node.memory else None

    grid = Grid(ranks) if importlib.util.find_spec("slepc4py") else "it needs PETSc and SLEPc"
    return plan_audit(own, Resources(ranks, node_ranks, rate, grid, shortfall))


def forecast(job: Job, node_bytes: float, node_cores: int) -> dict[str, Any]:
    """The content of `hpcfermi check`, for nodes of the given size and cores like this one."""
    node = Node(node_bytes, node_cores)
    own, advice = on_nodes(job, node), advise(job, node)
    rate = flop_rate()
    seconds = own.sweep_time / rate
    audit = audit_on_nodes(job, node, job.run.ranks_per_chain * (job.run.chains or 1), rate)
    runs = _WITH_SEARCH if job.seeks_mu and job.theory.on_site_coupling else 1
    skipped = [warning("audit", f"the audit will be skipped: {audit.reason}")]
    skipped *= job.run.audit and not audit.route
    # A ground state has determinants, but no eigenvalues.
    symmetries = [
        s for s in find_symmetries(job.theory) if job.time.temperature or not s.partner_sign
    ]
    return {
        "modes": job.theory.modes,
        "dimension": job.theory.dimension,
        "field_shape": list(job.theory.field_shape),
        "time_step": job.time_step,
        "on_site_coupling": job.theory.on_site_coupling,
        "symmetries": [own.in_words for own in symmetries],
        "geometry": job.fermions.geometry,
        "observables": [observable.name for observable in observables_of(job)],
        "left_out": left_out(job),
        "cheaper_channel": channel_advice(job.theory),
        "engine": own.job.run.chosen_engine,
        "ranks_per_matrix": own.job.run.team_size,
        "update": own.update.name,
        "bytes_per_rank": round(own.rank_bytes),
        "audit_route": audit.route if job.run.audit else None,
        "audit_bytes": round(audit.total_bytes),
        "audit_seconds": audit.seconds,
        "seconds_per_sweep": seconds,
        "seconds_per_chain": seconds * (job.run.thermalize + job.run.sweeps) * runs,
        "advised_ranks_per_chain": advice and advice.job.run.ranks_per_chain,
        "advised_ranks_per_matrix": advice and advice.job.run.team_size,
        "advised_ranks_per_node": advice and advice.ranks_per_node,
        "advised_shell": advised_shell(job),
        **listed(cautions(job) + own.cautions([own.update.name]) + skipped),
        "job": job.tables(),
    }


def describe_physics(job: Job) -> dict[str, Scale]:
    """The geometry's scales, the shift, and the two tests of likeness to the gas if cheap."""
    scales = job.geometry.scales()
    for name in (
        ("beta_mu", "mu_over_e_fermi") if job.seeks_mu and job.theory.on_site_coupling else ()
    ):
        scales[name] = scales[name]._replace(
            label=f"{scales[name].label}, a guess", note="the run finds μ"
        )
    if job["field.shift"] is not None:
        scales["shift"] = Scale("shift s of the field", job.theory.interaction.shift)
    theory = job.theory
    if not (job.geometry.is_tested_for_likeness and theory.is_diagonal):
        return scales
    tests = {"stiffness": likeness.stiffness(theory), "exchange": likeness.exchange_ratio(theory)}
    for name, value in tests.items():
        if value is not None:
            scales[name] = Scale(_TESTS[name], value, likeness.of_the_gas(name, theory))
    return scales
