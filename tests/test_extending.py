"""A geometry, an observable and an update from outside the package, and a user's own observable."""

import csv
import io
import json
import re
import sys

import numpy as np
import pytest
import tomli_w

import hpcfermi
from hpcfermi.engines.factory import blueprint_of
from hpcfermi.planning.loading import load_job
from hpcfermi.report.page import build_section
from hpcfermi.report.spreadsheet import run_csv
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.summary import summarize
from tests.sectors import lattice_averages
from tests.stats.synthetic import healthy, write_synthetic_scan
from tests.support import ROOT, SMALL, execute, launcher

TRIANGLES = {
    "fermions": {"geometry": "twisted", "lattice": "triangular", "cells": 2, "flux": 0.0},
    "time": {"temperature": 1.0, "slices": 3},
    "field": {"coupling": 2.0},
    "run": {"seed": 1, "update": "redraw", "sweeps": 400, "measure": "all", "thermalize": 10},
}
COMMANDS = """
import contextlib, sys
from hpcfermi.cli.main import hpcfermi
for name, line in [
    ("check", "check job.toml"),
    ("run", "run job.toml --output run"),
    ("free", "run job.toml --output free --set field.coupling=0 --set fermions.cells=6"
     " --set run.sweeps=5 --set run.audit=false"),
    ("csv", "analyze free --csv"),
    ("report", "report free --output report.html"),
]:
    with open(name + ".txt", "w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
        hpcfermi.main(line.split(), standalone_mode=False, obj=StopRequest())
hpcfermi.main("analyze run --json".split(), standalone_mode=False)
"""


def test_the_examples_of_the_architecture_page_reach_every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    classes = "\n".join(re.findall(r"(?s)```python\n(.*?)```", page))
    stop = "from hpcfermi.machine.stopping import StopRequest"
    (tmp_path / "job.toml").write_text(tomli_w.dumps(TRIANGLES))
    summary = json.loads(execute([sys.executable, "-c", f"{classes}\n{stop}{COMMANDS}"]).stdout)

    def printed(name):
        return (tmp_path / name).read_text(encoding="utf-8")

    assert re.search("(?s)geometry +twisted.*lowest_mode.*local, redraw", printed("check.txt"))
    assert re.search("lowest_mode .* least energy", printed("run.txt"))
    assert re.search("(?s)lowest_mode.*twisted", printed("report.html"))
    rows = {row["observable"]: row for row in csv.DictReader(io.StringIO(printed("csv.txt")))}
    assert float(rows["lowest_mode"]["value"]) == pytest.approx(2 / (1 + np.exp(-6)))
    assert float(rows["lowest_decay"]["value"]) == pytest.approx(np.exp(2) / (1 + np.exp(6)))
    # With two sites a side, two bonds join every pair of sites.
    job = load_job(
        TRIANGLES | {"fermions": {"geometry": "cubic", "sites": 2}}, {"run.update": None}
    )
    for name, exact in lattice_averages(job, -2 * (1 - np.eye(4)), 2.0, 0.0).items():
        found = summary["observables"][name]
        assert abs(found["value"] - exact) < 4 * found["error"] < 0.3 * abs(exact), name
    assert summary["audit"]["status"] == "passed"


def test_the_half_filled_hubbard_model_costs_one_species():
    tables = TRIANGLES | {"fermions": {"geometry": "cubic", "sites": 4}, "run": {}}
    half, doped = (load_job(tables, {"fermions.mu": mu}) for mu in (None, 1.9))
    assert (blueprint_of(half).species, blueprint_of(doped).species) == (1, 2)


def particles(up, down):
    return 2 - (np.trace(up) + np.trace(down)) / len(up)


def occupation(up, down):
    return 1 - (up + down).diagonal() / 2


OWN = {"count": particles, "occupation_again": occupation}
PHASED = {"field.channel": "charge", "ensemble.vertex": "no-scattering", "field.coupling": 0.1}


def test_own_observables_are_stored_reweighted_and_reported_like_ours(tmp_path):
    run = hpcfermi.run(SMALL, tmp_path, PHASED | {"run.sweeps": 60}, observables=OWN)
    assert np.ptp(run.series("log_abs_r")) > 0.1
    summary = summarize(open_ensemble([tmp_path]), functions=True)
    assert summary["observables"]["count"] == pytest.approx(summary["observables"]["filling"])
    for key in ("value", "error"):
        found, ours = (
            summary["functions"][name][key]
            for name in ("occupation_again", "momentum_distribution")
        )
        np.testing.assert_allclose(found, ours, atol=1e-12)
    assert run_csv("run", summary).count("occupation_again") == 36
    assert "occupation_again" in [plot.name for plot in build_section(tmp_path, 0).plots]


