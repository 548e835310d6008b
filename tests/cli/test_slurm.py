"""The scripts under plain bash, with stand-ins for SLURM's commands. tests/slurm.sh has SLURM."""

import math
import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from hpcfermi.cli.slurm import slurm
from hpcfermi.job.durations import parse_duration
from hpcfermi.machine.stopping import slurm_seconds_left
from hpcfermi.support.errors import InputError
from tests.support import (
    ROOT,
    assert_same_run,
    environment,
    execute,
    hpcfermi,
    hpcfermi_json,
    launcher,
    write_job,
)

PAPER = ROOT / "jobs" / "paper.toml"
NODE = ("--node-cores", 32, "--node-memory", 128)
LAUNCHER = ("--launcher", shlex.join(launcher(2)[:-2]))
ALLOCATION = {"SLURM_JOB_ID": "41", "SLURM_NTASKS": "2"}


@pytest.fixture(autouse=True)
def stand_ins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    stand_in("scontrol", 'echo "$@" >>requeued')
    stand_in("squeue", "echo UNLIMITED")


def stand_in(name, body):
    path = Path("bin", name)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)


def fill(*arguments):
    """Write job.sbatch, and return its #SBATCH options."""
    words = list(map(str, arguments))
    result = CliRunner().invoke(slurm, words, standalone_mode=False, catch_exceptions=False)
    Path("job.sbatch").write_bytes(result.stdout_bytes)
    return dict(re.findall(r"(?m)^#SBATCH --([\w-]+)=?(.*)", result.stdout))


def batch(status, **variables):
    return execute(["bash", "job.sbatch"], status, **ALLOCATION | variables)


def requeued():
    return Path("requeued").read_text().splitlines() if Path("requeued").exists() else []


def requested_bytes(options):
    return int(options["mem-per-cpu"].removesuffix("M")) * 2**20


def test_the_resources_cover_what_check_reports():
    settings = ("--set", "run.chains=4", "--set", "run.sweeps=1000", "--set", "run.audit=whole")
    plan = hpcfermi_json("check", PAPER, *settings)
    options = fill(PAPER, *settings, *NODE)
    assert options["ntasks"] == "4"
    needed = max(plan["bytes_per_rank"], plan["audit_bytes"] / 4)
    assert needed < requested_bytes(options) < 2 * needed
    unaudited = fill(PAPER, *settings, *NODE, "--set", "run.audit=false")
    assert plan["bytes_per_rank"] < requested_bytes(unaudited) < requested_bytes(options)


def test_the_time_limit_and_its_warning():
    assert fill(PAPER, "--set", "run.sweeps=100000000")["time"] == "24:00:00"
    assert fill(PAPER, "--set", "run.walltime=90m")["time"] == "01:30:00"
    assert fill(PAPER, "--time", "2-00:00:01")["time"] == "48:01:00"
    options = fill(PAPER, "--time", "2m")
    # The signal may come a minute early.
    assert 0 < int(options["signal"].removeprefix("B:USR1@")) < parse_duration(options["time"]) - 60


def test_chains_fill_a_node_unless_the_run_has_its_own():
    job_file = write_job(".", {"run.chains": None})
    assert fill(job_file, *NODE)["ntasks"] == "32"
    hpcfermi("run", job_file, "--output", "run", "--set", "run.chains=3")
    assert fill(job_file, "--output", "run", *NODE)["ntasks"] == "3"
    with pytest.raises(InputError, match=r"field\.coupling: the run in run has 0\.5"):
        fill(job_file, "--output", "run", "--set", "field.coupling=2")
    with pytest.raises(InputError, match="add --spectrum"):
        fill("run")
    with pytest.raises(InputError, match="would not be the run's spectra"):
        fill("run", "--spectrum", 4, "--set", "field.coupling=2")


