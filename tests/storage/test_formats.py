"""Runs that released versions stored. Never regenerate them: add one for each new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcfermi as package
from tests.support import hpcfermi, hpcfermi_json, measurements

HERE = Path(__file__).parent


@pytest.fixture
def scan(tmp_path):
    return shutil.copytree(HERE / "format1", tmp_path / "scan")


def test_format_1_opens_whole(scan):
    summary = hpcfermi_json("analyze", scan / "coupling=0.5")
    found = summary["observables"] | summary["functions"]
    for name, value in json.loads((HERE / "format1.json").read_text()).items():
        np.testing.assert_allclose(found[name]["value"], value, atol=1e-12, err_msg=name)
    assert (summary["measurements"], summary["audit"]["status"]) == (24, "passed")
    spectra = package.load_run(scan / "coupling=0.5").spectra()
    assert [(entry["chain"], entry["sweep"]) for entry in spectra] == [(0, 8), (1, 8)]


def test_format_1_continues(scan):
    hpcfermi("scan", scan, "--set", "run.sweeps=20")
    before, after = (measurements(root / "coupling=0.5") for root in (HERE / "format1", scan))
    for name, values in before.items():
        assert after[name].shape[1] == 20
        np.testing.assert_array_equal(after[name][:, :12], values)
    assert hpcfermi_json("status", scan / "coupling=0.5")["audit"] == "passed"
