"""What a second rank gains: for the parallel LU, and for independent chains."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from hpcfermi.bench.tools import first_ranks, paper_job, peak_memory, reset_peak_memory, timed
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.factors import ScalapackFactor, verify_solver
from hpcfermi.engines.petsc.library import petsc
from hpcfermi.machine.resources import unit_seconds
from hpcfermi.machine.world import say
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.sampler import start_chain

_REPEATS = 3
_CHAIN_SWEEPS = 20


def _slowest(comm: Any, seconds: float) -> float:
    return max(comm.allgather(seconds))


def _factorization(comm: Any) -> dict[str, float]:
    """One determinant of the paper's whole matrix, from the field to log det and its sign."""
    job = paper_job({"run.engine": "petsc", "run.start": "hot"})
    reset_peak_memory()
    engine, field = PetscEngine(job.theory, comm, job.run), start_chain(job, 0).field
    layout = engine.algebra.layout
    comm.Barrier()
    building, rows = timed(lambda: engine.block_rows(field, 0))
    inserting, matrix = timed(lambda: layout.assemble(rows, "scalapack"))

    def factor() -> None:
        with ScalapackFactor(layout, matrix) as lu:
            verify_solver(layout, len(rows), lu.solve, lambda x: layout.multiply(rows, x))
            lu.take_log_det()

    return {
        "assembly_seconds": _slowest(comm, building + inserting),
        "lu_seconds": _slowest(comm, timed(factor)[0]),
        "peak_bytes": max(comm.allgather(peak_memory())),
    }


def _zgetrf(_: Any) -> dict[str, float]:
    size = paper_job().theory.dimension
    matrix = np.random.default_rng(0).standard_normal((size, 2 * size)).view(complex).T
    return {"seconds": timed(lambda: lapack.zgetrf(matrix, overwrite_a=True))[0]}


def product_seconds(comm: Any, count: int = 100) -> float:
    """The whole time of some products on each rank: a median would leave out the host's pauses."""
    comm.Barrier()
    return _slowest(comm, timed(lambda: unit_seconds(count))[0])


def _products(comm: Any) -> dict[str, float]:
    return {"seconds": product_seconds(comm, 400)}


def _chains(comm: Any) -> dict[str, float]:
    """A chain on each rank, in step as in a run."""
    job = paper_job({"run.thermalize": 0})
    group = ChainGroup(Plan(job), None, [start_chain(job, comm.rank)])
    group.sweep()
    comm.Barrier()
    seconds, _ = timed(lambda: [comm.allgather(group.sweep()) for _ in range(_CHAIN_SWEEPS)])
    return {"seconds": seconds}


def measure_parallel(comm: Any) -> dict[str, Any]:
    """The comparison of one rank with two. Each time is the median of interleaved repeats."""
    petsc()
    actions = {"lu": _factorization, "zgetrf": _zgetrf, "products": _products, "chains": _chains}
    cases = [
        (name, ranks) for name in actions for ranks in (2, 1) if (name, ranks) != ("zgetrf", 2)
    ]
    repeats = []
    for repeat in range(_REPEATS):
        say(f"one rank against two: round {repeat + 1} of {_REPEATS}")
        repeats.append({case: first_ranks(comm, case[1], actions[case[0]]) for case in cases})

    def median(name: str, ranks: int, key: str = "seconds") -> float:
        return float(np.median([results[name, ranks][key] for results in repeats]))

    lu = {r: {key: median("lu", r, key) for key in repeats[0]["lu", r]} for r in (1, 2)}
    for ranks, figures in lu.items():
        # Later rounds also count what the allocator has kept from earlier ones.
        figures["peak_bytes"] = repeats[0]["lu", ranks]["peak_bytes"]
    return {
        "one_rank": lu[1],
        "two_ranks": lu[2],
        "zgetrf_seconds": median("zgetrf", 1),
        "lu_over_zgetrf": lu[1]["lu_seconds"] / median("zgetrf", 1),
        "lu_speedup": lu[1]["lu_seconds"] / lu[2]["lu_seconds"],
        "product_speedup": 2 * median("products", 1) / median("products", 2),
        "chain_speedup": 2 * median("chains", 1) / median("chains", 2),
        "assembly_share": max(r["assembly_seconds"] / r["lu_seconds"] for r in lu.values()),
        "memory_ratio": lu[2]["peak_bytes"] / lu[1]["peak_bytes"],
    }
