"""The paper's job, and the clocks and gauges that the benchmarks share."""

import contextlib
import ctypes
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job

Result = TypeVar("Result")

PAPER = {
    "fermions": {"p_fermi": 2.58, "spacing": 0.194, "n_radial": 4, "n_directions": 64},
    "time": {"temperature": 1.0, "slices": 9, "scheme": "forward"},
    "field": {"coupling": 1.0},
    "run": {"seed": 1, "start": "cold", "measure": "phase"},
}
STRONG = {"field.coupling": 4.0, "time.temperature": 0.5, "time.slices": 20}


def paper_job(settings: dict[str, Any] | None = None) -> Job:
    """The job of jobs/paper.toml, with changes."""
    return load_job(PAPER, settings)


def timed(action: Callable[[], Result]) -> tuple[float, Result]:
    """The seconds that an action takes, and its result."""
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def reset_peak_memory() -> None:
    """Let `peak_memory` count from now. Without Linux it counts from the start of the process."""
    with contextlib.suppress(OSError, AttributeError):
        # glibc holds on to freed memory, which would count toward the next peak.
        ctypes.CDLL(None).malloc_trim(0)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    with contextlib.suppress(OSError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def first_ranks(comm: Any, count: int, action: Callable[[Any], Result]) -> Result:
    """Act on the first few ranks while the others sleep; all get the first one's result."""
    group = comm.Split(int(comm.rank < count))
    result = action(group) if comm.rank < count else None
    # A blocking wait would spin, and take a core from the measurement.
    waiting = comm.Ibarrier()
    while not waiting.Test():
        time.sleep(0.05)
    return comm.bcast(result)
