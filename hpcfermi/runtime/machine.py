"""The cores and the memory that a job may use, and how fast they are."""

import math
import os
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import threadpoolctl

from hpcfermi.engines.cost import BASE_BYTES
from hpcfermi.errors import InputError
from hpcfermi.model.job import Job

UNIT_SIZE = 576
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def format_bytes(size: float) -> str:
    """A size in MB, GB or TB."""
    name, unit = next(u for u in (("TB", 1e12), ("GB", 1e9), ("MB", 0)) if size >= u[1])
    return f"{size / (unit or 1e6):,.{int(unit > 0)}f} {name}"


def _control_group_values(controller: str, name: str) -> list[list[str]]:
    """The words of a control file, in this process's group and in each group above it."""
    root, values = Path("/sys/fs/cgroup"), []
    listing = Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            files = [root / controllers / folder / name for folder in (inner, *inner.parents)]
            values += [file.read_text().split() for file in files if os.access(file, os.R_OK)]
    return values


def node_memory() -> int:
    """The bytes that this node, or the container or batch job on it, can hold."""
    limits = _control_group_values("", "memory.max")
    limits += _control_group_values("memory", "memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *(int(v[0]) for v in limits if v[0].isdigit())])


def node_size(gigabytes: float | None, cores: int | None) -> tuple[float, int]:
    """The bytes and the cores of a compute node: as given, or else this machine's."""
    memory = gigabytes * 1e9 if gigabytes else node_memory()
    return memory, cores or psutil.cpu_count(logical=False) or 1


def _node(comm: Any) -> list[set[int]]:
    """For each rank on this node, the processors that it may run on."""
    from mpi4py import MPI

    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    processors = neighbours.allgather(_own_processors())
    neighbours.Free()
    return processors


def _own_processors() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def thread_share(comm: Any) -> int:
    """The BLAS threads that this rank can run without competing for a core. Collective."""
    own, node = _own_processors(), _node(comm)
    per_core = (psutil.cpu_count() or 1) / (psutil.cpu_count(logical=False) or 1)
    limits = [len(own) / per_core / sum(bool(own & other) for other in node)]
    quotas = [v for v in _control_group_values("", "cpu.max") if v[0].isdigit()]
    limits += [int(quota) / int(period) / len(node) for quota, period in quotas]
    requests = [os.environ.get(name, "") for name in (*_THREAD_VARIABLES, "SLURM_CPUS_PER_TASK")]
    limits += [int(request) for request in requests if request.isdigit() and int(request)]
    return max(math.floor(min(limits)), 1)


def limit_threads(comm: Any) -> threadpoolctl.threadpool_limits:
    """Hold BLAS to this rank's share of the cores, for good or in a `with` block. Collective."""
    return threadpoolctl.threadpool_limits(thread_share(comm))


def memory_shortfall(comm: Any, rank_bytes: float) -> str | None:
    """What a node lacks if each rank takes so many bytes; None if all have room. Collective."""
    needed, present = len(_node(comm)) * (rank_bytes + BASE_BYTES), node_memory()
    needed, present = max(comm.allgather((needed, present)), key=lambda pair: pair[0] / pair[1])
    return None if needed <= present else format_shortfall(needed, present)


def format_shortfall(needed: float, present: float) -> str:
    """A lack of memory in words, to follow the name of what needs it."""
    return f"needs {format_bytes(needed)} of memory on a node that has {format_bytes(present)}"


def memory_refusal(job: Job, problem: str, cure: str) -> InputError:
    """The error for a job that does not fit. `cure` is the way out that keeps its size."""
    undivided = "".join(
        f'; {key} = "{value}" takes memory that more ranks do not divide'
        for key, value in (("run.measure", "all"), ("field.window", "exact"))
        if job[key] == value
    )
    return InputError(
        f"{job.geometry.size_keys}: with {job.modes:,} modes and time.slices = {job.time.slices} "
        f"{problem}; lower them, or {cure}{undivided}"
    )


def require_memory(comm: Any, job: Job, rank_bytes: float, cure: str) -> None:
    """Refuse a job that does not fit, before it allocates anything. Collective."""
    if shortfall := memory_shortfall(comm, rank_bytes):
        raise memory_refusal(job, f"the job {shortfall}", cure)


def unit_seconds(repeats: int = 15) -> float:
    """The unit of cost: the median time of one 576×576 real matrix product on one core."""
    left, right, result = np.ones((3, UNIT_SIZE, UNIT_SIZE))
    times = []
    with threadpoolctl.threadpool_limits(1):
        for _ in range(repeats):
            start = time.perf_counter()
            np.matmul(left, right, out=result)
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def flop_rate() -> float:
    """Floating-point operations per second of one core in a matrix product."""
    return 2 * UNIT_SIZE**3 / unit_seconds(5)
