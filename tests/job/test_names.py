"""Jobs as users of other codes write them."""

import re
import tracemalloc

import numpy as np
import pytest

from hpcfermi.job.schema import SECTIONS, STORED_AS
from hpcfermi.model.job import known_keys
from hpcfermi.planning.forecast import describe_physics, forecast
from hpcfermi.planning.layouts import Node, advise, on_nodes
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.points import plan_points
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.support.errors import InputError
from tests.stats.synthetic import healthy, write_synthetic_scan
from tests.support import ROOT, SMALL, small_job

BY_STEP = SMALL | {"time": {"beta": 2.0, "step": 0.1}}
MEANT = {
    "fermions.L": "fermions.cells",
    "time.L": "time.slices",
    "field.U": "field.coupling",
    "fermions.U": "field.coupling",
    "U": "field.coupling",
    "fermions.t": "fermions.hopping",
    "field.t": "fermions.hopping",
    "fermions.T": "time.temperature",
    "time.T": "time.temperature",
    "beta": "time.beta",
    "run.Beta": "time.beta",
    "time.dtau": "time.step",
    "time.Delta_tau": "time.step",
    "time.Ltrot": "time.slices",
    "run.nwarm": "run.thermalize",
    "run.n_sweeps": "run.sweeps",
    "fermions.filling": "fermions.mu",
    "feild.coupling": "field.coupling",
}


def refusal(tables, settings=None):
    with pytest.raises(InputError) as caught:
        load_job(tables, settings)
    return str(caught.value)


@pytest.mark.parametrize(("typed", "meant"), MEANT.items())
def test_a_foreign_name_leads_to_our_key(typed, meant):
    assert meant in refusal(SMALL, {typed: 1}).partition("unknown key")[2]


def test_all_foreign_names_of_a_job_are_told_at_once():
    message = refusal({"fermions": {"L": 4}, "time": {"dtau": 0.1}, "field": {"U": 4}})
    assert re.findall(r"mean (\S+)\?", message) == ["fermions.cells", "time.step", "field.coupling"]
    assert "mean field.coupling" in refusal({"U": 4})
    assert "'hubbard', with fermions.lattice = 'square'" in refusal(
        SMALL, {"fermions.geometry": "square"}
    )


def test_whatever_is_suggested_is_a_key():
    typed = [*SECTIONS, *(f"{s}.{letter}" for s in SECTIONS for letter in "abdgkmnpqxz")]
    messages = " ".join(refusal(SMALL, {key: 1}) for key in typed)
    suggested = set(re.findall(r"did you mean (\S+)\?", messages))
    assert suggested and suggested <= {*known_keys(), *STORED_AS}


@pytest.mark.parametrize(
    ("tables", "settings", "temperature", "slices"),
    [
        (BY_STEP, {}, 0.5, 20),
        (BY_STEP, {"time.beta": 0.3}, 1 / 0.3, 3),
        (BY_STEP, {"time.temperature": 0.25}, 0.25, 40),
        (BY_STEP, {"time.slices": 7}, 0.5, 7),
        (SMALL, {"time.step": 0.125}, 1.0, 8),
        (SMALL, {"time.beta": 2}, 0.5, 5),
        (SMALL, {"time.slices": 0.3 / 0.1}, 1.0, 3),
        (SMALL, {"time.slices": np.float64(0.1) * 3 * 10}, 1.0, 3),
    ],
)
def test_beta_and_step_are_stored_as_temperature_and_slices(tables, settings, temperature, slices):
    expected = {"temperature": temperature, "slices": slices, "scheme": "split"}
    assert load_job(tables, settings).tables()["time"] == expected


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"beta": 1.0, "temperature": 1.0, "slices": 5}, "time.beta: cannot go with time.temp"),
        ({"beta": 1.0, "step": 0.2, "slices": 5}, "time.step: cannot go with time.slices"),
        ({"step": 0.2}, "time.temperature: missing; add it to the job, or time.beta"),
        ({"beta": 0, "slices": 5}, "time.beta: 0 is not valid"),
        ({"beta": 1.0, "step": "0,1"}, "time.step: '0,1' is not valid: it has a decimal comma"),
        ({"beta": 1.0, "step": 1e-9}, "time.step: 1e-09 makes 1e+09 slices"),
        ({"beta": 1.0, "step": 1e20}, "give time.slices = 1 for a step of 1"),
        ({"beta": 1.0, "slices": 3.0000001}, "whole number"),
    ],
)
def test_mistakes_about_time(time, message):
    assert message in refusal(SMALL | {"time": time})


