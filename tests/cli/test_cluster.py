"""Terminals, launchers and schedulers as clusters have them. tests/slurm.sh has a real SLURM."""

import fcntl
import math
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import numpy as np
import pytest

import hpcfermi as package
from hpcfermi.job.reading import read_toml
from hpcfermi.machine.stopping import Deadline, StopRequest, slurm_seconds_left
from hpcfermi.planning.layouts import Node
from hpcfermi.runtime.points import plan_points
from hpcfermi.runtime.scanning import choose_points
from hpcfermi.slurm.scripts import Submission, run_script, scan_script
from hpcfermi.slurm.templates import template
from hpcfermi.storage.scans import write_scan
from hpcfermi.storage.status import run_status
from hpcfermi.support.errors import InputError
from tests.support import COMMAND, ROOT, SMALL, environment, execute, hpcfermi, write_job

ALLOCATION = {"SLURM_JOB_ID": "41", "SLURM_NTASKS": "2"}
SUBMISSION = Submission(Node(64e9, 8), None, ["srun"], ())
# A launcher that ends as a run does: with 75 after SIGUSR1, and with 0 once it is told to finish.
LAUNCHER = f"""exec {sys.executable} -I -S -c '
import os, signal, sys, time
signal.signal(signal.SIGUSR1, lambda *_: sys.exit(75))
open("ready", "w").close()
while not os.path.exists("finish"):
    time.sleep(0.02)'"""


@pytest.fixture(autouse=True)
def no_slurm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PETSC_OPTIONS"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    program("scontrol", 'echo "$@" >>requeued')
    program("squeue", "exit 1")


def program(name, body, shell="bash"):
    Path(name).write_text(f"#!/bin/{shell}\n{body}\n")
    Path(name).chmod(0o755)


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


EVERY_COMMAND = """
import sys
from hpcfermi.cli.main import main
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as end:
        assert not end.code, line
print("MPI started:", "mpi4py.MPI" in sys.modules)
"""


def test_offline_commands_start_no_mpi_and_suit_an_ascii_terminal():
    package.run(write_job(".", {"run.measure": "phase"}), "run")
    np.save("field.npy", np.ones(package.Model(SMALL).field_shape))
    lines = [
        *("--version", "--help", "run --help", "bench --help", "init", "status run"),
        *("analyze run", "analyze run --csv", "report run --output run.html"),
        *("check job.toml", "slurm job.toml", "positivity job.toml --samples 1"),
        "det job.toml --field field.npy",
    ]
    command = [sys.executable, "-c", EVERY_COMMAND, *lines]
    printed = execute(command, PMIX_RANK="0", PYTHONIOENCODING="ascii").stdout
    assert printed.endswith("MPI started: False\n")
    assert re.search(r"time step \\u03c4 +0\.2", printed) and r"\u27e8Re R\u27e9" in printed
    later = execute([*command, "det missing.toml --field field.npy"], PMIX_RANK="1")
    assert later.stdout + later.stderr == "MPI started: False\n"


