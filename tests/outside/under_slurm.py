"""The templates under a real SLURM. tests/slurm.sh starts one and runs this file."""

import os
import pty
import re
import shlex
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from hpcfermi.storage.spectra import read_spectra
from tests.support import (
    COMMAND,
    ROOT,
    assert_same_run,
    environment,
    execute,
    hpcfermi,
    hpcfermi_json,
    launcher,
    small_job,
    write_job,
)

AWKWARD = "a b 'c' \"d\" $HOME %j `e`; \\ #f\r\n#SBATCH --hold"
# Long enough for any machine to be stopped in it. The tests shorten it once that has happened.
ENDLESS = {"run.sweeps": 10**9}
# SLURM looks at the time limits every 30 s, so this signal comes 15 to 45 s after the start.
EARLY_SIGNAL = ("--time=10", "--signal=B:USR1@555")


@pytest.fixture(autouse=True)
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(COMMAND).parent}:{os.environ['PATH']}")
    start_jobs(True)
    yield
    execute(["scancel", "--partition=test"])


def start_jobs(allowed):
    execute(["scontrol", "update", "PartitionName=test", f"State={'UP' if allowed else 'DOWN'}"])


def filled(*arguments):
    Path("job.sbatch").write_text(hpcfermi("slurm", *arguments).stdout)
    return "job.sbatch"


def submit(*arguments):
    return execute(["sbatch", "--parsable", *arguments]).stdout.strip()


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("*.log")))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, logs()
        time.sleep(0.5)


def records(job):
    """State, restarts and exit status of the job, or of each task of an array."""
    text = execute(["scontrol", "show", "job", job]).stdout
    found = re.findall(r"(?s)JobState=(\w+).*?Restarts=(\d+).*? ExitCode=(\d+)", text)
    return [(state, int(restarts), int(status)) for state, restarts, status in found]


def outcome(job):
    wait_until(lambda: not execute(["squeue", "--noheader", f"--jobs={job}"]).stdout)
    return records(job)


def wait_for_start(job):
    wait_until(lambda: "starting" in logs() or records(job)[0][0] == "FAILED")
    assert "starting" in logs()


def finish_after_requeue(job, job_file, directory):
    """Keep the requeued job waiting while it gets more time, and only 20 more sweeps to do."""
    wait_for_start(job)
    start_jobs(False)
    wait_until(lambda: records(job)[0][0] not in ("RUNNING", "COMPLETING"))
    assert records(job)[0][:2] == ("PENDING", 1), logs()
    status = hpcfermi_json("status", directory)
    assert status["state"] == "stopped"
    write_job(job_file.parent, {"run.sweeps": status["sweeps_done"] + 20})
    execute(["scontrol", "update", f"JobId={job}", "TimeLimit=60"])
    start_jobs(True)
    assert outcome(job) == [("COMPLETED", 1, 0)], logs()
    assert f"continuing from sweep {status['sweeps_done']}" in logs()
    hpcfermi("run", job_file, "--output", "uninterrupted", ranks=2)
    assert_same_run(directory, "uninterrupted")


@pytest.mark.parametrize("command", ["mpirun", "srun --mpi=pmix"])
def test_a_signalled_job_is_requeued_and_ends_as_if_uninterrupted(command):
    folder = Path(AWKWARD)
    folder.mkdir()
    job_file, directory = write_job(folder, ENDLESS), folder / AWKWARD
    job = submit(*EARLY_SIGNAL, filled(job_file, "--output", directory, "--launcher", command))
    finish_after_requeue(job, job_file, directory)
    assert "stopped by SIGUSR1" in logs()


def test_a_job_without_a_signal_notices_the_time_limit():
    job_file = write_job(".", ENDLESS)
    script = Path(filled(job_file, "--output", "run"))
    script.write_text(re.sub("(?m)^#SBATCH --signal.*\n", "", script.read_text()))
    finish_after_requeue(submit("--time=1", script), job_file, "run")
    assert "stopped by the wall time of the SLURM job" in logs()


def test_a_failed_job_is_not_requeued():
    job = submit(filled(write_job(".", ENDLESS | {"run.checkpoint_every": 1}), "--output", "run"))
    wait_for_start(job)
    Path("run/lock").unlink()
    assert outcome(job) == [("FAILED", 0, 1)], logs()
    assert "another job has taken over" in logs()


