"""What a second rank gains for a single chain."""

from typing import Any

import numpy as np

from hpcfermi.bench.parallel import product_seconds
from hpcfermi.bench.tools import STRONG, first_ranks, paper_job, timed
from hpcfermi.engines.petsc.library import petsc
from hpcfermi.machine.world import say
from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.sampler import start_chain

_ROUNDS = 5
_COMMON = {"time.scheme": "split", "run.start": "hot", "run.thermalize": 0, "run.update": "global"}
# The paper's polar lattice with 1144 modes.
_LARGE = {"fermions.spacing": 0.135, "fermions.n_radial": 6, "fermions.n_directions": 88}
_LARGE |= {"time.slices": 10}
# Each row's job, and the engine of its two ranks.
_ROWS: dict[str, tuple[dict[str, Any], str]] = {
    "spin": (_LARGE, "auto"),
    "charge-petsc": (_LARGE | {"field.channel": "charge"}, "petsc"),
    "segment": (STRONG | {"run.update": "segment"}, "auto"),
    "all": ({"run.measure": "all"}, "auto"),
}
# What thermalization finds for that row, which would take longer than the rest of this part.
_SEGMENTS = 8


def _started(job: Job, comm: Any) -> ChainGroup:
    """A chain after its first sweep, which also evaluates the start and checks the drift."""
    chain = start_chain(job, 0)
    if job.run.update == "segment":
        chain.tuning.start_over("segment", _SEGMENTS)
    group = ChainGroup(Plan(job), comm, [chain])
    group.sweep()
    return group


def _row(comm: Any, job: Job, engine: str) -> dict[str, Any]:
    """The same sweeps on one rank and on two, in turn with products that show the host's state."""
    jobs = {1: job, 2: load_job(job, {"run.ranks_per_chain": 2, "run.engine": engine})}
    groups: dict[int, ChainGroup] = {}

    def start(ranks: Any) -> None:
        groups[ranks.size] = _started(jobs[ranks.size], ranks)

    def sweep(ranks: Any) -> float:
        ranks.Barrier()
        return timed(groups[ranks.size].sweep)[0]

    for count in jobs:
        first_ranks(comm, count, start)
    rounds = [
        [first_ranks(comm, count, action) for action in (sweep, product_seconds) for count in jobs]
        for _ in range(_ROUNDS)
    ]
    one, two, product, products = np.sum(rounds, axis=0)
    return {
        "modes": job.theory.modes,
        "engine": jobs[2].run.chosen_engine,
        "one_rank_seconds": one / _ROUNDS,
        "two_ranks_seconds": two / _ROUNDS,
        "speedup": one / two,
        "product_speedup": 2 * product / products,
    }


def measure_one_chain(comm: Any) -> dict[str, Any]:
    """For each row, a chain on two ranks against one core of the `local` engine. Collective."""
    petsc()
    rows = {}
    for name, (settings, engine) in _ROWS.items():
        say(f"one chain on two ranks: {name}")
        rows[name] = _row(comm, paper_job(_COMMON | settings), engine)
    return rows
