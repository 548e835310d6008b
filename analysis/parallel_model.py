"""Fits the `weights` of the engines' blueprints, and prints the fit and its predictions.

mpirun -n 2 .venv/bin/python -m mpi4py analysis/parallel_model.py
"""

import functools
from typing import Any

import numpy as np
import scipy.optimize
import threadpoolctl

from hpcfermi.bench.tools import first_ranks, paper_job, timed
from hpcfermi.engines.dense.blueprint import TEAM_WEIGHTS
from hpcfermi.engines.dense.local import LocalBlueprint
from hpcfermi.engines.factory import blueprint_of, build_engine
from hpcfermi.engines.petsc.blueprint import PetscBlueprint
from hpcfermi.engines.petsc.library import petsc
from hpcfermi.job.durations import format_duration
from hpcfermi.machine.resources import UNIT_SIZE, flop_rate, format_bytes, unit_seconds
from hpcfermi.machine.world import world
from hpcfermi.model.job import Job
from hpcfermi.planning.layouts import laid_out
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.support.ranks import for_large_objects

DIRECTIONS = (8, 32, 64, 100)
LAYOUTS = [(engine, ranks) for engine in ("local", "petsc") for ranks in (1, 2)]
PREDICTED = [(directions, ranks) for directions in (334, 2222, 6666) for ranks in (64, 1024)]
PREDICTED_SLICES, PREDICTED_RANK_BYTES = 64, 4e9
REPEATS = 3
ENGINES = {kind.name: kind for kind in (LocalBlueprint, PetscBlueprint)}


def job_of(directions: int, slices: int, ranks: int, engine: str = "auto") -> Job:
    """The paper's job with `split`, and nine modes for each direction."""
    settings = {"time.scheme": "split", "time.slices": slices, "fermions.n_directions": directions}
    layout = {"run.engine": engine, "run.ranks_per_chain": ranks}
    return paper_job(settings | layout | {"run.start": "hot", "run.update": "global"})


def measure(job: Job, comm: Any) -> float:
    """The time of one pair of determinants, in flops."""
    engine, field = build_engine(job, comm), start_chain(job, 0).field
    evaluate = functools.partial(engine.evaluate, field)
    units = [timed(evaluate)[0] / unit_seconds(5) for _ in range(REPEATS)]
    return 2 * UNIT_SIZE**3 * float(np.median(units))


def message_weights(comm: Any) -> dict[str, float]:
    """Two ranks send too little for a fit to find these, so they are timed by themselves."""
    large, times = np.ones(2**21), []
    for matrix in (large[:1], large):
        send = functools.partial(for_large_objects(comm).bcast, matrix)
        times.append(np.median([max(comm.allgather(timed(send)[0])) for _ in range(20)]))
    rate = flop_rate()
    return {"messages": rate * times[0], "bytes sent": rate * times[1] / large.nbytes}


def fit(times: list[tuple[Job, float]], known: dict[str, float]) -> dict[str, float]:
    """The other weights: those that minimize the relative errors."""
    names = [name for kind in ENGINES.values() for name in kind.weights]
    terms = [(ENGINES[job.run.chosen_engine](job).time_terms(), time) for job, time in times]
    shares = [{name: term / time for name, term in own.items()} for own, time in terms]
    design = np.array([[own.get(name, 0) for name in names] for own in shares])
    rest = [1 - sum(weight * own[name] for name, weight in known.items()) for own in shares]
    # No arithmetic runs faster than a plain product.
    scales, least = design.max(axis=0), np.array(["arithmetic" in name for name in names], float)
    found = scipy.optimize.lsq_linear(design / scales, rest, (least * scales, np.inf)).x / scales
    return dict(zip(names, found, strict=True))


def print_tables(times: list[tuple[Job, float]]) -> None:
    """The model beside the measurements, and its predictions."""
    rate = flop_rate()
    print(f"\nAt {rate / 1e9:.0f} Gflop/s:\n\n| n | engine | ranks | measured | model over that |")
    for job, time in times:
        cells = (
            job.theory.modes,
            job.run.chosen_engine,
            job.run.ranks_per_chain,
            f"{time / rate:.3g} s",
        )
        print(
            "|", " | ".join(map(str, cells)), f"| {blueprint_of(job).determinant_time / time:.2f} |"
        )
    print("\n| n | ranks | teams × ranks | time | speed-up | memory a rank |")
    for directions, ranks in PREDICTED:
        wanted = job_of(directions, PREDICTED_SLICES, ranks)
        plan = laid_out(wanted, lambda own: own.rank_bytes <= PREDICTED_RANK_BYTES)
        job, time = plan.job, plan.engine.determinant_time
        alone = blueprint_of(plan.on_one_rank).determinant_time
        print(
            f"| {job.theory.modes} | {ranks} | {job.run.teams} × {job.run.team_size} | "
            f"{format_duration(time / rate)} | {alone / time:.0f} | "
            f"{format_bytes(plan.rank_bytes)} |"
        )


def main() -> None:
    comm = world()
    petsc()
    jobs = [job_of(size, 10, ranks, engine) for size in DIRECTIONS for engine, ranks in LAYOUTS]
    with threadpoolctl.threadpool_limits(1):
        known = message_weights(comm)
        times = [
            (job, first_ranks(comm, job.run.ranks_per_chain, functools.partial(measure, job)))
            for job in jobs
        ]
    if comm.rank == 0:
        found = known | fit(times, known)
        for weights in (TEAM_WEIGHTS, *(kind.weights for kind in ENGINES.values())):
            weights.update({name: found[name] for name in weights})
        print("\n".join(f'"{name}": {weight:.3g},' for name, weight in found.items()))
        print_tables(times)


if __name__ == "__main__":
    main()