def test_a_job_with_bad_input_is_not_requeued():
    script = filled(write_job("."))
    Path("job.toml").unlink()
    assert outcome(submit(script)) == [("FAILED", 0, 2)], logs()


@pytest.mark.parametrize("command", ["mpirun", "srun --mpi=pmix"])
def test_a_cancelled_job_is_not_requeued(command):
    job = submit(filled(write_job(".", ENDLESS), "--launcher", command))
    wait_for_start(job)
    execute(["scancel", job])
    assert outcome(job)[0][:2] == ("CANCELLED", 0), logs()


def test_a_distributed_chain_requeues_itself_until_it_is_done():
    # With no time to spare, each launch makes one sweep.
    layout = {"run.chains": 1, "run.ranks_per_chain": 2, "run.thermalize": 1, "run.sweeps": 2}
    job_file = write_job(".", layout)
    job = submit(filled(job_file, "--output", "run", "--set", "run.walltime=0"))
    assert outcome(job) == [("COMPLETED", 2, 0)], logs()
    assert "2 team(s) share the time slices" in logs()
    hpcfermi("run", job_file, "--output", "uninterrupted", ranks=2)
    assert_same_run("run", "uninterrupted")


def test_each_task_of_an_array_requeues_itself_alone():
    job_file = write_job(".", {"run.chains": 1, "run.thermalize": 0})
    axis = ("--vary", "run.sweeps=1,3,2")
    hpcfermi("scan", job_file, *axis, "--output", AWKWARD, "--prepare")
    job = submit(filled(AWKWARD, "--set", "run.walltime=0"))
    outcome(job)
    ends = [records(f"{job}_{index}") for index in range(3)]
    assert ends == [[("COMPLETED", restarts, 0)] for restarts in (0, 2, 1)], logs()
    hpcfermi("scan", job_file, *axis, "--output", "uninterrupted")
    for name in ("sweeps=1", "sweeps=3", "sweeps=2"):
        assert_same_run(Path(AWKWARD, name), Path("uninterrupted", name))


def test_spectra_of_a_stored_run_requeue_until_they_are_done():
    hpcfermi("run", write_job(".", {"run.save_every": 6}), "--output", AWKWARD)
    # With no time to spare, each launch makes one round: two of the four fields.
    script = filled(AWKWARD, "--spectrum", 4, "--set", "run.walltime=0")
    assert outcome(submit("--ntasks=2", script)) == [("COMPLETED", 1, 0)], logs()
    assert "continuing: 2 of 4 field(s) to do, on 2 group(s)" in logs()
    dense = hpcfermi_json("spectrum", AWKWARD, "--count", "all", "--output", "dense.h5")
    stored = read_spectra(Path(AWKWARD, "spectra.h5"))
    for found, expected in zip(stored, dense["configurations"], strict=True):
        moduli = [np.linalg.norm(values, axis=1) for values in (found["up"], expected["up"][:4])]
        np.testing.assert_allclose(*moduli, rtol=1e-8)


@pytest.mark.parametrize("origin", ["checkout", "init"])
def test_the_templates_work_by_hand(origin):
    if origin == "init":
        hpcfermi("init")
    else:
        Path("jobs").symlink_to(ROOT / "jobs")
    job_file = write_job(".")
    hpcfermi("scan", job_file, "--vary", "field.coupling=0.5,1", "--output", "scan", "--prepare")
    for arguments in (
        ["jobs/chains.sbatch", job_file, "many"],
        ["--nodes=1", "--ntasks=2", "jobs/distributed.sbatch", job_file, "one"],
        ["--array=0-1", "jobs/scan.sbatch", "scan"],
        ["jobs/spectra.sbatch", "many", 3],
    ):
        assert set(outcome(submit(*arguments))) == {("COMPLETED", 0, 0)}, logs()
    assert [hpcfermi_json("analyze", run)["measurements"] for run in ("many", "one")] == [24, 12]
    assert hpcfermi_json("status", "scan")["finished"]
    assert [len(entry["up"]) for entry in read_spectra(Path("many/spectra.h5"))] == [3, 3]


