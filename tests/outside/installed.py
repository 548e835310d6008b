"""The package outside the checkout, with PyPI packages alone. Run by tests/install.sh."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpcfermi.slurm.templates import examples
from tests.support import ROOT, assert_same_run, execute, hpcfermi, hpcfermi_json, write_job

PYTHON = "/usr/bin/python3"
SHORT = ("--set", "run.thermalize=4", "--set", "run.sweeps=6")
LONGER = ("--set", "run.thermalize=4", "--set", "run.sweeps=8", "--set", "run.audit=false")


class Environment:
    """A virtual environment that sees none of the system's Python packages."""

    def __init__(self, folder, requirements):
        self.bin = folder / "bin"
        execute([PYTHON, "-m", "venv", folder])
        execute([self.bin / "pip", "install", *requirements], timeout=1800)

    def command(self, arguments, ranks):
        launcher = [self.bin / "mpirun", "-n", ranks] if ranks else []
        return [str(word) for word in (*launcher, self.bin / "hpcfermi", *arguments)]

    def hpcfermi(self, *arguments, ranks=None, status=0):
        path = f"{self.bin}:{os.environ['PATH']}"
        return execute(self.command(arguments, ranks), status, PATH=path)


@pytest.fixture(scope="module", params=["wheel", "git"])
def pypi(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    requirements = [f"git+{ROOT.as_uri()}", "mpich"]
    if request.param == "wheel":
        execute(["git", "clone", ROOT, folder / "source"])
        pip = [ROOT / ".venv/bin/python", "-m", "pip"]
        execute([*pip, "wheel", "--no-deps", "--wheel-dir", folder, folder / "source"])
        shutil.rmtree(folder / "source")
        requirements = [f"{next(folder.glob('*.whl'))}[mpich]"]
    return Environment(folder / "venv", requirements)


@pytest.fixture(scope="module")
def debian_run(tmp_path_factory):
    """The paper's job on Debian's stack, without a stop."""
    directory = tmp_path_factory.mktemp("debian") / "run"
    hpcfermi("run", ROOT / "jobs/paper.toml", "--output", directory, *LONGER, ranks=2)
    return directory


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file_layouts(directory):
    """The attributes, datasets, shapes and types of the header and of the last checkpoint."""
    folders = (Path(directory, name) for name in ("checkpoints", "measurements"))
    layouts = []
    for path in (Path(directory, "run.h5"), *(max(folder.glob("*.h5")) for folder in folders)):
        with h5py.File(path) as file:
            file.visit((names := []).append)
            found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
            datasets = {name: (data.shape[2:], data.dtype.kind) for name, data in found.items()}
            layouts.append((set(file.attrs), datasets))
    return layouts


def test_init_and_slurm_find_their_files(pypi):
    pypi.hpcfermi("init")
    assert {path.name: path.read_text() for path in Path("jobs").iterdir()} == examples()
    assert f"launcher=({pypi.bin}/mpirun)" in pypi.hpcfermi("slurm", "jobs/paper.toml").stdout


def test_the_papers_job_runs_and_debian_continues_it(pypi, debian_run):
    pypi.hpcfermi("init")
    result = pypi.hpcfermi("run", "jobs/paper.toml", "--output", "run", *SHORT, ranks=2)
    assert "2 rank(s)" in result.stderr
    assert "audit: recomputing the determinants by elimination" in result.stderr
    assert hpcfermi_json("analyze", "run")["measurements"] == 12
    assert file_layouts("run") == file_layouts(debian_run)
    result = hpcfermi("run", "jobs/paper.toml", "--output", "run", *LONGER, ranks=2)
    assert "continuing from sweep 10" in result.stderr
    assert_same_run("run", debian_run, tolerance=1e-8)


def test_it_continues_debians_run(pypi):
    job_file = write_job(".")
    hpcfermi("run", job_file, "--output", "whole", ranks=2)
    hpcfermi("run", job_file, "--output", "run", "--set", "run.sweeps=5", ranks=2)
    result = pypi.hpcfermi("run", job_file, "--output", "run", ranks=2)
    assert "continuing from sweep 11" in result.stderr
    assert_same_run("run", "whole", tolerance=1e-8)


def test_ranks_share_the_slices_without_petsc(pypi):
    job_file = write_job(".", {"fermions.n_directions": 44, "run.sweeps": 2})
    hpcfermi("run", job_file, "--output", "alone")
    pypi.hpcfermi("run", job_file, "--output", "shared", "--set", "run.ranks_per_chain=2", ranks=2)
    assert_same_run("shared", "alone", 1e-9)


def test_what_needs_petsc_says_how_to_get_it(pypi):
    job_file = write_job(".")
    pypi.hpcfermi("run", job_file, "--output", "run")
    for arguments in (
        ("spectrum", "run"),
        ("run", job_file, "--output", "refused", "--set", "run.engine=petsc"),
    ):
        (line,) = pypi.hpcfermi(*arguments, ranks=2, status=2).stderr.splitlines()
        assert all(word in line for word in ("petsc4py", "Debian", "conda-forge", "Spack"))
    assert not Path("refused").exists()


def test_doctor_tells_the_truth(pypi):
    report = json.loads(pypi.hpcfermi("doctor", "--json", ranks=2).stdout)
    findings = {finding["subject"]: finding for finding in report["findings"]}
    limited = {name for name, finding in findings.items() if finding["status"] != "ok"}
    assert limited == {"HDF5", "PETSc"}
    assert all(findings[name]["cure"] for name in limited)
    assert "MPICH" in findings["MPI"]["found"] and "2 rank(s)" in findings["MPI"]["found"]
    assert "serial" in findings["HDF5"]["found"]
    # Without the environment on the PATH, mpirun is Debian's, of Open MPI.
    assert "of another MPI" in execute([pypi.bin / "hpcfermi", "doctor"]).stdout


def test_sigusr1_ends_with_a_checkpoint_under_mpich(pypi):
    job_file = write_job(".", {"run.sweeps": 10**9})
    command = pypi.command(("run", job_file, "--output", "run"), ranks=2)
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + 120
        while not Path("run/run.h5").exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        process.send_signal(signal.SIGUSR1)
        assert process.wait(120) == 75
    status = hpcfermi_json("status", "run")
    assert status["state"] == "stopped" and status["last_checkpoint"]["sweeps_done"] > 0


def test_analysis_needs_no_mpi_library(pypi, debian_run):
    # pip's mpi4py loads the library that this variable names, and no other.
    none = {"MPI4PY_LIBMPI": str(Path("absent.so").absolute())}
    command = pypi.bin / "hpcfermi"
    refusal = execute([command, "run", write_job("."), "--output", "run"], 2, **none)
    assert "no MPI library can be loaded" in refusal.stderr
    found = json.loads(execute([command, "analyze", debian_run, "--json"], **none).stdout)
    expected = hpcfermi_json("analyze", debian_run)["observables"]
    assert found["observables"].keys() == expected.keys()
    for name, entry in found["observables"].items():
        np.testing.assert_allclose(entry["value"], expected[name]["value"], 1e-10, 1e-12)
    execute([command, "status", debian_run], **none)
    execute([command, "report", debian_run, "--output", "report.html"], **none)
    assert "</html>" in Path("report.html").read_text()
