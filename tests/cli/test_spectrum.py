"""The spectra of a run's fields: shared among groups, stored as they are found, and continued."""

import json
import shutil
import signal
import time

import numpy as np
import pytest

import hpcfermi as package
from hpcfermi.storage.spectra import SpectraFile, read_spectra
from tests.support import ROOT, SMALL, hpcfermi, hpcfermi_json, small_job, snapshot, start

COUNT = ("--count", 3)
ONE_ROUND = ("--set", "run.walltime=0")
LABELS = [(chain, sweep) for sweep in (4, 8, 12) for chain in (0, 1)]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run with six fields, and their spectra from one launch on one rank."""
    directory = tmp_path_factory.mktemp("spectra") / "run"
    package.run(SMALL, directory, {"run.save_every": 4})
    whole = directory.with_name("whole.h5")
    return directory, hpcfermi_json("spectrum", directory, *COUNT, "--output", whole)


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "run")


def assert_same_spectra(found, expected):
    assert [(entry["chain"], entry["sweep"]) for entry in found] == LABELS
    for one, other in zip(found, expected["configurations"], strict=True):
        for species in ("up", "down"):
            # The last may be either half of a pair.
            np.testing.assert_allclose(np.abs(one[species]), np.abs(other[species]), atol=1e-9)


def test_the_wall_time_stops_it_and_the_same_command_continues(run, finished):
    stopped = hpcfermi("spectrum", run, *COUNT, *ONE_ROUND, "--json", status=75)
    assert json.loads(stopped.stdout) == {"finished": False}
    assert "stopped by the wall time with 1 of 6 spectra" in stopped.stderr
    assert len(read_spectra(run / "spectra.h5")) == 1
    continued = hpcfermi("spectrum", run, *COUNT, "--json")
    assert continued.stderr.count("spectrum of chain") == 5
    assert json.loads(continued.stdout)["configurations"] == read_spectra(run / "spectra.h5")
    assert_same_spectra(read_spectra(run / "spectra.h5"), finished[1])

    written = (run / "spectra.h5").stat().st_mtime_ns
    again = hpcfermi("spectrum", run, *COUNT, *ONE_ROUND, "--json")
    assert again.stdout == continued.stdout and "spectrum of chain" not in again.stderr
    assert (run / "spectra.h5").stat().st_mtime_ns == written


@pytest.mark.parametrize(("number", "status"), [(signal.SIGUSR1, 75), (signal.SIGKILL, -9)])
def test_a_signal_loses_nothing_that_was_found(number, status, tmp_path):
    # So many fields that the signal comes long before the last.
    package.run(SMALL, tmp_path, {"run.save_every": 1, "run.sweeps": 100})
    job, deadline = start("spectrum", tmp_path, *COUNT), time.monotonic() + 120
    while not (tmp_path / "spectra.h5").exists():
        assert job.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    job.send_signal(number)
    _, log = job.communicate()
    assert job.returncode == status, log
    before = read_spectra(tmp_path / "spectra.h5")
    assert len(before) >= max(log.count("spectrum of chain"), 1)
    hpcfermi("spectrum", tmp_path, *COUNT, *ONE_ROUND, status=75)
    assert read_spectra(tmp_path / "spectra.h5")[:-1] == before


def test_a_result_is_kept_only_for_its_own_count_theory_and_field(finished, tmp_path):
    job, path = small_job(), tmp_path / "spectra.h5"
    field = np.ones(job.theory.field_shape)
    file = SpectraFile(path, job, 3)
    file.add(0, 4, field, finished[1]["configurations"][0])
    file.write()
    assert SpectraFile(path, small_job({"run.walltime": 5}), 3).keep(0, 4, field)
    assert not SpectraFile(path, job, 3).keep(0, 4, -field)
    assert not SpectraFile(path, job, 3).keep(1, 4, field)
    assert not SpectraFile(path, job, 2).keep(0, 4, field)
    assert not SpectraFile(path, job, None).keep(0, 4, field)
    assert not SpectraFile(path, small_job({"field.coupling": 0.6}), 3).keep(0, 4, field)


@pytest.mark.parametrize("earlier", ["released", "damaged", "another count"])
def test_any_other_file_is_written_anew(earlier, run, finished):
    path = run / "spectra.h5"
    if earlier == "released":
        shutil.copy(ROOT / "tests" / "storage" / "format1" / "coupling=0.5" / "spectra.h5", path)
    elif earlier == "damaged":
        path.write_text("cut short")
    else:
        shutil.copy(finished[0].with_name("whole.h5"), path)
    result = hpcfermi("spectrum", run, "--count", 2, *ONE_ROUND, status=75)
    assert ("replaces them" in result.stderr) == (earlier != "damaged")
    assert ("spectra.h5: damaged" in result.stderr) == (earlier == "damaged")
    assert [len(entry["up"]) for entry in read_spectra(path)] == [2]


@pytest.mark.large
@pytest.mark.ranks
def test_it_continues_from_one_layout_to_another(run, finished):
    for options, layout in ((["--ranks-per-field", 2], "1 group(s) of 2"), ([], "2 group(s) of 1")):
        result = hpcfermi("spectrum", run, *COUNT, *ONE_ROUND, *options, ranks=2, status=75)
        assert layout in result.stderr
    assert len(read_spectra(run / "spectra.h5")) == 3
    # The last round leaves one group without a field.
    assert_same_spectra(
        hpcfermi_json("spectrum", run, *COUNT, ranks=2)["configurations"], finished[1]
    )


@pytest.mark.large
@pytest.mark.ranks
def test_ranks_that_would_be_idle_join_a_group(run, finished):
    assert "4 group(s) of 1" in (
        hpcfermi("spectrum", run, *COUNT, *ONE_ROUND, ranks=4, status=75).stderr
    )
    assert "2 group(s) of 2" in hpcfermi("spectrum", run, *COUNT, ranks=4).stderr
    assert_same_spectra(read_spectra(run / "spectra.h5"), finished[1])


def test_the_output_never_replaces_a_file_of_another_kind(run):
    before = snapshot(run)
    result = hpcfermi("spectrum", run, "--output", next(run.glob("checkpoints/*")), status=2)
    assert "--output" in result.stderr
    assert snapshot(run) == before


def test_a_group_must_divide_the_ranks(run):
    result = hpcfermi("spectrum", run, "--ranks-per-field", 2, status=2)
    assert "must divide the 1 rank(s)" in result.stderr
    assert not (run / "spectra.h5").exists()


@pytest.mark.parametrize(("temperature", "warnings"), [(0.1, 1), (1.0, 0)])
def test_a_coarse_time_step_draws_a_warning(temperature, warnings, run, tmp_path):
    options = ["--set", f"time.temperature={temperature}", "--output", tmp_path / "other.h5"]
    result = hpcfermi("spectrum", run, *COUNT, *ONE_ROUND, *options, status=75)
    assert result.stderr.count("rounding can spoil the eigenvalues") == warnings


@pytest.mark.parametrize(("cores", "ranks"), [(4, 4), (32, len(LABELS))])
def test_slurm_asks_for_a_rank_for_each_field_up_to_a_node(cores, ranks, run):
    node = ["--node-cores", cores, "--node-memory", 128]
    assert f"--ntasks={ranks}\n" in hpcfermi("slurm", run, "--spectrum", 3, *node).stdout
