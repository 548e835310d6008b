"""Choosing the audit's route to the determinants: the most independent one that is affordable.

This is arithmetic on the job, so that `check`, `slurm` and a launch all choose by the same rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hpcfermi.engines.petsc.blueprint import PetscBlueprint
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.job.durations import format_duration
from hpcfermi.model.job import Job
from hpcfermi.planning.plan import Plan
from hpcfermi.storage.audit import Route

# An audit may take this share of the run's time, or so many seconds if that is more.
_SHARE_OF_RUN = 0.2
_LEAST_SECONDS = 120.0
# The eigensolver is bound by memory; this is the arithmetic that takes as long, per slices·n².
_EIGENSOLVER_FLOPS = 3e5
# Python's time for a slice of both species, in flops.
_SLICE_FLOPS = 1e7
# The routes without whole matrices, in evaluations of the determinants. The first makes one to find
# the rank, and one at four times that work.
_PASSES = {Route.RANK: 10, Route.PROJECTION: 600}


@dataclass(frozen=True)
class Resources:
    """What an audit has to work with."""

    ranks: int
    # Those of them on the first rank's node.
    node_ranks: int
    flop_rate: float
    # ScaLAPACK's grid on all the ranks, or why there is none.
    grid: Grid | str
    # What is lacking if each rank takes so many bytes; None if they have room.
    shortfall: Callable[[float], str | None]


@dataclass(frozen=True)
class AuditPlan:
    """A route with a cautious estimate of its cost, or no route and why the last was no good."""

    route: Route | None
    # Whether all the ranks work on it, through PETSc. Otherwise the first does.
    shared: bool = False
    seconds: float = 0.0
    total_bytes: float = 0.0
    # What each rank must be granted. One that works alone draws on the shares of its node's others.
    rank_bytes: float = 0.0
    reason: str = ""


def plan_audit(
    run: Plan, resources: Resources, late: Callable[[float], str | None] = lambda _: None
) -> AuditPlan:
    """The first route that fits.

    `late` names a limit on the wall time that leaves less than so many seconds.
    """
    job = run.job
    forced = job.run.audit == "whole"
    # Chains that outnumber the groups take turns.
    turns = -(-(job.run.chains or 1) * job.run.ranks_per_chain // resources.ranks)
    sweeps = turns * (job.run.thermalize + job.run.sweeps)
    run_seconds = sweeps * run.sweep_time / resources.flop_rate
    allowed = max(_SHARE_OF_RUN * run_seconds, _LEAST_SECONDS)
    routes = [Route.WHOLE, Route.ELIMINATION, Route.PRODUCTS, *[Route.RANK] * run.engine.truncates]
    routes = [Route.PROJECTION] if job.theory.is_ground_state else routes
    for route in routes[:1] if forced else routes:
        plan = (
            _on_bundles(run, route, resources)
            if route in _PASSES
            else _costed(job, route, resources)
        )
        duration = f"it may take {format_duration(plan.seconds)}"
        if plan.seconds > allowed and not forced:
            reason = f"{duration} even by {route.in_words}, which is out of proportion to the run"
        elif not (reason := _obstacle(job, route, plan, resources)):
            if not (limit := late(plan.seconds)):
                return plan
            reason = f"{duration}, beyond {limit}"
    return replace(plan, route=None, reason=reason)


def _obstacle(job: Job, route: Route, plan: AuditPlan, resources: Resources) -> str:
    """Why the libraries or the memory rule a route out; empty if they do not."""
    grid, overflow = resources.grid, None
    if plan.shared:
        if isinstance(grid, str):
            return grid
        blocks = job.time.slices if route is Route.WHOLE else 1
        overflow = grid.refusal(
            job.theory.modes, blocks, "launch the finished run on {} ranks to audit it"
        )
    if shortfall := resources.shortfall(plan.rank_bytes):
        return f"the route by {route.in_words} {shortfall}"
    return overflow or ""


def _on_bundles(run: Plan, route: Route, resources: Resources) -> AuditPlan:
    size, seconds = 2 * run.engine.determinant_bytes, _PASSES[route] * run.engine.determinant_time
    return AuditPlan(route, False, seconds / resources.flop_rate, size, size / resources.node_ranks)


def _costed(job: Job, route: Route, resources: Resources) -> AuditPlan:
    """A route with its memory, and twice the time of its arithmetic."""
    can_share = resources.ranks > 1 and isinstance(resources.grid, Grid)
    shared = route is Route.WHOLE or (route is Route.PRODUCTS and can_share)
    ranks = resources.ranks if shared else 1
    job = job.with_keys("run", {"slices_per_block": None})
    own, whole = PetscBlueprint(job, ranks), PetscBlueprint(job, 1)
    seconds = 2 * _flops(whole, route) / (resources.flop_rate * ranks)
    rank_bytes = _bytes(own, route) / (1 if shared else resources.node_ranks)
    return AuditPlan(route, shared, seconds, _bytes(whole, route), rank_bytes)


def _flops(engine: PetscBlueprint, route: Route) -> float:
    """The work for both species, in complex numbers."""
    slices, modes = engine.theory.time.slices, engine.theory.modes
    if route is Route.WHOLE:
        return engine.whole_matrix_work * engine.unit_flops + _EIGENSOLVER_FLOPS * slices * modes**2
    products = 7 * slices if route is Route.ELIMINATION else 2 * slices + 3 * engine.tight_blocks
    return 2 * (products + engine.vertex_work) * engine.unit_flops + slices * _SLICE_FLOPS


def _bytes(engine: PetscBlueprint, route: Route) -> float:
    """The memory of each of the ranks that work on a route."""
    if route is Route.WHOLE:
        return engine.whole_matrix_bytes
    return engine.bytes_with(14 + 2 * engine.tight_blocks * (route is Route.PRODUCTS))
