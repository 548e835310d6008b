import re

import numpy as np
import pytest

import hpcfermi
from hpcfermi.loading import load_job
from hpcfermi.model.job import known_keys
from tests.support import ROOT, SMALL, reference, reference_field


def code_block(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.search(f"```{language}\n(.*?)```", text, re.DOTALL)[1]


def test_the_documented_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code_block("python.md", "python"), names)
    assert names["ratio"].value > 1 + 3 * names["ratio"].dvalue


def test_the_documented_job_loads_and_every_key_is_documented(tmp_path):
    (tmp_path / "job.toml").write_text(code_block("jobs.md", "toml"))
    assert load_job(tmp_path / "job.toml").modes == 130
    page = (ROOT / "docs" / "jobs.md").read_text(encoding="utf-8")
    assert [key for key in known_keys() if f"`{key.split('.')[1]}`" not in page] == []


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


@pytest.mark.parametrize("path", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.stem)
def test_example_jobs_run(path, tmp_path):
    brief = {"run.thermalize": 0, "run.sweeps": 1, "run.chains": 1, "run.audit": False}
    run = hpcfermi.run(path, tmp_path, brief)
    assert np.isfinite(run.series("log_weight")).all()
    assert run.summary()["drift"] < 1e-6
