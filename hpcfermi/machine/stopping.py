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

from hpcfermi.job.durations import parse_duration
from hpcfermi.support.errors import StoppedError

_ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
# SLURM ends a job without mercy, so leave it time to write and to be requeued.
_SLURM_MARGIN_SECONDS = 30.0
_SQUEUE_SECONDS = 10.0
# SLURM would have killed a job by this long after its end, so such an end is some other job's.
_STALE_SECONDS = 300.0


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
        return _handling((signal.SIGUSR1, *_ENDING_SIGNALS), self.receive)


def interrupting(work: str) -> contextlib.AbstractContextManager[None]:
    """Let SIGTERM, SIGHUP and Ctrl-C end work that has nothing to save."""

    def interrupt(number: int, _: Any) -> None:
        name = signal.Signals(number).name
        raise StoppedError(f"stopped by {name} in {work}; run the same command to continue")

    return _handling(_ENDING_SIGNALS, interrupt)


@contextlib.contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle these signals inside the block. Only the main thread can, so others do nothing."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        # Under nohup the run is meant to outlive its terminal.
        numbers = [number for number in numbers if number != signal.SIGHUP]
    main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


def slurm_seconds_left() -> float:
    """The time that SLURM still grants this job; infinite outside SLURM or without a limit.

    Before version 23.02 only the controller knows. It is also asked if SLURM_JOB_END_TIME is past,
    since a limit can be extended, and a variable inherited from another job.
    """
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    stated = int(end) - time.time() if end.isdecimal() else None
    if stated is not None and stated > 0:
        return stated
    if (asked := _ask_controller()) is not None:
        return asked
    return math.inf if stated is None or stated < -_STALE_SECONDS else stated


def _ask_controller() -> float | None:
    """The seconds that squeue says are left, or None if it gives no answer."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    # One task of an array has the id of the whole array, and needs its index. In any other job
    # the array's variables may be those of the task that submitted it.
    if os.environ.get("SLURM_ARRAY_JOB_ID") == job and "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{job}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    command = ["squeue", "--noheader", "--format=%L", f"--jobs={job}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_SQUEUE_SECONDS)
        left = answer.stdout.strip()
        # It prints [[days-]hours:]minutes:seconds, or INVALID once the limit has passed.
        words = {"UNLIMITED": math.inf, "INVALID": 0.0}
        if left in words:
            return words[left]
        return parse_duration(left if left.count(":") == 2 else f"0:{left}")
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None


class Deadline:
    """When a launch must be over: by `run.walltime` from `started`, and by SLURM's limit."""

    def __init__(self, walltime: float | None, started: float) -> None:
        self._own = math.inf if walltime is None else started + walltime
        self.slurm = time.monotonic() + slurm_seconds_left() - _SLURM_MARGIN_SECONDS

    def within(self, seconds: float) -> str | None:
        """The limit that leaves less than so many seconds, in words; None if there is time."""
        if time.monotonic() + seconds > self._own:
            return "the wall time"
        if time.monotonic() + seconds <= self.slurm:
            return None
        # The limit may have been extended. Without an answer it stands.
        if (left := _ask_controller()) is not None:
            self.slurm = time.monotonic() + left - _SLURM_MARGIN_SECONDS
        late = time.monotonic() + seconds > self.slurm
        return "the wall time of the SLURM job" if late else None
