"""Fits the time and memory of the `petsc` engine, and prints the tables of docs/parallel.md.

mpirun -n 2 .venv/bin/python -m mpi4py analysis/parallel_model.py
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.optimize
import threadpoolctl

from hpcfermi.arrays import Array
from hpcfermi.bench.tools import first_ranks, paper_job, peak_memory, reset_peak_memory, timed
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc.library import petsc
from hpcfermi.runtime.machine import format_bytes
from hpcfermi.runtime.world import world
from hpcfermi.sampling.sampler import start_chain

SLICES = 9
DIRECTIONS = (32, 64, 100, 144)
PREDICTED = [(n, ranks) for n in (3000, 20_000, 60_000) for ranks in (64, 1024)]


def measure(directions: int, comm: Any) -> tuple[int, int, float, int]:
    """Modes, ranks, and the seconds and peak bytes of one pair of determinants."""
    settings = {"time.scheme": "split", "time.slices": SLICES, "run.start": "hot"}
    job = paper_job(settings | {"fermions.n_directions": directions, "run.engine": "petsc"})
    reset_peak_memory()
    engine, field = build_engine(job, comm), start_chain(job, 0).field
    seconds, _ = timed(lambda: engine.evaluate(field))
    return job.modes, comm.size, seconds, max(comm.allgather(peak_memory()))


def time_terms(modes: int, ranks: int) -> Array:
    """Arithmetic, and the panels that a rank of a square grid exchanges."""
    return SLICES * np.array([modes**3 / ranks, modes**2 / math.sqrt(ranks)])


def memory_terms(modes: int, ranks: int) -> Array:
    """The libraries, and a rank's share of some n×n matrices."""
    return np.array([1, modes**2 / ranks])


def fit(terms: list[Array], values: list[float]) -> Array:
    """Nonnegative coefficients that minimize the relative errors."""
    design = np.array(terms) / np.array(values)[:, None]
    scales = design.max(axis=0)
    return scipy.optimize.nnls(design / scales, np.ones(len(values)))[0] / scales


def main() -> None:
    comm = world()
    petsc()
    with threadpoolctl.threadpool_limits(1):
        rows = [
            first_ranks(comm, ranks, functools.partial(measure, directions))
            for directions in DIRECTIONS
            for ranks in range(comm.size, 0, -1)
        ]
    if comm.rank:
        return
    time = fit([time_terms(*row[:2]) for row in rows], [row[2] for row in rows])
    memory = fit([memory_terms(*row[:2]) for row in rows], [row[3] for row in rows])
    print(f"seconds = slices · ({time[0]:.2e} n³/p + {time[1]:.2e} n²/√p)")
    print(f"bytes a rank = {format_bytes(memory[0])} + {memory[1]:.0f} n²/p\n")

    def model(modes: int, ranks: int) -> str:
        size = format_bytes(float(memory @ memory_terms(modes, ranks)))
        return f"| {modes} | {ranks} | {time @ time_terms(modes, ranks):.3g} s | {size} |"

    print("| n | p | model | | measured | |\n|---|---|---|---|---|---|")
    for modes, ranks, seconds, size in rows:
        print(f"{model(modes, ranks)} {seconds:.3g} s | {format_bytes(size)} |")
    print("\n| n | p | time | memory a rank |\n|---|---|---|---|")
    print("\n".join(model(modes, ranks) for modes, ranks in PREDICTED))


if __name__ == "__main__":
    main()
