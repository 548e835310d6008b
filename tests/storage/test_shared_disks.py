"""Paths, drafts and locks on the file systems of a cluster."""

import contextlib
import errno
import fcntl
import io
import os
import socket
import threading
from pathlib import Path

import h5py
import pytest

import hpcfermi
from hpcfermi.storage import hdf5, lock
from hpcfermi.storage.status import run_status
from tests import support
from tests.support import SMALL, assert_same_run, write_job

# The launch stops after one sweep, and so prints no summary, which takes seconds to load.
ONE_SWEEP = {"run.thermalize": 0, "run.walltime": 0}


@pytest.mark.parametrize(("name", "io"), [("12:30", "romio"), ("x" * 225, "ompio")])
def test_a_path_that_mpi_io_cannot_take_is_written_by_the_first_rank(name, io, tmp_path):
    job = write_job(tmp_path, ONE_SWEEP)
    # Open MPI 4 and 5 name ROMIO differently, so it is chosen by leaving out the other.
    chosen = {"OMPI_MCA_io": "ompio" if io == "ompio" else "^ompio"}
    support.hpcfermi("run", job, "--output", tmp_path / name, ranks=2, status=75, **chosen)
    hpcfermi.run(SMALL, tmp_path / "plain", {"run.thermalize": 0, "run.sweeps": 1})
    assert_same_run(tmp_path / name, tmp_path / "plain", 1e-9)


def test_no_two_drafts_share_a_name_and_none_is_left(tmp_path_factory, monkeypatch):
    names, real = [], h5py.File

    def recording(path, mode, **options):
        if mode == "w":
            names.append((path.name, options.get("driver")))
        return real(path, mode, **options)

    monkeypatch.setattr(hdf5.h5py, "File", recording)
    settings = {"run.checkpoint_every": 0, "run.thermalize": 0, "run.sweeps": 2}
    for directory in map(tmp_path_factory.mktemp, "ab"):
        hpcfermi.run(SMALL, directory, settings)
    assert len(set(names)) == len(names) == 10
    assert {driver for _, driver in names} == {"mpio"}

    # What a killed launch leaves, by this version and by the first. Spectra may be under way.
    left = [f"checkpoints/{names[-1][0]}", "measurements/.next.draft", names[0][0]]
    for name in (*left, ".progress.json.0123.draft", ".spectra.h5.0123.draft"):
        (directory / name).touch()
    hpcfermi.run(SMALL, directory, settings)
    assert [path.name for path in directory.rglob("*draft*")] == [".spectra.h5.0123.draft"]


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A lock file whose system lock nobody will release, as after the death of its node."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.2)
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0.0)
    with (tmp_path / "lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield tmp_path / "lock"


@pytest.mark.parametrize("node", ["another-node", socket.gethostname()], ids=["dead", "restarted"])
def test_the_lock_of_a_dead_node_gives_way(node, held):
    held.write_text(f"{node} 1 token\n")
    os.utime(held, (0, 0))
    heir = lock.DirectoryLock(held.parent)
    heir.confirm()
    with pytest.raises(hpcfermi.InputError, match=f"in use by process {os.getpid()}"):
        lock.DirectoryLock(held.parent)
    heir.release()


def test_the_lock_of_a_live_node_holds_whatever_its_clock_says(held):
    held.write_text("another-node 1 token\n")
    stopped = threading.Event()

    def beat():
        for second in range(10**6):
            os.utime(held, (second, second))
            if stopped.wait(0.02):
                return

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(hpcfermi.InputError, match="in use by"):
            lock.DirectoryLock(held.parent)
    finally:
        stopped.set()
        heart.join()
    assert held.read_text() == "another-node 1 token\n"


def test_hdf5_asks_for_no_lock(tmp_path):
    """Every file is locked by another program, and the variable says that HDF5 should care."""
    # With the colon, the first rank writes without MPI-IO.
    directory, options = tmp_path / "12:30", {"HDF5_USE_FILE_LOCKING": "TRUE"}
    hpcfermi.run(SMALL, directory)
    with contextlib.ExitStack() as files:
        for path in directory.rglob("*.h5"):
            fcntl.flock(files.enter_context(path.open("rb")), fcntl.LOCK_EX)
        status = support.hpcfermi_json("status", directory, **options)
        assert (status["state"], status["warnings"]) == ("finished", [])
        command = ("run", write_job(tmp_path, {"run.sweeps": 13}), "--output", directory)
        assert support.hpcfermi_json(*command, **options)["measurements"] == 26


@pytest.mark.parametrize("name", ["run.h5", "resolved.toml"])
def test_a_file_that_cannot_be_read_is_not_called_damaged(name, tmp_path):
    hpcfermi.run(SMALL, tmp_path)
    # Reading this fails as a disk or a server does, even for root.
    (tmp_path / name).unlink()
    (tmp_path / name).symlink_to("/proc/self/mem")
    message = support.hpcfermi("status", tmp_path, status=None).stderr
    assert name in message and "Input/output error" in message
    assert "damaged" not in message and "delete" not in message


def test_a_mandatory_lock_lets_its_owner_work_and_others_see_it(tmp_path, monkeypatch):
    """As on SMB, a locked file can be opened again, but read only through the lock's descriptor."""
    real = Path.open

    class Refusing(io.FileIO):
        def read(self, *_):
            try:
                fcntl.flock(self, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES)) from None
            return ""

    def refusing(path, *arguments, **options):
        return Refusing(path) if path.name == "lock" else real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    assert hpcfermi.run(SMALL, tmp_path).summary()["measurements"] == 24
    held = lock.DirectoryLock(tmp_path)
    assert run_status(tmp_path)["state"] == "running"
    held.release()
    assert run_status(tmp_path)["state"] == "finished"