def test_a_series_that_begins_late_or_pauses_meets_its_own_r(tmp_path, capsys):
    for sweeps, own in ((10, None), (40, OWN), (50, None), (70, OWN)):
        run = hpcfermi.run(SMALL, tmp_path, PHASED | {"run.sweeps": sweeps}, observables=own)
    assert capsys.readouterr().err.count("not given your observable count") == 1
    kept = np.r_[10:40, 50:70]
    assert np.isfinite(run.series("count")[1]).nonzero()[0].tolist() == kept.tolist()
    size, angle, filling = (
        np.array(run.series(name))[:, kept] for name in ("log_abs_r", "arg_r", "filling")
    )
    expected = (np.exp(size) * filling).sum() / (np.exp(size) * np.cos(angle)).sum()
    found = run.summary()["observables"]
    assert found["count"]["value"] == pytest.approx(expected, rel=1e-12)
    assert found["filling"]["value"] != pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"count": occupation}, "not the function that the run"),
        ({"count": lambda up, down: 1.001 * particles(up, down)}, "not the function"),
        ({"filling": particles}, "choose another name"),
        ({"arg_r": particles}, "choose another name"),
        ({"filling_squared": particles}, "choose another name"),
        ({"a/b": particles}, "is no name"),
        ({"x": 3}, "must be a function"),
        ({"x": lambda up, down: None}, "return a number"),
        ([particles], "give a dictionary"),
    ],
)
def test_a_wrong_observable_is_refused_before_anything_is_sampled(own, words, tmp_path):
    hpcfermi.run(SMALL, tmp_path, {"run.sweeps": 1}, observables=OWN)
    with pytest.raises(hpcfermi.InputError, match=words):
        hpcfermi.run(SMALL, tmp_path, observables=own)
    assert hpcfermi.load_run(tmp_path).summary()["measurements"] == 2


def test_runs_whose_functions_differ_are_not_pooled(tmp_path):
    for seed, function in ((1, particles), (2, lambda up, down: up[0, 1])):
        settings = {"run.seed": seed, "run.sweeps": 1}
        hpcfermi.run(SMALL, tmp_path / str(seed), settings, observables={"x": function})
    with pytest.raises(hpcfermi.InputError, match="the function behind x: differs"):
        hpcfermi.load_run(tmp_path / "1", tmp_path / "2")


def test_an_own_series_is_extrapolated(tmp_path):
    def series_of(job):
        random = np.random.default_rng(job.time.slices)
        return healthy(random, (2, 200)) | {"own/x": random.normal(job.time_step, 0.01, (2, 200))}

    scan = summarize_scan(write_synthetic_scan(tmp_path, ["time.slices=4,8"], series_of))[0]
    (entry,) = scan["extrapolations"]
    assert entry["observable"] == "x"
    assert abs(entry["fit"]["value"]) < 4 * entry["fit"]["budget"]["noise"] < 0.01


SCRIPT = """
import sys, hpcfermi
from tests.support import SMALL
own = {"corner": lambda up, down: (up @ down)[0, :2]}
for sweeps, per_chain in ((2, 1), (4, 2)):
    settings = {"run.sweeps": sweeps, "run.ranks_per_chain": per_chain, "fermions.n_directions": 4}
    hpcfermi.run(SMALL, sys.argv[1], settings, observables=own)
"""


@pytest.mark.ranks
def test_own_observables_under_mpirun_and_across_a_restart(tmp_path):
    command = [*launcher(2), sys.executable, "-m", "mpi4py", "-c", SCRIPT, tmp_path / "ranks"]
    execute(command, PYTHONPATH=str(ROOT))
    own = {"corner": lambda up, down: (up @ down)[0, :2]}
    settings = {"run.sweeps": 4, "fermions.n_directions": 4}
    alone = hpcfermi.run(SMALL, tmp_path / "alone", settings, observables=own)
    found = hpcfermi.load_run(tmp_path / "ranks").series("corner")
    np.testing.assert_allclose(found, alone.series("corner"), atol=1e-9)
    assert np.shape(found) == (2, 4, 2)
