"""The cores and the memory that a job may use, and how fast they are.

Where a function takes a communicator, None stands for this process alone, and needs no MPI.
"""

import contextlib
import ctypes
import functools
import math
import operator
import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import threadpoolctl

from hpcfermi.model.job import Job
from hpcfermi.support.errors import InputError

UNIT_SIZE = 576
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
_PROCESSORS = Path("/sys/devices/system/cpu")
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# What each rank adds to a node for Python and the libraries, whose code the ranks share.
_UNSHARED_BYTES = 200e6


def format_bytes(size: float) -> str:
    """A size in MB, GB or TB."""
    name, unit = next(u for u in (("TB", 1e12), ("GB", 1e9), ("MB", 0)) if size >= u[1])
    return f"{size / (unit or 1e6):,.{int(unit > 0)}f} {name}"


def _control_group_values(controller: str, name: str) -> list[list[str]]:
    """The words of a control file, in this process's group and in each group above it."""
    values = []
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            files = [_GROUPS / controller / folder / name for folder in (inner, *inner.parents)]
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


def _node(comm: Any) -> list[set[str]]:
    """For each rank on this node, the cores that it may run on."""
    if comm is None:
        return [_own_cores()]
    from mpi4py import MPI

    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    cores = neighbours.allgather(_own_cores())
    neighbours.Free()
    return cores


def _own_cores() -> set[str]:
    """The physical cores that this process may run on, each named by its hardware threads.

    SLURM may grant every thread of a core or only one, so the count of threads says nothing.
    """
    if not hasattr(os, "sched_getaffinity"):
        return set(map(str, range(psutil.cpu_count(logical=False) or 1)))
    cores = set()
    for thread in os.sched_getaffinity(0):
        siblings = _PROCESSORS / f"cpu{thread}" / "topology" / "thread_siblings_list"
        cores.add(siblings.read_text() if os.access(siblings, os.R_OK) else str(thread))
    return cores


def _quotas() -> list[float]:
    """The cores' worth of time that control groups of either version allow."""
    first = (_control_group_values("cpu", f"cpu.cfs_{name}_us") for name in ("quota", "period"))
    pairs = _control_group_values("", "cpu.max") + list(map(operator.add, *first))
    # No limit is written as "max", or as -1.
    return [int(quota) / int(period) for quota, period in pairs if quota.isdigit()]


def thread_share(comm: Any) -> int:
    """The BLAS threads that this rank can run without competing for a core. Collective."""
    own, node = _own_cores(), _node(comm)
    limits = [len(own) / sum(bool(own & other) for other in node)]
    limits += [cores / len(node) for cores in _quotas()]
    requests = [os.environ.get(name, "") for name in (*_THREAD_VARIABLES, "SLURM_CPUS_PER_TASK")]
    limits += [int(request) for request in requests if request.isdigit() and int(request)]
    return max(math.floor(min(limits)), 1)


@contextlib.contextmanager
def threads_at_most(count: int) -> Iterator[None]:
    """Hold BLAS and OpenMP to so many threads inside the block.

    threadpoolctl reaches only the libraries that are loaded. One that comes later, as PETSc's own
    BLAS may, reads the variables.
    """
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(count)))
    try:
        with threadpoolctl.threadpool_limits(count):
            yield
    finally:
        for name in _THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def limit_threads(comm: Any) -> contextlib.AbstractContextManager[None]:
    """Hold BLAS to this rank's share of the cores, in a `with` block. Collective."""
    return threads_at_most(thread_share(comm))


def memory_shortfall(comm: Any, rank_bytes: float) -> str | None:
    """What a node lacks if each rank takes so many bytes; None if all have room. Collective."""
    needed, present = rank_bytes + _UNSHARED_BYTES, node_memory()
    if comm is not None:
        nodes = comm.allgather((len(_node(comm)) * needed, present))
        needed, present = max(nodes, key=lambda pair: pair[0] / pair[1])
    return None if needed <= present else format_shortfall(needed, present)


def format_shortfall(needed: float, present: float) -> str:
    """A lack of memory in words, to follow the name of what needs it."""
    return f"needs {format_bytes(needed)} of memory on a node that has {format_bytes(present)}"


def memory_refusal(job: Job, problem: str, cure: str) -> InputError:
    """The error for a job that does not fit. `cure` is the way out that keeps its size."""
    return InputError(
        f"{job.geometry.size_keys}: with {job.theory.modes:,} modes and "
        f"time.slices = {job.time.slices} "
        f"{problem}; lower them, or {cure}"
    )


def require_memory(comm: Any, job: Job, rank_bytes: float, cure: str) -> None:
    """Refuse a job that does not fit, before it allocates anything. Collective."""
    if shortfall := memory_shortfall(comm, rank_bytes):
        raise memory_refusal(job, f"the job {shortfall}", cure)


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of freed arrays. Fresh pages can cost more than filling them."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(OSError, AttributeError):
        allocator = ctypes.CDLL(None)
        # Larger arrays still go straight back to the system, as does a free heap beyond 256 MB.
        allocator.mallopt(mmap_threshold, 32 << 20)
        allocator.mallopt(trim_threshold, 256 << 20)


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


@functools.cache
def flop_rate() -> float:
    """Floating-point operations per second of one core in a matrix product, timed once."""
    return 2 * UNIT_SIZE**3 / unit_seconds(5)