def test_the_choices_offered_for_a_step_that_does_not_divide_beta_work():
    choices = re.findall(r"= (\d+) for a step of ([\d.]+)", refusal(BY_STEP, {"time.step": 0.3}))
    assert [count for count, _ in choices] == ["6", "7"]
    for count, step in choices:
        assert load_job(BY_STEP, {"time.step": float(step)}).time.slices == int(count)


def test_a_scan_over_beta_and_step_is_one_over_temperature_and_slices(tmp_path):
    def series_of(job):
        return healthy(np.random.default_rng(job.run.seed), (2, 50))

    axes = {
        "theirs": ["time.beta=2", "time.step=0.2,0.1"],
        "ours": ["time.temperature=0.5", "time.slices=10,20"],
    }
    theirs, ours = (write_synthetic_scan(tmp_path / k, v, series_of) for k, v in axes.items())
    assert (theirs / "scan.json").read_text() == (ours / "scan.json").read_text()
    assert summarize_scan(theirs)[0]["keys"] == ["time.temperature", "time.slices"]
    points, _ = plan_points(BY_STEP, {}, ["time.beta=1,2"], None)
    assert [point.job.time.slices for point in points] == [10, 20]
    with pytest.raises(InputError, match="a key appears twice"):
        plan_points(SMALL, {}, ["time.step=0.1", "time.slices=4,5"], None)


def test_huge_counts_of_ranks_and_cores_are_answered():
    assert "1000000" in refusal(SMALL, {"run.ranks_per_chain": 10**9}).partition("not valid")[2]
    job = small_job({"run.ranks_per_chain": 10**6, "run.chains": 1, "run.sweeps": 10**9})
    assert 10**6 % on_nodes(job, Node(1e10, 8)).job.run.team_size == 0
    assert advise(job, Node(1e15, 65536)).job.run.ranks_per_chain <= 65536


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("unitary", {"fermions.sites": 100, "time.slices": 1000}),
        pytest.param("hubbard", {"fermions.cells": 1000}, marks=pytest.mark.large),
    ],
)
def test_check_at_a_million_modes_builds_nothing_large(name, settings):
    tracemalloc.start()
    job = load_job(ROOT / "jobs" / f"{name}.toml", settings)
    assert describe_physics(job) and forecast(job, 1e18, 64)["modes"] == 10**6
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * job.theory.modes


PAIRS = {
    "fermions": {"box": 8.0, "sites": 7, "mu": -0.1, "mass": 2.0},
    "time": {"beta": 2.0, "step_at_cutoff": 2.0},
    "field": {"binding_energy": 0.125},
}


def test_a_box_and_a_binding_energy_state_a_gas():
    job = load_job(PAIRS)
    assert (job.fermions.geometry, job["field.scattering_length"]) == ("cartesian", 2.0)
    assert (job.theory.volume, job.geometry.binding) == pytest.approx((64, 0.125))
    assert load_job(job, {"fermions.box": 4}).theory.volume == pytest.approx(16)
    assert load_job(PAIRS, {"field.contact_coupling": 1.0})["field.scattering_length"] is None


@pytest.mark.parametrize(
    ("section", "keys", "words"),
    [
        ("fermions", {"spacing": 1.0}, "fermions.box: cannot go with fermions.spacing"),
        ("fermions", {"box": None}, "spacing: missing; add it to the job, or fermions.box"),
        ("field", {"coupling": 1.0}, "field.binding_energy: cannot go with field.coupling"),
        ("field", {"binding_energy": -1.0}, "binding_energy: -1.0 is not valid"),
        ("field", {"binding_energy": 1e6}, "does not fit this lattice"),
    ],
)
def test_a_box_or_a_binding_energy_that_cannot_hold_is_refused(section, keys, words):
    assert words in refusal(PAIRS | {section: PAIRS[section] | keys})


@pytest.mark.parametrize("name", ["paper", "patches", "gas-shell", "gas-1d", "unitary"])
def test_the_geometry_follows_from_the_keys(name):
    path = ROOT / "jobs" / f"{name}.toml"
    assert load_job(path, {"fermions.geometry": None}) == load_job(path)
