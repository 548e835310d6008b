"""Choosing how ranks share a chain: the fastest layout that fits the memory.

A layout is a job's `run.ranks_per_chain` and `run.ranks_per_matrix`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hpcfermi.engines.factory import volunteers
from hpcfermi.model.job import Job
from hpcfermi.planning.plan import Plan
from hpcfermi.sampling.updates import first_update

# SLURM kills a job that exceeds its memory, and the estimates leave out MPI's buffers.
MEMORY_HEADROOM = 1.25
_MOST_RANKS = 1 << 16
# Above so many ranks for a chain, only those counts are tried that divide a node's cores.
_EVERY_COUNT = 256
# More ranks are advised only while a sweep's price in node-hours stays below the lowest over this.
_LEAST_EFFICIENCY = 0.7
# A chain of fewer flops, some ten minutes, would lose more in the queue than more ranks save it.
_SHORT_CHAIN = 2.5e13


@dataclass(frozen=True)
class Node:
    """A compute node: its memory in bytes, and its cores."""

    memory: float
    cores: int

    def room(self, size: float) -> int:
        """How many ranks of this size, in bytes, it holds."""
        return min(self.cores, int(self.memory // (MEMORY_HEADROOM * size)))


@dataclass(frozen=True)
class Placement:
    """A plan, and how many of its ranks a node holds."""

    plan: Plan
    ranks_per_node: int

    @property
    def job(self) -> Job:
        """With its layout set."""
        return self.plan.job

    @property
    def nodes(self) -> float:
        """What a chain takes: whole nodes, or its share of one."""
        ranks, room = self.job.run.ranks_per_chain, self.ranks_per_node
        return 1 / (room // ranks) if ranks <= room else math.ceil(ranks / room)

    @property
    def price(self) -> float:
        """The nodes of a chain, times the time of its sweep."""
        return self.nodes * self.plan.sweep_time


def _choices(job: Job, chains_per_group: int = 1, dense: bool = False) -> list[Plan]:
    """The engines and the teams of ranks that the job allows, the best first."""
    run, ranks, jobs = job.run, job.run.ranks_per_chain, [job]
    if run.engine == "auto" and not (run.ranks_per_matrix or run.slices_per_block):
        small = [size for size in range(1, math.isqrt(ranks) + 1) if ranks % size == 0]
        sizes = sorted({*small, *(ranks // size for size in small)} - {1})
        teams = (job.with_keys("run", {"ranks_per_matrix": size}) for size in sizes)
        jobs += [own for own in teams if not first_update(own).obstacle(own)]
        jobs += [job.with_keys("run", {"engine": name}) for name in volunteers(job) if not dense]
    plans = (Plan(own, chains_per_group) for own in jobs)
    return sorted(plans, key=lambda own: (own.is_last_resort, own.sweep_time))


def laid_out(
    job: Job, has_room: Callable[[Plan], bool], chains_per_group: int = 1, dense: bool = False
) -> Plan:
    """The job in the fastest teams that have room. If none has, in those that need the least.

    With `dense`, "auto" takes no other kind of engine.
    """
    choices = _choices(job, chains_per_group, dense)
    fitting = (own for own in choices if len(choices) > 1 and not own.limit and has_room(own))
    return next(fitting, None) or min(choices, key=lambda own: own.rank_bytes)


def _placements(job: Job, node: Node) -> list[Placement]:
    """Those of `_choices` of which the node holds a rank."""
    rooms = ((own, node.room(own.rank_bytes)) for own in _choices(job) if not own.limit)
    return [Placement(own, room) for own, room in rooms if room]


def _cheapest(placements: list[Placement]) -> Placement:
    return min(placements, key=lambda own: (own.plan.is_last_resort, own.price))


def on_nodes(job: Job, node: Node) -> Plan:
    """The job in the teams that cost the least on such nodes, or else that need the least."""
    placements = _placements(job, node)
    return _cheapest(placements).plan if placements else laid_out(job, lambda _: False)


def advise(job: Job, node: Node) -> Placement | None:
    """The layout that finishes the job's chains soonest without waste; None if none fits a node.

    Independent chains are the best use of cores. So ranks share a chain only to fit the memory, or
    where a long run has too few chains for a node's cores.
    """
    alone = Plan(Plan(job).on_one_rank)
    is_long = alone.sweep_time * (job.run.thermalize + job.run.sweeps) > _SHORT_CHAIN
    chains = job.run.chains if is_long and job.run.chains else math.inf
    spare, found = int(node.cores / chains), []
    counts = [
        n for n in range(1, node.cores) if n <= min(spare, _EVERY_COUNT) or node.cores % n == 0
    ]
    counts += [node.cores << power for power in range((_MOST_RANKS // node.cores).bit_length())]
    for ranks in counts:
        layout = {"ranks_per_chain": ranks, "ranks_per_matrix": None}
        found += _placements(job.with_keys("run", layout), node)
        if ranks >= spare and any(own.ranks_per_node == node.cores for own in found):
            break
    if not found:
        return None
    cheapest = _cheapest(found)
    # Ranks beyond those of the cheapest layout must find room on the same node.
    faster = (
        own
        for own in found
        if own.job.run.ranks_per_chain * chains <= own.ranks_per_node
        and own.price * _LEAST_EFFICIENCY <= cheapest.price
        and own.plan.is_last_resort <= cheapest.plan.is_last_resort
    )
    return min([cheapest, *faster], key=lambda own: own.plan.sweep_time)


def advice_in_words(job: Job, node: Node) -> str:
    """What `advise` finds, to be shown to the user."""
    if not (advice := advise(job, node)):
        return "use nodes with more memory"
    ranks, team = advice.job.run.ranks_per_chain, advice.job.run.team_size
    keys = f"run.ranks_per_chain = {ranks}"
    keys += f" and run.ranks_per_matrix = {team}" if team > 1 or job.run.ranks_per_matrix else ""
    if advice.ranks_per_node < node.cores:
        keys += f", with at most {advice.ranks_per_node} rank(s) on a node"
    elif ranks == 1:
        return f"run one chain on every core, with {keys}"
    return f"set {keys}; a chain takes {math.ceil(advice.nodes)} node(s)"
