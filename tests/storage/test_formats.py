"""Runs that released versions stored. Never regenerate them: add one for each new format."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hpcfermi as package
from tests.support import hpcfermi, hpcfermi_json, measurements

HERE = Path(__file__).parent
# Each is a scan of one point, with 12 sweeps of two chains.
POINTS = {"format1": "coupling=0.5", "format2": "scattering_length=-4.0"}


@pytest.fixture(params=POINTS)
def name(request):
    return request.param


@pytest.fixture
def point(name, tmp_path):
    return shutil.copytree(HERE / name, tmp_path / "scan") / POINTS[name]


def assert_stored_values(name, point, count):
    summary = hpcfermi_json("analyze", point)
    found = summary["observables"] | summary["functions"]
    stored = json.loads((HERE / f"{name}.json").read_text())
    if name != "format1" and "conductivity" in stored:
        # A gas has none, but the correlator that it was a formula in is still there.
        assert "conductivity" not in found and "current_correlator" in stored
        del stored["conductivity"]
    for key, value in stored.items():
        np.testing.assert_allclose(found[key]["value"], value, atol=1e-12, err_msg=key)
    assert (summary["measurements"], summary["audit"]["status"]) == (count, "passed")


def test_a_stored_run_opens_whole(name, point):
    assert_stored_values(name, point, 24)
    spectra = package.load_run(point).spectra()
    assert [(entry["chain"], entry["sweep"]) for entry in spectra] == [(0, 8), (1, 8)]


def test_a_stored_run_continues(name, point):
    hpcfermi("scan", point.parent, "--set", "run.sweeps=20")
    before, after = measurements(HERE / name / POINTS[name]), measurements(point)
    for key, values in before.items():
        assert after[key].shape[1] == 20
        np.testing.assert_array_equal(after[key][:, :12], values)
    assert hpcfermi_json("status", point)["audit"] == "passed"


def test_a_job_file_without_the_later_keys_continues_its_run(tmp_path):
    point = shutil.copytree(HERE / "format2" / POINTS["format2"], tmp_path / "run")
    tables = tomllib.loads((point / "resolved.toml").read_text())
    mu = tables["fermions"].pop("mu")
    assert "matching" not in tables["field"]
    job = package.run(tables, point, {"run.sweeps": 14}).job
    assert (job["field"]["matching"], job["fermions"]["mu"]) == ("continuous", mu)


def test_an_own_observable_of_format_2_is_recognized(tmp_path):
    point = shutil.copytree(HERE / "format2" / POINTS["format2"], tmp_path / "run")
    settings = {"run.sweeps": 14, "run.audit": False}
    own = {"holes": lambda up, down: np.trace(up + down)}
    run = package.run(point / "resolved.toml", point, settings, observables=own)
    assert np.isfinite(run.series("holes")).sum(axis=1).tolist() == [6, 6]


def test_format_3_opens_whole_and_continues_inside_a_bin(tmp_path):
    """Its two chains have fixed numbers, and end at sweep 301, where a bin holds two."""
    point = shutil.copytree(HERE / "format3", tmp_path / "scan") / "scattering_length=4.0"
    assert_stored_values("format3", point, 602)
    before = measurements(point)
    hpcfermi("scan", point.parent, "--set", "run.sweeps=304")
    after = measurements(point)
    for key, values in before.items():
        assert after[key].shape[1] == 304
        np.testing.assert_array_equal(after[key][:, :300], values[:, :300])
    pairs = np.array(package.load_run(point).series("pair_structure"))
    np.testing.assert_array_equal(pairs[:, 300], pairs[:, 301])
    assert not np.array_equal(pairs[:, 300], before["pair_structure"][:, 300])
