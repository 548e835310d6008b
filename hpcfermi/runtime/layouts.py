"""Choosing how ranks share a chain: the fastest layout that fits the memory.

A layout is a job's `run.ranks_per_chain` and `run.ranks_per_matrix`.
"""

import importlib.util
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hpcfermi.engines.cost import BASE_BYTES
from hpcfermi.model.job import Job
from hpcfermi.runtime.cost import run_bytes, sweep_time
from hpcfermi.runtime.index_limits import chain_fits
from hpcfermi.sampling.updates import first_update, update_class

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
    """A job with its layout set, and how many of its ranks a node holds."""

    job: Job
    ranks_per_node: int

    @property
    def nodes(self) -> float:
        """What a chain takes: whole nodes, or its share of one."""
        ranks, room = self.job.run.ranks_per_chain, self.ranks_per_node
        return 1 / (room // ranks) if ranks <= room else math.ceil(ranks / room)

    @property
    def price(self) -> float:
        """The nodes of a chain, times the time of its sweep."""
        return self.nodes * sweep_time(self.job)


def rank_bytes(job: Job) -> float:
    """A rank's memory when each group of ranks runs one chain."""
    return BASE_BYTES + run_bytes(job, 1)


def _is_last_resort(job: Job) -> bool:
    """Whether this layout lacks its library, or starts with another update than one rank would."""
    if job.run.engine != "auto" or job.engine == "local":
        return False
    return _changes_update(job) or not importlib.util.find_spec("petsc4py")


def _changes_update(job: Job) -> bool:
    return first_update(job).name != first_update(job.on_one_rank).name


def _choices(job: Job) -> list[Job]:
    """The ways in which the job allows its chain's ranks to form teams, the best first."""
    run, ranks = job.run, job.run.ranks_per_chain
    if run.engine != "auto" or run.ranks_per_matrix or run.slices_per_block or ranks == 1:
        return [job]
    small = [size for size in range(1, math.isqrt(ranks) + 1) if ranks % size == 0]
    sizes = sorted({*small, *(ranks // size for size in small)} - {1})
    jobs = [job, *(job.with_keys("run", {"ranks_per_matrix": size}) for size in sizes)]
    usable = (own for own in jobs if own is job or not first_update(own).obstacle(own))
    return sorted(usable, key=lambda own: (_is_last_resort(own), sweep_time(own)))


def laid_out(job: Job, has_room: Callable[[Job], bool]) -> Job:
    """The job in the fastest teams that have room. If none has, in those that need the least."""
    choices = _choices(job)
    if len(choices) == 1:
        return choices[0]
    fitting = (own for own in choices if chain_fits(own) and has_room(own))
    return next(fitting, None) or min(choices, key=rank_bytes)


def _placements(job: Job, node: Node) -> list[Placement]:
    """Those of `_choices` of which the node holds a rank."""
    rooms = ((own, node.room(rank_bytes(own))) for own in _choices(job) if chain_fits(own))
    return [Placement(own, room) for own, room in rooms if room]


def _cheapest(placements: list[Placement]) -> Placement:
    return min(placements, key=lambda own: (_is_last_resort(own.job), own.price))


def on_nodes(job: Job, node: Node) -> Job:
    """The job in the teams that cost the least on such nodes, or else that need the least."""
    placements = _placements(job, node)
    return _cheapest(placements).job if placements else min(_choices(job), key=rank_bytes)


def advise(job: Job, node: Node) -> Placement | None:
    """The layout that finishes the job's chains soonest without waste; None if none fits a node.

    Independent chains are the best use of cores. So ranks share a chain only to fit the memory, or
    where a long run has too few chains for a node's cores.
    """
    is_long = sweep_time(job.on_one_rank) * (job.run.thermalize + job.run.sweeps) > _SHORT_CHAIN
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
        and _is_last_resort(own.job) <= _is_last_resort(cheapest.job)
    )
    return min([cheapest, *faster], key=lambda own: sweep_time(own.job))


def advice_in_words(job: Job, node: Node) -> str:
    """What `advise` finds, to be shown to the user."""
    if not (advice := advise(job, node)):
        return "use nodes with more memory"
    ranks, team = advice.job.run.ranks_per_chain, advice.job.ranks_per_matrix
    keys = f"run.ranks_per_chain = {ranks}"
    keys += f" and run.ranks_per_matrix = {team}" if team > 1 or job.run.ranks_per_matrix else ""
    if advice.ranks_per_node < node.cores:
        keys += f", with at most {advice.ranks_per_node} rank(s) on a node"
    elif ranks == 1:
        return f"run one chain on every core, with {keys}"
    return f"set {keys}; a chain takes {math.ceil(advice.nodes)} node(s)"


def layout_cautions(job: Job, updates: Iterable[str]) -> list[str]:
    """Warnings about the job's layout, for chains that use these updates."""
    found = [
        f'the "{name}" update gains little from ranks that share the time slices: '
        "run more chains instead, with run.ranks_per_chain = 1"
        for name in sorted(set(updates))
        if job.teams > 1 and update_class(job, name).undivided_share == 1
    ]
    if job.run.slices_per_block and job.engine == "local":
        found.append('run.slices_per_block has no effect on engine "local"')
    if job.run.engine == "auto" and _changes_update(job):
        found.append(
            f'ranks that share the rows cannot make the "{first_update(job.on_one_rank).name}" '
            "update, and the others may take far longer here: if a node can hold one rank, "
            'set run.engine = "local" and put fewer ranks on each'
        )
    return found