def test_mpirun_works_inside_a_step_of_srun_and_on_a_latin_terminal():
    step = {"PMI_SIZE": "1", "PMI_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}
    result = hpcfermi(
        "run", write_job("."), "--output", "run", ranks=2, PYTHONIOENCODING="koi8-r", **step
    )
    assert r"on 2 rank(s) \xd7 1 thread(s)" in result.stderr and r"\u27e8Re R" in result.stdout


def test_the_launcher_of_another_mpi_is_still_refused():
    refusal = hpcfermi("doctor", status=2, PMI_SIZE="2", PMI_RANK="0").stderr
    assert "2 ranks that cannot see each other" in refusal


def warned(name, left, **variables):
    """A template under bash, which has been sent SLURM's warning with so much time left."""
    Path("job.sbatch").write_text(template(name))
    program("squeue", f"echo {left}")
    with Path("log").open("w") as log:
        variables = environment(**ALLOCATION | variables)
        shell = subprocess.Popen(["bash", "job.sbatch"], env=variables, stderr=log)
    wait_for(Path("ready").exists, shell)
    shell.send_signal(signal.SIGUSR1)
    return shell


@pytest.fixture
def launcher_ends():
    yield
    Path("finish").touch()


@pytest.mark.parametrize(
    ("shell", "body"),
    [
        ("sh", 'mpiexec "$@"\nexit $?'),
        ("bash", 'trap "rm -f hosts" EXIT\nset -o pipefail\nmpiexec "$@" | cat'),
        ("bash", "trap 'exit 75' USR1\ntouch ready\nuntil [[ -e finish ]]; do sleep 0.1; done"),
    ],
    ids=["intel", "cleaning-up", "handling-it"],
)
def test_the_warning_passes_through_a_launcher_that_is_a_script(shell, body, launcher_ends):
    program("mpiexec", LAUNCHER)
    program("mpirun", body, shell)
    assert warned("chains", "UNLIMITED").wait(60) == 75
    assert Path("requeued").read_text() == "requeue 41\n"


@pytest.mark.parametrize(
    ("name", "left", "restarts"),
    [("distributed", "29:40", 0), ("distributed", "30:50", 0), ("chains", "1-09:08:09", 1)],
)
def test_a_warning_at_the_start_of_a_job_is_ignored_once(name, left, restarts, launcher_ends):
    program("mpirun", LAUNCHER)
    shell = warned(name, left, SLURM_RESTART_COUNT=str(restarts))
    wait_for(lambda: "too early" in Path("log").read_text(), shell)
    assert shell.poll() is None and not Path("requeued").exists()
    shell.send_signal(signal.SIGUSR1)
    assert shell.wait(60) == 75


@pytest.mark.parametrize("left", ["0:00", "3:59:00"], ids=["at-the-end", "by-hand"])
def test_any_other_warning_requeues(left, launcher_ends):
    program("mpirun", LAUNCHER)
    assert warned("chains", left).wait(60) == 75
    assert Path("requeued").exists()


@pytest.mark.parametrize(("array", "name"), [("40", "41"), ("41", "41_3")])
def test_a_job_names_itself_and_not_the_array_that_submitted_it(array, name, monkeypatch):
    for variable in (
        ALLOCATION | {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": "3"}
    ).items():
        monkeypatch.setenv(*variable)
    program("mpirun", "exit 75")
    execute(["bash", "-c", template("chains")], 75)
    assert Path("requeued").read_text() == f"requeue {name}\n"
    program("squeue", f"[[ $3 == --jobs={name} ]] && echo 1:40")
    assert slurm_seconds_left() == 100


@pytest.mark.parametrize(
    ("end", "squeue", "stops"),
    [
        (-60, "echo 2:00:00", False),
        (-60, "echo UNLIMITED", False),
        (-60, "echo INVALID", True),
        (-60, "exit 1", True),
        (-86400, "exit 1", False),
        (100, "echo 2:00:00", False),
        (100, "echo 1:40", True),
        (100, "exit 1", True),
        (7200, "echo 0:00", False),
    ],
)
def test_an_end_that_is_past_or_near_is_checked_with_slurm(end, squeue, stops, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + end))
    program("squeue", squeue)
    reason = Deadline(None, time.monotonic()).within(200)
    assert reason == ("the wall time of the SLURM job" if stops else None)


def test_a_script_keeps_the_options_for_petsc():
    options = ["-pc_factor_mat_solver_type", "mumps", "-log_view"]
    result = hpcfermi("slurm", write_job("."), *options, PETSC_OPTIONS="-eps_tol 1e-9")
    program("srun", 'echo "$PETSC_OPTIONS"')
    script = re.sub(r"(?m)^launcher=.*", "launcher=(srun)", result.stdout)
    printed = execute(["bash", "-c", script], **ALLOCATION).stdout
    assert printed.split() == ["-eps_tol", "1e-9", *options]
    script = run_script(Path("job.toml"), Path("run"), SUBMISSION).text
    assert execute(["bash", "-c", script], **ALLOCATION, PETSC_OPTIONS="-info").stdout == "-info\n"


@pytest.mark.large
def test_a_script_asks_for_the_memory_that_a_rank_has_resident():
    """The worst case of a small job: loops to compile, the audit, and the error analysis."""
    settings = {"fermions.cells": 4, "run.measure": "all", "run.thermalize": 4, "run.sweeps": 50}
    job = write_job(".", settings | {"time.slices": 8}, read_toml(ROOT / "jobs" / "hubbard.toml"))
    asked = re.search(r"mem-per-cpu=(\d+)M", run_script(job, Path("run"), SUBMISSION).text)[1]
    # A child's peak starts from its parent's size, so a small process must launch it.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); "
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-c", measure, COMMAND, "run", job, "--output", "run"]
    kilobytes = int(execute(command, NUMBA_CACHE_DIR="empty").stdout.split()[-1])
    assert int(asked) / 2 < kilobytes / 1024 < int(asked)


@pytest.mark.parametrize(("count", "most", "tasks"), [(120, 100, 60), (7, 3, 3), (3, 3, 3)])
def test_a_scan_fits_into_an_array_of_any_size(count, most, tasks):
    axis = f"run.seed={','.join(map(str, range(count)))}"
    points, seed = plan_points(SMALL, {}, [axis], None)
    write_scan(Path("scan"), points, seed)
    script = scan_script(Path("scan"), most, SUBMISSION).text
    assert f"#SBATCH --array=0-{tasks - 1}\n" in script
    program("srun", 'echo "$@"')
    words = execute(["bash", "-c", script], **ALLOCATION, SLURM_ARRAY_TASK_ID="2").stdout
    stride = re.search(r"--index 2(?: --stride (\d+))?$", words)[1]
    shares = [choose_points(points, task, stride and int(stride)) for task in range(tasks)]
    assert sorted(index for share in shares for index in share) == list(range(count))
    assert max(map(len, shares)) == math.ceil(count / most)
    with pytest.raises(InputError, match="--stride: goes with --index"):
        choose_points(points, None, 2)


def test_a_lost_terminal_ends_the_run_with_a_checkpoint():
    ours, theirs = pty.openpty()
    command = [COMMAND, "run", write_job(".", {"run.sweeps": 10**9}), "--output", "run"]

    def take_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen(
        command,
        env=environment(TERM="xterm"),
        start_new_session=True,
        preexec_fn=take_terminal,
        **streams,
    )
    os.close(theirs)
    try:
        wait_for(Path("run/progress.json").exists, process)
        os.close(ours)
        assert process.wait(60) == 75
    finally:
        process.kill()
    status = run_status(Path("run"))
    assert status["state"] == "stopped" and status["last_checkpoint"]["sweeps_done"] > 0


def test_under_nohup_a_hang_up_stops_nothing():
    stop, before = StopRequest(), signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with stop.listening():
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert stop.reason is None
