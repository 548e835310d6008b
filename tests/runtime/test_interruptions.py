"""However a run is interrupted, continuing it gives the uninterrupted measurements exactly."""

import contextlib
import json
import os
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from hpcfermi.storage.files import numbered_files
from tests.support import (
    assert_same_run,
    hpcfermi,
    hpcfermi_json,
    measurements,
    start,
    with_fault,
    write_job,
)

ENDLESS = ("--set", "run.sweeps=1000000")


def wait_until(condition, job):
    deadline = time.monotonic() + 120
    while not condition():
        assert job.poll() is None, job.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.0005)


def newest(directory):
    return max(numbered_files(directory / "checkpoints"), default=0)


@contextlib.contextmanager
def running(directory, *arguments, ranks=None):
    """A job that has written a new checkpoint, and its processes. They are killed at the end."""
    before, processes = newest(directory), []
    # A killed Open MPI leaves its shared memory behind.
    scratch = {
        f"OMPI_MCA_btl_{n}_backing_directory": str(directory.parent) for n in ("vader", "sm")
    }
    job = start("run", *arguments, "--output", directory, *ENDLESS, ranks=ranks, **scratch)
    try:
        wait_until(lambda: newest(directory) > before, job)
        processes = psutil.Process(job.pid).children(recursive=True)
        yield job
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        job.kill()
        job.communicate()


def finish_and_compare(job, directory, ranks, tolerance=0.0):
    sweeps = ("--set", f"run.sweeps={hpcfermi_json('status', directory)['sweeps_done'] + 3}")
    hpcfermi("run", job, "--output", directory, *sweeps, ranks=ranks)
    whole = directory.with_name("whole")
    hpcfermi(
        "run", job, "--output", whole, *sweeps, "--set", "run.checkpoint_every=1h", ranks=ranks
    )
    assert_same_run(directory, whole, tolerance)


@pytest.mark.large
@pytest.mark.ranks
def test_a_killed_chain_continues_on_other_layouts(tmp_path):
    tiny = {"fermions.n_directions": 4, "field.sites": 3, "time.slices": 7, "run.chains": 1}
    job = write_job(tmp_path, tiny | {"run.checkpoint_every": 0, "run.thermalize": 2})
    directory = tmp_path / "run"
    for ranks, team in ((3, 1), (4, 2), (2, 2)):
        layout = ["--set", f"run.ranks_per_chain={ranks}", "--set", f"run.ranks_per_matrix={team}"]
        with running(directory, job, *layout, ranks=ranks):
            pass
    finish_and_compare(job, directory, None, 1e-9)


@pytest.mark.parametrize(
    ("kills", "mid_file"), [(6, 1), pytest.param(20, 3, marks=pytest.mark.large)]
)
def test_kills_at_random_moments(kills, mid_file, tmp_path):
    job = write_job(
        tmp_path, {"run.checkpoint_every": 0, "run.thermalize": 15, "field.coupling": 2}
    )
    directory, rng, inside = tmp_path / "run", np.random.default_rng(0), 0

    def writing():
        return any(directory.glob("*/.next.*.draft"))

    for kill in range(kills):
        with running(directory, job, ranks=2) as launched:
            time.sleep(rng.uniform(0, 0.05))
            if kill % 2:
                wait_until(writing, launched)
        inside += writing()
    assert inside >= mid_file
    finish_and_compare(job, directory, 2)


def test_sigusr1_through_mpirun_with_a_live_reader_and_a_second_job(tmp_path):
    job, directory = (
        write_job(tmp_path, {"run.checkpoint_every": 0.2, "run.thermalize": 0}),
        tmp_path / "run",
    )
    with running(directory, job, ranks=2) as launched:
        status = hpcfermi_json("status", directory)
        assert status["state"] == "running"
        assert status["sweeps_done"] >= status["last_checkpoint"]["sweeps_done"] > 0
        assert status["seconds_left"] > 0
        assert hpcfermi_json("analyze", directory)["measurements"] > 0
        assert "in use by process" in hpcfermi("run", job, "--output", directory, status=2).stderr
        launched.send_signal(signal.SIGUSR1)
        assert "stopped by SIGUSR1" in launched.communicate(timeout=120)[1]
        assert launched.returncode == 75
    assert hpcfermi_json("status", directory)["state"] == "stopped"


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", None), ("SIGINT", None), ("SIGTERM", 2)])
def test_a_signal_to_any_rank_ends_with_a_checkpoint(name, ranks, straight, tmp_path):
    command = ["run", write_job(tmp_path), "--output", tmp_path / "run"]
    number = str(int(getattr(signal, name)))
    result = with_fault("signal", *command, ranks=ranks, status=75, FAULT_SIGNAL=number)
    assert f"stopped by {name} with a checkpoint at sweep 10 " in result.stderr
    hpcfermi(*command)
    assert_same_run(tmp_path / "run", straight)


def test_wall_time_stops_the_run_but_lets_each_launch_advance(straight, tmp_path):
    command = ["run", write_job(tmp_path), "--output", tmp_path / "run"]
    result = hpcfermi(*command, "--set", "run.walltime=0s", "--json", status=75)
    assert json.loads(result.stdout) == {"finished": False}
    hpcfermi(*command, status=75, SLURM_JOB_END_TIME=str(int(time.time())))
    assert hpcfermi_json("status", tmp_path / "run")["sweeps_done"] == 2
    hpcfermi(*command)
    assert_same_run(tmp_path / "run", straight)


@pytest.mark.parametrize("ranks", [None, 2])
def test_an_exceeded_quota_loses_only_the_last_sweep(ranks, straight, tmp_path):
    command = [
        "run",
        write_job(tmp_path, {"run.checkpoint_every": 0}),
        "--output",
        tmp_path / "run",
    ]
    assert with_fault("quota", *command, ranks=ranks, status=1).stderr.count("cannot write") == 1
    assert "continuing from sweep 9" in hpcfermi(*command).stderr
    assert_same_run(tmp_path / "run", straight)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_write_that_fails_on_one_rank_ends_the_job(ranks, straight, tmp_path):
    command = ["run", write_job(tmp_path), "--output", tmp_path / "run"]
    result = with_fault("mid-file", *command, ranks=ranks, status=1, timeout=120)
    assert result.stderr.count("cannot write") == 1
    hpcfermi(*command)
    assert_same_run(tmp_path / "run", straight)


def test_a_signal_in_the_audit_leaves_it_to_the_next_launch(tmp_path):
    command = ["run", write_job(tmp_path, {"run.audit": True}), "--output", tmp_path / "run"]
    assert "SIGTERM in the audit" in with_fault("audit-signal", *command, status=75).stderr
    assert hpcfermi_json(*command)["audit"]["status"] == "passed"


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(small_disk, straight, tmp_path):
    directory = small_disk / "run"
    command = ["run", write_job(tmp_path, {"run.checkpoint_every": 0}), "--output", directory]
    assert hpcfermi(*command, ranks=2, status=1).stderr.count("No space left on device") == 1
    assert 0 < measurements(directory)["field_mean"].shape[1] < 12
    subprocess.run(["mount", "-o", "remount,size=10m", small_disk], check=True)
    hpcfermi(*command, ranks=2)
    assert_same_run(directory, straight)
