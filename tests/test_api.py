import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hpcfermi
from hpcfermi.cli.export import export
from hpcfermi.cli.slurm import slurm
from tests.support import EXAMPLE_JOBS, ROOT, SMALL, reference, reference_field, write_job

FREE = {
    "fermions": {"geometry": "cartesian", "dim": 1, "p_fermi": 1.0, "mu": 0.5}
    | {"spacing": 0.5, "sites": 9},
    "time": {"temperature": 0.5, "slices": 2},
    "field": {"contact_coupling": 0.0},
    "run": {"seed": 1, "chains": 1, "thermalize": 0, "sweeps": 5, "audit": False},
}


def test_the_spectrum_is_that_of_the_matrices():
    case = next(case for case in reference("spectra") if case["name"] == "spin-forward")
    model = hpcfermi.Model(case["job"])
    field = reference_field(model.field_shape)
    for found, matrix in zip(model.spectrum(field, 5), model.matrices(field), strict=True):
        np.testing.assert_allclose(np.abs(found), np.sort(np.abs(np.linalg.eigvals(matrix)))[:5])


def test_momenta_and_energies_belong_together():
    model = hpcfermi.Model(SMALL, {"fermions.dispersion": "quadratic", "fermions.mass": 2.0})
    np.testing.assert_allclose(
        model.energies, ((model.momenta**2).sum(axis=1) - 2.58**2) / 4, atol=1e-12
    )


def test_a_run_that_stops_early_is_not_taken_for_a_finished_one(tmp_path):
    with pytest.raises(hpcfermi.RunError, match="stopped early"):
        hpcfermi.run(SMALL, tmp_path, {"run.walltime": 0})
    assert hpcfermi.run(SMALL, tmp_path).summary()["measurements"] == 24


def test_a_wrong_field_is_refused():
    with pytest.raises(hpcfermi.InputError, match="shape"):
        hpcfermi.Model(SMALL).log_det(np.ones(3))


@pytest.mark.parametrize("count", [0, 181])
def test_a_wrong_count_is_refused_in_pythons_terms(count):
    model = hpcfermi.Model(SMALL)
    with pytest.raises(hpcfermi.InputError, match="from 1 to 180, or None"):
        model.spectrum(model.random_field(), count)


@pytest.mark.parametrize("path", EXAMPLE_JOBS, ids=lambda path: path.stem)
def test_example_jobs_run(path, tmp_path):
    brief = {"run.thermalize": 0, "run.sweeps": 1, "run.chains": 1, "run.audit": False}
    run = hpcfermi.run(path, tmp_path, brief)
    assert np.isfinite(run.series("log_weight")).all()
    assert run.summary()["drift"] < 1e-6


def test_a_run_outlives_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = hpcfermi.run(SMALL, "run"), hpcfermi.load_run("run")
    monkeypatch.chdir(ROOT)
    for run in runs:
        assert run.summary()["drift"] < 1e-6
        assert np.shape(run.series("momentum_distribution")) == (2, 12, 36)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_tilde_is_the_home_directory(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    write_job(home, tables=FREE)
    hpcfermi.run("~/job.toml", "~/run")
    hpcfermi.scan(Path("~/job.toml"), "~/scan", {"time.slices": [2]})
    hpcfermi.tune("~/job.toml", "~/tuned.toml", density=0.5)
    assert hpcfermi.Model("~/job.toml").job["time"] == hpcfermi.load_run("~/run").job["time"]
    for command, arguments in (
        (export, ["~/run", "--observable=density", "--count=2", "--output=~/a.npz"]),
        (slurm, ["~/job.toml", "--output=~/batch", "--launcher=~/bin/mpirun -v"]),
    ):
        printed = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
        assert str(home) in printed and "~/" not in printed
    assert list(tmp_path.iterdir()) == [home]
    assert {"run", "scan", "tuned.toml", "a.npz"} <= {path.name for path in home.iterdir()}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_numpy_values_serve_wherever_pythons_do(tmp_path):
    table = [np.array([0, 1], np.float32), (np.int8(2), np.longdouble(0.5))]
    job = FREE | {"field": FREE["field"] | {"potential": table}}
    settings = {"run.sweeps": np.array(6), "fermions.mass": np.float32(0.5)}
    found = hpcfermi.tune(job, tmp_path / "tuned.toml", settings, density=np.float32(0.5))
    assert json.loads(json.dumps(found))["density"] == 0.5
    assert hpcfermi.Model(found["job"]).job["field"]["potential"] == ((0, 1), (2, 0.5))
    settings["field.potential"] = np.array(table, float)
    vary = {"time.slices": np.arange(2, 4)}
    rows = hpcfermi.scan(FREE, tmp_path / "scan", vary, settings, filling=np.float32(0.5))
    fillings = [row["value"] for row in rows if row["observable"] == "filling"]
    assert fillings == pytest.approx([0.5, 0.5])
    summary = hpcfermi.load_run(tmp_path / "scan" / "slices=2", skip=np.int64(1)).summary()
    assert json.loads(json.dumps(summary))["measurements"] == 5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hpcfermi.tune(FREE, "a.toml", density="0.5"), "density: '0.5'.*without quotes"),
        (lambda: hpcfermi.tune(FREE, "a.toml", dm_dh=[1]), "dm_dh.*a number"),
        (lambda: hpcfermi.scan(FREE, "a", {"time.slices": [2]}, filling="1"), "filling.*a number"),
        (lambda: hpcfermi.run(FREE, None), "output: None is no path"),
        (lambda: hpcfermi.run(FREE, "a", ["run.seed=1"]), "settings: give a dictionary"),
        (lambda: hpcfermi.Model(3), "job: 3 is no path"),
        (lambda: hpcfermi.Model(FREE).spectrum(np.ones(1), "2"), "count.*whole number"),
        (lambda: hpcfermi.load_run("a", skip=1.5), "skip.*whole number from 0 up"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hpcfermi.InputError, match=words):
        call()
    assert not any(tmp_path.iterdir())