def test_a_large_chain_is_refused_with_a_layout_that_fits():
    large = ("--set", "fermions.n_directions=8192", "--set", "run.chains=1", *NODE)
    with pytest.raises(InputError, match=r"set run\.ranks_per_chain = \d+") as refusal:
        fill(PAPER, *large, "--set", "run.ranks_per_chain=1")
    ranks = int(re.search(r"ranks_per_chain = (\d+)", str(refusal.value))[1])
    result = hpcfermi("slurm", PAPER, *large, "--set", f"run.ranks_per_chain={ranks}")
    assert f"--nodes={ranks // 32}\n#SBATCH --ntasks={ranks}\n" in result.stdout
    assert 32 * int(re.search(r"mem-per-cpu=(\d+)M", result.stdout)[1]) * 2**20 <= 128e9
    assert "# The audit is planned by plain products" in result.stdout
    whole = ("--set", f"run.ranks_per_chain={ranks}", "--set", "run.audit=whole")
    assert "the audit will be skipped" in hpcfermi("slurm", PAPER, *large, *whole).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--time", "90"], "--time 90: write a time"),
        (["--time", "1m"], "too short"),
        (["--launcher", ""], "--launcher"),
        (["--launcher", "srun '"], "--launcher"),
        (["--output", PAPER], "already in use"),
        (["--spectrum", 4], "not a run directory"),
        (["--spectrum", 0], "not in the range"),
        (["--set", "run.chain=2"], "did you mean"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises((InputError, click.UsageError), match=cause):
        fill(PAPER, *arguments)


@pytest.mark.parametrize(
    "name",
    ["a b", 'it\'s "so"', "$HOME `id` $(id); *", "%j \\1 #é", "a\r\n#SBATCH -H\n'\\", "\udcff"],
)
def test_paths_stay_text(name, tmp_path):
    folder = tmp_path / name
    folder.mkdir()
    stand_in("srun", r"printf '%s\0' " '"$@" >arguments')
    options = fill(write_job(folder), "--output", folder / name, "--launcher", "srun --mpi=pmix")
    batch(0)
    words = os.fsdecode(Path("arguments").read_bytes()).split("\0")[:-1]
    assert words[:3] == ["--mpi=pmix", "-n", "2"]
    assert words[-4:] == ["run", str(folder / "job.toml"), "--output", str(folder / name)]
    assert re.fullmatch(r"[\w.-]+", options["job-name"], re.ASCII)
    assert b"\r" not in Path("job.sbatch").read_bytes()


@pytest.mark.parametrize("status", [0, 1, 2, 75, 137])
def test_only_status_75_requeues(status):
    stand_in("srun", f"exit {status}")
    fill(PAPER, "--launcher", "srun")
    batch(status)
    assert requeued() == ["requeue 41"] * (status == 75)


def signalled(number, ready):
    """The exit status of the script when its shell alone gets a signal."""
    with subprocess.Popen(["bash", "job.sbatch"], env=environment(**ALLOCATION)) as shell:
        deadline = time.monotonic() + 120
        while not Path(ready).exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        shell.send_signal(number)
        Path("signalled").touch()
        return shell.wait(120)


def test_the_warning_reaches_the_ranks_and_the_next_launch_finishes():
    fill(write_job(".", {"run.sweeps": 10**9}), "--output", "run", *LAUNCHER)
    assert signalled(signal.SIGUSR1, ready="run/run.h5") == 75
    job_file = write_job(".", {"run.sweeps": hpcfermi_json("status", "run")["sweeps_done"] + 3})
    batch(0)
    assert requeued() == ["requeue 41"]
    hpcfermi("run", job_file, "--output", "uninterrupted", ranks=2)
    assert_same_run("run", "uninterrupted")


def test_a_cancelled_job_is_not_requeued():
    stand_in(
        "srun", "sleep 0.2; touch ready; until [[ -e signalled ]]; do sleep 0.1; done; exit 75"
    )
    fill(PAPER, "--launcher", "srun")
    assert signalled(signal.SIGTERM, ready="ready") == 75
    assert requeued() == []


def test_an_array_task_runs_its_point_and_stops_before_the_limit():
    axis = ("--vary", "run.chains=1,2,3")
    hpcfermi("scan", write_job("."), *axis, "--output", "scan", "--prepare")
    options = fill("scan", *LAUNCHER)
    assert (options["array"], options["ntasks"]) == ("0-2", "3")
    stand_in("squeue", "echo 0:10")
    task = {"SLURM_ARRAY_JOB_ID": "41", "SLURM_ARRAY_TASK_ID": "1"}
    result = batch(75, **task, SLURM_JOB_END_TIME=str(int(time.time()) + 10))
    assert "stopped by the wall time of the SLURM job" in result.stderr
    assert requeued() == ["requeue 41_1"]
    assert [path.parent.name for path in Path("scan").glob("*/run.h5")] == ["chains=2"]


@pytest.mark.parametrize(
    ("printed", "seconds"),
    [
        ("0:07", 7),
        ("59:01", 3541),
        ("1:00:00", 3600),
        ("2-03:04:05", 183845),
        ("UNLIMITED", math.inf),
        ("", math.inf),
    ],
)
def test_the_time_left_comes_from_squeue_before_slurm_23(printed, seconds, monkeypatch):
    stand_in("squeue", f"echo {printed}")
    assert slurm_seconds_left() == math.inf
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    assert slurm_seconds_left() == seconds
