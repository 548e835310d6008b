"""Choosing how ranks share a chain: the fastest layout that fits the memory.

A layout is a job's `run.ranks_per_chain` and `run.ranks_per_matrix`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hpcfermi.engines.cost import BASE_BYTES
from hpcfermi.model.job import Job
from hpcfermi.runtime.cost import run_bytes, sweep_time
from hpcfermi.runtime.index_limits import chain_fits
from hpcfermi.sampling.updates import first_update

_MOST_RANKS = 1 << 16
# More ranks are advised only while a sweep's price in node-hours stays below the lowest over this.
_LEAST_EFFICIENCY = 0.7
# A chain of fewer flops, some ten minutes, would lose more in the queue than more ranks save it.
_SHORT_CHAIN = 2.5e13


@dataclass(frozen=True)
class Advice:
    """A job with its layout set, and how many of its ranks a node holds."""

    job: Job
    ranks_per_node: int

    @property
    def price(self) -> float:
        """The nodes that a chain takes, times the time of its sweep."""
        return sweep_time(self.job) * self.job.run.ranks_per_chain / self.ranks_per_node

    def in_words(self, cores: int) -> str:
        """For nodes of so many cores."""
        ranks, team = self.job.run.ranks_per_chain, self.job.ranks_per_matrix
        if ranks == 1 and self.ranks_per_node == cores:
            return "run one chain on every core, with run.ranks_per_chain = 1"
        keys = f"set run.ranks_per_chain = {ranks}"
        keys += f" and run.ranks_per_matrix = {team}" if team > 1 else ""
        if self.ranks_per_node < cores:
            keys += f", with at most {self.ranks_per_node} rank(s) on a node"
        return f"{keys}; a chain takes {math.ceil(ranks / self.ranks_per_node)} node(s)"


def rank_bytes(job: Job) -> float:
    """A rank's memory when each group of ranks runs one chain."""
    return BASE_BYTES + run_bytes(job, 1)


def _choices(job: Job) -> list[Job]:
    """The ways in which the job allows its chain's ranks to form teams, the best first."""
    run, ranks = job.run, job.run.ranks_per_chain
    if run.engine != "auto" or run.ranks_per_matrix or run.slices_per_block or ranks == 1:
        return [job]
    sizes = (size for size in range(2, ranks + 1) if ranks % size == 0)
    jobs = [job, *(job.with_keys("run", {"ranks_per_matrix": size}) for size in sizes)]
    usable = (own for own in jobs if not first_update(own).obstacle(own))
    # A layout that would start with another update makes other chains, and is the last resort.
    update = first_update(job).name
    return sorted(usable, key=lambda own: (first_update(own).name != update, sweep_time(own)))


def laid_out(job: Job, has_room: Callable[[Job], bool]) -> Job:
    """The job in the fastest teams that have room. If none has, in those that need the least."""
    choices = _choices(job)
    if len(choices) == 1:
        return choices[0]
    fitting = (own for own in choices if chain_fits(own) and has_room(own))
    return next(fitting, None) or min(choices, key=rank_bytes)


def advise(job: Job, node_bytes: float, node_cores: int) -> Advice | None:
    """The layout that finishes the job's chains soonest without waste; None if none fits a node.

    Independent chains are the best use of cores. So ranks share a chain only to fit the memory, or
    where a long run has too few chains for a node's cores.
    """
    is_long = sweep_time(job.on_one_rank) * (job.run.thermalize + job.run.sweeps) > _SHORT_CHAIN
    chains = job.run.chains if is_long and job.run.chains else math.inf
    spare = int(node_cores / chains)
    counts = sorted({*range(1, spare + 1), *(1 << p for p in range(_MOST_RANKS.bit_length()))})
    found = []
    for ranks in counts:
        for own in _choices(
            job.with_keys("run", {"ranks_per_chain": ranks, "ranks_per_matrix": None})
        ):
            if (room := min(node_cores, int(node_bytes // rank_bytes(own)))) and chain_fits(own):
                found.append(Advice(own, room))
        if ranks >= spare and any(advice.ranks_per_node == node_cores for advice in found):
            break
    update = first_update(job.on_one_rank).name
    found = [advice for advice in found if first_update(advice.job).name == update] or found
    if not found:
        return None
    cheapest = min(found, key=lambda advice: advice.price)
    # Ranks beyond those of the cheapest layout must find room on the same node.
    faster = (
        advice
        for advice in found
        if advice.job.run.ranks_per_chain * chains <= advice.ranks_per_node
        and advice.price * _LEAST_EFFICIENCY <= cheapest.price
    )
    return min([cheapest, *faster], key=lambda advice: sweep_time(advice.job))


def advice_in_words(job: Job, node_bytes: float, node_cores: int) -> str:
    """What `advise` finds, to be shown to the user."""
    advice = advise(job, node_bytes, node_cores)
    return advice.in_words(node_cores) if advice else "use nodes with more memory"


def layout_cautions(job: Job) -> list[str]:
    """A warning, if the chain's update cannot use the teams that it is given."""
    if job.teams == 1 or (update := first_update(job)).undivided_share < 1:
        return []
    return [
        f'the "{update.name}" update gains little from ranks that share the time slices: '
        "run more chains instead, with run.ranks_per_chain = 1"
    ]
