"""When a run must stop early: on a signal, or before its wall time or SLURM's runs out."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from hpcfermi.errors import StoppedError
from hpcfermi.job.durations import parse_duration

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
# SLURM ends a job without mercy, so leave it time to write and to be requeued.
_SLURM_MARGIN_SECONDS = 30.0


class StopRequest:
    """Remembers the first stop signal that arrives, and the moment that wall time counts from."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.started = time.monotonic()

    def receive(self, number: int, _: Any) -> None:
        """The signal handler."""
        if self.reason and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.reason = self.reason or signal.Signals(number).name

    def listening(self) -> contextlib.AbstractContextManager[None]:
        """Turn the signals into a request, and a second Ctrl-C into an immediate end."""
        return _handling(_SIGNALS, self.receive)


def interrupting(work: str) -> contextlib.AbstractContextManager[None]:
    """Let SIGTERM and Ctrl-C end work that has nothing to save."""

    def interrupt(number: int, _: Any) -> None:
        name = signal.Signals(number).name
        raise StoppedError(f"stopped by {name} in {work}; run the same command to continue")

    return _handling((signal.SIGTERM, signal.SIGINT), interrupt)


@contextlib.contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle these signals inside the block. Only the main thread can, so others do nothing."""
    main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


def slurm_seconds_left() -> float:
    """The time that SLURM still grants this job; infinite outside SLURM or without a limit."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit():
        return int(end) - time.time()
    if "SLURM_JOB_ID" not in os.environ:
        return math.inf
    # Before version 23.02 only the controller knows. It prints [[days-]hours:]minutes:seconds.
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    command = ["squeue", "--noheader", "--format=%L", f"--jobs={job}"]
    try:
        left = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout.strip()
        return parse_duration(left if left.count(":") == 2 else f"0:{left}")
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return math.inf


def deadline(walltime: float | None, started: float) -> float:
    """The moment, on the monotonic clock, by which a run that began at `started` must be over."""
    slurm = time.monotonic() + slurm_seconds_left() - _SLURM_MARGIN_SECONDS
    return min(slurm, math.inf if walltime is None else started + walltime)
