"""`hpcfermi analyze`, on a real scan of the free gas and on stored series."""

import csv
import io
import json
import math
import sys

import numpy as np
import pytest

from tests.stats.synthetic import healthy, measured, stored, write_synthetic_scan
from tests.support import execute, hpcfermi, small_job, write_job

FREE_GAS = {
    "fermions": {"dim": 1, "p_fermi": 3.0, "spacing": 0.25, "n_radial": 1},
    "time": {"temperature": 0.5, "slices": 2},
    "field": {"contact_coupling": 0.0, "window": "exact"},
    "run": {"seed": 1, "thermalize": 0, "sweeps": 5, "measure": "all", "audit": False},
}


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def free_gas(n_radial, temperature):
    """The energy per mode, and the compressibility per volume."""
    energies = 0.75 * np.arange(-n_radial, n_radial + 1)
    filled = 1 / (1 + np.exp(energies / temperature))
    variance = 4 * (filled * (1 - filled)).sum()
    return 2 * (energies * filled).mean(), variance / (temperature * 8 * np.pi)


def test_a_scan_of_the_free_gas(tmp_path):
    axes = ["--vary", "fermions.n_radial=1,3", "--vary", "time.temperature=0.5,0.6"]
    hpcfermi("scan", write_job(tmp_path, tables=FREE_GAS), *axes, "--output", tmp_path / "scan")
    scan = strict_json(hpcfermi("analyze", tmp_path / "scan", "--json").stdout)
    assert [point["state"] for point in scan["points"]] == ["finished"] * 4
    for entry, n_radial in zip(scan["heat_capacities"], (1, 3), strict=True):
        slope = (free_gas(n_radial, 0.6)[0] - free_gas(n_radial, 0.5)[0]) / 0.1
        assert entry["points"][0]["value"] == pytest.approx(slope)
    entry = scan["plateaus"][0]
    assert entry["observable"] == "compressibility_per_volume"
    assert [p["value"] for p in entry["points"]] == pytest.approx(
        [free_gas(n, 0.5)[1] for n in (1, 3)]
    )
    low, high = (free_gas(n, 0.5)[1] for n in (1, 3))
    assert entry["ranges"][0]["changes_by"] == pytest.approx(2 * (high - low) / (high + low))
    assert (entry["fit"], entry["matching"], entry["verdict"]) == (None, "none", "changes")


def test_a_scan_as_tables_and_as_csv(tmp_path):
    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        return None if job.time.slices == 8 else measured(random, (2, 60), job)

    axes = ["time.slices=4,6,8", "fermions.n_radial=2,3", "time.temperature=1,2"]
    settings = {"run.measure": "all", "field.sites": 3}
    write_synthetic_scan(tmp_path, axes, series_of, settings)
    shown = hpcfermi("analyze", tmp_path)
    for words in ("waiting", "Extrapolation to τ → 0", "Heat capacity"):
        assert words in shown.stdout
    assert "12 of 12 points are not finished" in shown.stderr
    rows = list(csv.DictReader(io.StringIO(hpcfermi("analyze", tmp_path, "--csv").stdout)))
    limits = [row for row in rows if row["observable"] == "filling_extrapolated"]
    assert [(row["run"], row["time.slices"], row["fermions.n_radial"]) for row in limits] == [
        ("", "", n) for n in "2233"
    ]
    assert {row["time.temperature"] for row in rows if row["observable"] == "heat_capacity"} == {
        "1.5"
    }


def test_csv_of_pooled_runs(tmp_path):
    random, means = np.random.default_rng(0), []
    for seed, sweeps in ((1, 30), (2, 70)):
        series = measured(random, (1, sweeps), small_job())
        stored(tmp_path / str(seed), series, {"run.seed": seed, "run.measure": "basic"})
        means.append(series["momentum_distribution"][0, 10:, 7])
    text = hpcfermi("analyze", tmp_path / "1", tmp_path / "2", "--skip", 10, "--csv").stdout
    (row,) = (row for row in csv.DictReader(io.StringIO(text)) if row["index"] == "7")
    assert row["observable"] == "momentum_distribution"
    assert float(row["value"]) == pytest.approx(np.concatenate(means).mean())


def test_json_is_valid_where_nothing_is_defined(tmp_path):
    series = measured(np.random.default_rng(0), (2, 3), small_job())
    series["arg_r"][0], series["log_abs_r"][:] = math.pi, 5000
    stored(tmp_path, series, {"run.measure": "basic", "ensemble.vertex": "patch"})
    result = hpcfermi("analyze", tmp_path, "--json")
    summary = strict_json(result.stdout)
    assert summary["observables"]["filling"]["value"] is None
    assert not summary["functions"]["momentum_distribution"]["reliable"]
    assert "too short" in result.stderr


def test_csv_and_json_exclude_each_other(tmp_path):
    assert "choose one" in hpcfermi("analyze", tmp_path, "--csv", "--json", status=2).stderr


def test_nothing_needs_mpi_or_petsc(tmp_path):
    stored(tmp_path, healthy(np.random.default_rng(0), (2, 50)))
    script = f"""
import os, sys
# Debian's h5py is then its serial build, like the one from PyPI.
os.environ.pop("H5PY_ALWAYS_USE_MPI", None)
sys.modules.update(mpi4py=None, petsc4py=None, slepc4py=None)
import hpcfermi, hpcfermi.cli.main, hpcfermi.cli.report
print(hpcfermi.load_run({str(tmp_path)!r}).observable("reweighting").value)
sys.argv[1:] = ["analyze", {str(tmp_path)!r}]
hpcfermi.cli.main.main()
"""
    output = execute([sys.executable, "-c", script]).stdout
    assert output.startswith("1.0\n")
    assert "100 in 2 chain(s)" in output
