"""Keeps a second job out of a run directory, without ever shutting out the heir of a dead one.

The operating system's lock ends with its process, but some cluster file systems have none, or
one that other nodes cannot see, or one that outlasts a dead node. So the file also names its owner,
who touches it regularly and checks before each checkpoint that the name is still its own.

On SMB the lock is mandatory: while it is held, the file can be read through no other descriptor.
"""

import contextlib
import errno
import fcntl
import os
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil

from hpcfermi.storage.files import write_failure
from hpcfermi.storage.places import LOCK, check_run_place
from hpcfermi.support.errors import InputError, RunError

HEARTBEAT_SECONDS = 5.0
# Ranks outlive a killed launcher by a moment.
_PATIENCE_SECONDS = 4.0
# A process, since a thread would stand still for as long as PETSc factors a matrix. It ends when
# its standard input closes, and so with the job, however that ends.
_HEART = """
import contextlib, os, select, signal, sys
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
    signal.signal(number, signal.SIG_IGN)
while not select.select([0], [], [], float(sys.argv[2]))[0]:
    with contextlib.suppress(OSError):
        os.utime(sys.argv[1])
"""


def owner(directory: Path) -> str | None:
    """The job that seems to be writing the directory now, if any."""
    is_fresh = False
    try:
        touched = (directory / LOCK).stat().st_mtime
        is_fresh = time.time() - touched < 12 * HEARTBEAT_SECONDS
        # A damaged file names nobody who is alive.
        text = (directory / LOCK).read_text(errors="replace")
    except FileNotFoundError:
        return None
    except PermissionError:
        return "another job" if is_fresh else None
    if len(words := text.split()) != 3:
        return None
    host, process, _ = words
    if host == socket.gethostname():
        # After a restart of the node, the number belongs to some other process.
        alive = process.isdecimal() and psutil.pid_exists(int(process))
        alive = alive and touched > psutil.boot_time()
    else:
        alive = is_fresh
    return f"process {process} on {host}" if alive else None


class DirectoryLock:
    """Held by the first rank of a job, from construction until `release`."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / LOCK
        self._name = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}\n"
        try:
            check_run_place(directory)
            directory.mkdir(parents=True, exist_ok=True)
            self._descriptor = self._open()
            taken = self._is_taken()
        except OSError as error:
            raise InputError(f"--output {directory}: {error.strerror}") from None
        if taken:
            os.close(self._descriptor)
            raise InputError(
                f"{directory}: in use by {owner(directory) or 'another job'}; "
                "wait for it, or choose another --output"
            )
        try:
            os.pwrite(self._descriptor, self._name.encode(), 0)
            os.ftruncate(self._descriptor, len(self._name))
            os.fsync(self._descriptor)
        except OSError as error:
            os.close(self._descriptor)
            raise write_failure(self._path, error) from None
        self._heart = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _HEART, self._path, str(HEARTBEAT_SECONDS)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def _open(self) -> int:
        return os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)

    def _name_in_file(self) -> str:
        """Empty if the lock of another job forbids reading it."""
        try:
            return os.pread(self._descriptor, 1024, 0).decode(errors="replace")
        except PermissionError:
            return ""

    def _status(self) -> os.stat_result:
        """That of the file that now has the path. Opening makes a network file system ask anew."""
        with self._path.open("rb") as file:
            return os.fstat(file.fileno())

    def _is_taken(self) -> bool:
        """Take the lock of the operating system; True if a live job owns the directory."""
        granted = self._ask_system()
        words = self._name_in_file().split()
        same_node = words[:1] == [socket.gethostname()]
        if granted is not False:
            return bool(words) and not (granted and same_node) and self._heart_beats()
        if (same_node and owner(self._path.parent)) or self._heart_beats():
            return True
        # A dead node holds the lock. That belongs to the file, so a new file is free of it.
        self._path.unlink(missing_ok=True)
        os.close(self._descriptor)
        self._descriptor = self._open()
        return self._ask_system() is False

    def _ask_system(self) -> bool | None:
        """Whether the operating system grants its lock; None if the file system has no locks."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return None
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.1)

    def _heart_beats(self) -> bool:
        """Watching for a change needs no agreement between the clocks of two nodes."""
        first, deadline = self._status().st_mtime_ns, time.monotonic() + 3 * HEARTBEAT_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 10)
            if self._status().st_mtime_ns != first:
                return True
        return False

    def _is_mine(self) -> bool:
        same = self._path.exists() and os.path.samestat(self._status(), os.fstat(self._descriptor))
        return same and self._name_in_file() == self._name

    def confirm(self) -> None:
        """Fail if another job has taken this one for dead."""
        if not self._is_mine():
            raise RunError(f"{self._path.parent}: another job has taken over, so this one stops")

    def release(self) -> None:
        """Let the next job in."""
        self._heart.communicate()
        with contextlib.suppress(OSError):
            if self._is_mine():
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)
