"""The study's jobs load, its own estimators are right, and its figures follow from its results."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure
from PIL import Image

import hpcfermi
from analysis.study import condense, draw
from hpcfermi.loading import load_job

ROOT = Path(__file__).parents[2]
JOBS = sorted((ROOT / "jobs" / "study").rglob("*.toml"))


@pytest.mark.parametrize("path", JOBS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_job_keeps_the_density_of_states(path):
    job = load_job(path)
    if job.fermions.geometry == "cubic":
        assert job.volume == pytest.approx(load_job(path.with_name("shell.toml")).volume)
    elif path.stem != "paper":
        circumference = 2 * np.pi * job.fermions.p_fermi / job.fermions.spacing
        assert abs(job.fermions.n_directions - circumference) <= 1


def test_bound_is_the_binomial_one():
    rate = condense.negative_rate_bound(300)
    assert scipy.stats.binom.pmf(0, 300, rate) == pytest.approx(0.05)


def test_centred_phase_removes_the_part_linear_in_the_field():
    rng = np.random.default_rng(0)
    fields, rest = rng.normal(0, 0.02, (2, 2, 400))
    angles = np.angle(np.exp(1j * (300 * fields + 40 * rest)))
    result = condense.centred_phase(list(angles), list(fields))
    assert result["reliable"]
    assert abs(result["value"] - np.exp(-(0.8**2) / 2)) < 3 * result["error"]
    noise = rng.uniform(-np.pi, np.pi, fields.shape)
    assert not condense.centred_phase(list(noise), list(fields))["reliable"]


def test_condense_reads_a_run(tmp_path):
    settings = {"fermions.n_directions": 4, "ensemble.vertex": "symmetrized", "run.sweeps": 40}
    run = hpcfermi.run(ROOT / "jobs" / "study" / "weights.toml", tmp_path / "run", settings)
    point = condense.condense_run(tmp_path / "run")
    assert point["measurements"] == 80
    assert point["spread"]["value"] == pytest.approx(np.std(run.series("log_abs_r")))


def test_unreliable_values_are_hollow_and_off_the_line():
    points = [
        {"temperature": x, "phase": {"value": 0.5, "error": 0.1, "reliable": x < 3}}
        for x in (1, 2, 3)
    ]
    axes = Figure().add_subplot()
    draw.curve(axes, points, "temperature", "phase", 0, "label")
    solid, hollow = axes.lines[0], axes.lines[-1]
    assert list(solid.get_xdata()) == [1, 2]
    assert list(hollow.get_xdata()) == [3]
    assert hollow.get_markerfacecolor() == "none"


def test_figures_redraw_from_the_committed_results(tmp_path):
    draw.write_figures(tmp_path, "png")
    committed = sorted((ROOT / "docs" / "figures").glob("study-*.png"))
    assert [path.name for path in committed] == sorted(path.name for path in tmp_path.iterdir())
    for path in committed:
        with Image.open(path) as old, Image.open(tmp_path / path.name) as new:
            assert new.size == old.size
            assert len(new.getcolors()) > 20
