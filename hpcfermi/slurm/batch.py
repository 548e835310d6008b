"""What to ask of SLURM for a run, a scan or spectra: ranks, memory and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcfermi.engines.petsc.blueprint import PetscBlueprint
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.job.durations import format_duration
from hpcfermi.machine.resources import flop_rate, format_bytes, format_shortfall, memory_refusal
from hpcfermi.model.job import Job
from hpcfermi.planning.forecast import audit_on_nodes, forecast
from hpcfermi.planning.layouts import (
    MEMORY_HEADROOM,
    Node,
    advice_in_words,
    advise,
    on_nodes,
)
from hpcfermi.planning.plan import BASE_BYTES, Plan
from hpcfermi.spectra.groups import spectrum_bytes
from hpcfermi.storage.audit import Route
from hpcfermi.support.errors import InputError

# SLURM's warning may come a minute early, and must not find the ranks still starting.
SHORTEST_SECONDS = 120.0
# Most clusters allow a day; a longer run is requeued.
_USUAL_SECONDS = 86400.0
_START_SECONDS = 600.0
_LONGEST_WARNING_SECONDS = 65535
_SOLVING_BYTES, _SOLVING_WARNING = 1.5e9, 300.0


@dataclass(frozen=True)
class Request:
    """The resources of one SLURM job, and how long before its end it is told to stop."""

    ranks: int
    rank_bytes: float
    seconds: float
    warning_seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    # The routes that the audits are expected to take.
    audit_routes: tuple[Route, ...] = ()

    def directives(self, node: Node) -> dict[str, object]:
        """The values of the #SBATCH options."""
        hours, minutes = divmod(math.ceil(self.seconds / 60), 60)
        return {
            "nodes": math.ceil(self.ranks / node.room(self.rank_bytes)),
            "ntasks": self.ranks,
            "mem-per-cpu": f"{math.ceil(MEMORY_HEADROOM * self.rank_bytes / 2**20)}M",
            "time": f"{hours:02d}:{minutes:02d}:00",
            "signal": f"B:USR1@{math.ceil(self.warning_seconds)}",
        }


def layout_keys(job: Job, node: Node) -> dict[str, int]:
    """The keys of [run] that give the job its advised layout, as far as it leaves that open."""
    advice = None
    if not job.run.model_fields_set & {"ranks_per_chain", "ranks_per_matrix"}:
        advice = advise(job, node)
    own = advice.job if advice else on_nodes(job, node).job
    names = ("ranks_per_chain", "ranks_per_matrix")
    return {name: own[f"run.{name}"] for name in names if own[f"run.{name}"] != job[f"run.{name}"]}


def default_chains(job: Job, node: Node) -> int:
    """As many chains as one node holds, and at least one."""
    return max(node.room(_sampling_bytes(job, node)) // job.run.ranks_per_chain, 1)


def sampling_request(
    jobs: Sequence[Job], node: Node, limit: float | None, turns: int = 1
) -> Request:
    """Enough for any one of the jobs, with all its chains side by side, and time for `turns`."""
    size = max(_sampling_bytes(job, node) for job in jobs)
    group = math.lcm(*(job.run.ranks_per_chain for job in jobs))
    most = max(
        (job.run.chains or default_chains(job, node)) * job.run.ranks_per_chain for job in jobs
    )
    ranks = group * math.ceil(most / group)

    slowest = max(
        jobs, key=lambda job: (job.run.thermalize + job.run.sweeps) * Plan(job).sweep_time
    )
    estimate = forecast(slowest, node.memory, node.cores)
    warnings, sweep, seconds = (
        estimate[k] for k in ("warnings", "seconds_per_sweep", "seconds_per_chain")
    )
    rate = flop_rate()
    audits = [audit_on_nodes(job, node, ranks, rate) for job in jobs if job.run.audit]
    audits = [audit for audit in audits if audit.route]
    size = max([size, *(BASE_BYTES + audit.rank_bytes for audit in audits)])
    seconds += max((audit.seconds for audit in audits), default=0.0)
    routes = tuple(route for route in Route if any(audit.route is route for audit in audits))

    if limit is None:
        # Twice the estimate, since strong coupling and other processors are slower.
        wanted = slowest.run.walltime or min(2 * turns * seconds + _START_SECONDS, _USUAL_SECONDS)
        limit = max(wanted, SHORTEST_SECONDS)
    if 4 * sweep > limit:
        divides = Plan(slowest).sweep.undivided_share < 1
        warnings.append(
            f"a sweep takes about {format_duration(sweep)}, and a job stops only between sweeps; "
            f"raise --time{' or run.ranks_per_chain' if divides else ''}"
        )
    warning = min(3 * sweep + 120, limit / 4, _LONGEST_WARNING_SECONDS)
    return Request(ranks, size, limit, warning, tuple(warnings), routes)


def solving_request(node: Node, limit: float | None) -> Request:
    """A node's cores, as far as each has room for the finest lattices that `solve` chooses."""
    size, seconds = min(_SOLVING_BYTES, node.memory / MEMORY_HEADROOM), limit or _USUAL_SECONDS
    return Request(max(node.room(size), 1), size, seconds, min(_SOLVING_WARNING, seconds / 4))


def spectrum_request(job: Job, node: Node, limit: float | None) -> Request:
    """Groups of ranks for the stored fields, as many as a node holds, and at least one.

    A group has as few ranks as let the eigensolver fit with a rank on every core.
    """
    ranks = 1
    while ranks < job.theory.modes and Grid(ranks).overflow(
        job.theory.modes, PetscBlueprint(job).tight_blocks
    ):
        ranks *= 2
    while node.room(size := BASE_BYTES + spectrum_bytes(job, ranks)) < min(ranks, node.cores):
        if ranks > job.theory.modes:
            raise InputError(
                f"--node-memory: {format_bytes(node.memory)} is too little for the spectra on "
                f"{node.cores} cores; raise it, or lower --node-cores"
            )
        ranks *= 2
    run = job.run
    fields = (run.chains or 1) * max(run.sweeps // run.save_every if run.save_every else 1, 1)
    ranks *= max(min(fields, node.room(size) // ranks), 1)
    return Request(ranks, size, limit or _USUAL_SECONDS)


def _sampling_bytes(job: Job, node: Node) -> float:
    """A rank's memory while it samples. Refuses a job of which the node holds no rank."""
    own = on_nodes(job, node)
    if not node.room(size := own.rank_bytes):
        cure = advice_in_words(job, node)
        shortfall = format_shortfall(MEMORY_HEADROOM * size, node.memory)
        raise memory_refusal(job, f"a rank {shortfall}", f"{cure}, or give --node-memory")
    if own.limit:
        raise InputError(own.limit)
    return size
