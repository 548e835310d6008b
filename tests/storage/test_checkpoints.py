import ctypes
import os
import shutil
import threading
import zlib

import h5py
import pytest

import hpcfermi
from hpcfermi.storage import lock
from hpcfermi.storage.files import numbered_files
from tests.stats.synthetic import write_synthetic_scan
from tests.support import SMALL, assert_same_run, snapshot

OFTEN = {"run.checkpoint_every": 0}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("finished")
    hpcfermi.run(SMALL, directory, OFTEN)
    return directory


@pytest.fixture
def directory(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def flip_bit(path):
    content = bytearray(path.read_bytes())
    content[-20] ^= 4
    path.write_bytes(content)


def files(directory, folder):
    return list(numbered_files(directory / folder).values())


@pytest.mark.parametrize("damage", [truncate, flip_bit, os.remove])
@pytest.mark.parametrize("folder", ["checkpoints", "measurements"])
def test_a_damaged_newest_file_falls_back_to_the_one_before(
    damage, folder, directory, finished, capsys
):
    damage(files(directory, folder)[-1])
    hpcfermi.run(SMALL, directory)
    messages = capsys.readouterr().err
    assert "continuing from sweep 17" in messages
    assert "falling back to checkpoint 17" in messages or (damage, folder) == (
        os.remove,
        "checkpoints",
    )
    assert_same_run(directory, finished)


def test_with_no_intact_checkpoint_nothing_is_touched(directory):
    for path in files(directory, "checkpoints"):
        flip_bit(path)
    before = snapshot(directory)
    with pytest.raises(hpcfermi.RunError, match="no checkpoint is intact"):
        hpcfermi.run(SMALL, directory)
    assert snapshot(directory) == before
    assert hpcfermi.load_run(directory).summary()["measurements"] == 24


def test_a_reader_never_takes_damaged_measurements(directory):
    flip_bit(files(directory, "measurements")[-1])
    summary = hpcfermi.load_run(directory).summary()
    assert summary["measurements"] == 22
    assert "damaged" in summary["warnings"][0]
    flip_bit(files(directory, "measurements")[10])
    summary = hpcfermi.load_run(directory).summary()
    assert summary["measurements"] == 20
    assert "000011" in summary["warnings"][0]


def test_a_damaged_header_is_restored_as_the_message_says(directory, finished):
    truncate(directory / "run.h5")
    with pytest.raises(hpcfermi.InputError, match="delete it, and run"):
        hpcfermi.load_run(directory)
    (directory / "run.h5").unlink()
    with pytest.raises(hpcfermi.InputError, match=r"field\.coupling"):
        hpcfermi.run(SMALL, directory, {"field.coupling": 0.6})
    hpcfermi.run(directory / "resolved.toml", directory)
    assert_same_run(directory, finished)


def test_a_later_format_is_refused(directory):
    with h5py.File(directory / "run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hpcfermi.InputError, match="format 99; upgrade"):
        hpcfermi.load_run(directory)


@pytest.mark.parametrize(
    "change", [{"field.coupling": 0.6}, {"run.seed": 2}, {"run.chains": 3}, {"run.thermalize": 7}]
)
def test_a_changed_key_is_refused_by_name(change, directory):
    before = snapshot(directory)
    with pytest.raises(hpcfermi.InputError, match=f"^{next(iter(change))}: the run in"):
        hpcfermi.run(SMALL, directory, change)
    assert snapshot(directory) == before


def test_a_scans_directory_takes_no_run(tmp_path):
    write_synthetic_scan(tmp_path, ["time.slices=4,5"], lambda job: None)
    before = snapshot(tmp_path)
    with pytest.raises(hpcfermi.InputError, match="already in use, and not by a run"):
        hpcfermi.run(SMALL, tmp_path)
    assert snapshot(tmp_path) == before


def test_fewer_sweeps_lose_nothing(directory, finished):
    assert hpcfermi.run(SMALL, directory, {"run.sweeps": 2}).job["run"]["sweeps"] == 12
    assert_same_run(directory, finished)


def test_a_checkpoint_does_not_grow_with_the_run(directory):
    def sizes():
        return [
            files(directory, name)[-1].stat().st_size for name in ("checkpoints", "measurements")
        ]

    early, before = sizes(), snapshot(directory / "measurements")
    hpcfermi.run(SMALL, directory, OFTEN | {"run.sweeps": 120})
    assert sizes() == pytest.approx(early, abs=32)
    assert before.items() <= snapshot(directory / "measurements").items()
    assert len(files(directory, "checkpoints")) == 2
    last = files(directory, "checkpoints")[-1]
    assert last.name == f"000126-{zlib.crc32(last.read_bytes()):08x}.h5"


def test_waiting_measurements_bring_a_checkpoint_forward(tmp_path):
    settings = {"field.sites": 151, "field.distribution": "gaussian", "run.save_every": 1}
    hpcfermi.run(SMALL, tmp_path, settings | {"run.thermalize": 0})
    assert len(files(tmp_path, "measurements")) == 2


def test_a_job_on_another_node_is_told_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.5)
    (tmp_path / "lock").write_text("another-node 1234 token\n")
    stopped = threading.Event()

    def beat():
        while not stopped.wait(0.05):
            os.utime(tmp_path / "lock")

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(hpcfermi.InputError, match="process 1234 on another-node"):
            lock.DirectoryLock(tmp_path)
    finally:
        stopped.set()
        heart.join()
    heir = lock.DirectoryLock(tmp_path)
    heir.confirm()
    (tmp_path / "lock").write_text("another-node 5678 token\n")
    with pytest.raises(hpcfermi.RunError, match="taken over"):
        heir.confirm()
    heir.release()
    assert lock.owner(tmp_path) == "process 5678 on another-node"


def test_the_heart_beats_while_python_is_busy(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    held = lock.DirectoryLock(tmp_path)
    os.utime(tmp_path / "lock", (0, 0))
    # PyDLL keeps the interpreter's lock during a call, as PETSc does.
    ctypes.PyDLL(None).sleep(2)
    assert (tmp_path / "lock").stat().st_mtime > 0
    held.release()