def test_mpirun_works_inside_a_step_of_srun():
    step = ["srun", "--mpi=pmi2", "--ntasks=1", "--cpus-per-task=2"]
    assert execute([*step, "printenv", "PMI_SIZE"]).stdout == "1\n"
    result = execute([*step, *launcher(2), COMMAND, "run", write_job("."), "--output", "run"])
    assert "on 2 rank(s)" in result.stderr


def test_offline_commands_leave_an_interactive_shell_alive():
    hpcfermi("run", write_job("."), "--output", "run")
    np.save("field.npy", np.ones(small_job().theory.field_shape))
    offline = ["--version", "status run", "analyze run", "det job.toml --field field.npy"]
    commands = [f"hpcfermi {command}" for command in offline]
    commands += [shlex.join([*launcher(1), "hpcfermi", "doctor"])] * 2
    line = f"test -t 0 && ({' && '.join(commands)}) &>shell.log && sleep 2 && touch alive"
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    shell = ["srun", "--mpi=pmix", "--pty", "bash", "-c", line]
    subprocess.run(shell, env=environment(), timeout=300, **streams)
    os.close(ours)
    os.close(theirs)
    assert Path("alive").exists(), logs()


def test_the_warning_passes_through_an_mpirun_that_is_a_shell_script():
    # As Intel's, which runs the real launcher as its child.
    Path("mpirun").write_text('#!/bin/sh\nmpiexec "$@" <&0\nexit $?\n')
    Path("mpirun").chmod(0o755)
    job_file = write_job(".", ENDLESS)
    job = submit(filled(job_file, "--output", "run", "--launcher", Path("mpirun").absolute()))
    wait_for_start(job)
    start_jobs(False)
    execute(["scancel", "--batch", "--signal=USR1", job])
    finish_after_requeue(job, job_file, "run")
    assert "stopped by SIGUSR1" in logs()


def test_a_job_no_longer_than_the_lead_of_its_warning_runs_on():
    hpcfermi("init")
    size = ("--time=30", "--nodes=1", "--ntasks=1")
    job = submit(*size, "jobs/distributed.sbatch", write_job(".", ENDLESS), "run")
    wait_until(lambda: "too early" in logs() or records(job)[0][1])
    wait_for_start(job)
    before = hpcfermi_json("status", "run")["sweeps_done"]
    wait_until(lambda: hpcfermi_json("status", "run")["sweeps_done"] > before or records(job)[0][1])
    assert records(job) == [("RUNNING", 0, 0)], logs()


def test_a_job_submitted_by_an_array_task_requeues_itself_and_not_its_parent():
    job_file = write_job(".", {"run.chains": 1, "run.thermalize": 0, "run.sweeps": 2})
    script = Path(filled(job_file, "--output", "run", "--set", "run.walltime=0"))
    script.write_text(script.read_text().replace("\nlauncher=", "\nenv >inherited\nlauncher="))
    line = shlex.join(["sbatch", "--parsable", str(script)])
    parent = submit("--array=5", "--mem-per-cpu=100M", f"--wrap={line} >>child")
    outcome(parent)
    assert outcome(Path("child").read_text().split()[0]) == [("COMPLETED", 1, 0)], logs()
    assert f"SLURM_ARRAY_JOB_ID={parent}\n" in Path("inherited").read_text()
    assert records(parent) == [("COMPLETED", 0, 0)]


def test_a_past_end_time_is_checked_with_the_controller():
    script = Path(filled(write_job("."), "--output", "run"))
    past = f"\nexport SLURM_JOB_END_TIME={int(time.time()) - 10}\nlauncher="
    script.write_text(script.read_text().replace("\nlauncher=", past))
    assert outcome(submit(script)) == [("COMPLETED", 0, 0)], logs()


def test_a_scan_with_more_points_than_an_array_has_tasks():
    job_file = write_job(".", {"run.chains": 1, "run.thermalize": 0, "run.sweeps": 1})
    for name, count in (("large", 1200), ("small", 5)):
        axis = f"run.seed={','.join(map(str, range(count)))}"
        hpcfermi("scan", job_file, "--vary", axis, "--output", name, "--prepare")
    execute(["sbatch", "--test-only", "--array=0-1199", filled("large")], status=1)
    execute(["sbatch", "--test-only", filled("large")])
    assert outcome(submit(filled("small", "--array-size", 2))) == [("COMPLETED", 0, 0)] * 2, logs()
    assert hpcfermi_json("status", "small")["finished"]
