"""Refusals and warnings for unequal spins and fixed numbers, and why their sweep is exact."""

import math

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.points import plan_points
from hpcfermi.sampling.updates import first_update
from tests.sampling.branching import transitions
from tests.sampling.test_balance import all_fields, distribution, thermalized_sweep, tiny_job
from tests.species.test_one_field import RING, SHELL
from tests.support import SMALL, cautions


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ensemble.particles": [5, 1]}, "5 of one spin are more than its 4 modes"),
        (SHELL | {"ensemble.particles": [3, 0]}, "fewer than its 1 frozen"),
        ({"ensemble.particles": 3}, "for an odd one write"),
        ({"ensemble.particles": 0}, "empty"),
        ({"ensemble.particles": [1.5, 1]}, "two whole numbers"),
        ({"ensemble.particles": [1, 1, 1]}, "two whole numbers"),
        ({"ensemble.particles": True}, "two whole numbers"),
        ({"ensemble.particles": 2, "run.update": "segment"}, "backward in time"),
        ({"ensemble.particles": 2, "ensemble.weight": "abs-real"}, "ensemble.weight"),
        ({"fermions.antiperiodic_axes": 2}, "give 0 to 1"),
        (SHELL | {"fermions.antiperiodic_axes": 1, "field.sites": 5}, "at least 6"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(hpcfermi.InputError, match=words):
        load_job(RING, settings)


@pytest.mark.parametrize("key", ["fermions.zeeman", "fermions.antiperiodic_axes"])
def test_the_polar_lattice_has_none_of_these_keys(key):
    with pytest.raises(hpcfermi.InputError, match="means nothing"):
        load_job(SMALL, {key: 1})


def test_fixed_numbers_leave_nothing_to_tune(tmp_path):
    with pytest.raises(hpcfermi.InputError, match="no mu to tune"):
        hpcfermi.tune(RING, tmp_path / "job.toml", {"ensemble.particles": 2}, filling=0.5)


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ({}, False),
        ({"fermions.zeeman": 0.1}, True),
        ({"ensemble.particles": [2, 1]}, True),
        ({"ensemble.particles": 4}, False),
        ({"fermions.zeeman": 0.1, "field.coupling": 3.0, "fermions.mu": 2.0}, False),
    ],
)
def test_check_says_when_unequal_spins_bring_a_sign_problem(settings, warns):
    assert any("sign problem" in text for text in cautions(load_job(RING, settings))) == warns


def test_a_scan_takes_pairs_of_numbers():
    points, _ = plan_points(RING, {}, ["ensemble.particles=[2,1], [1, 3],4"], 1)
    assert [point.name for point in points] == ["particles=2+1", "particles=1+3", "particles=4"]
    assert [point.job.theory.particles for point in points] == [(2, 1), (1, 3), (2, 2)]


@pytest.mark.parametrize(
    "name", ["dimer attractive", pytest.param("ring", marks=pytest.mark.large)]
)
def test_turning_the_field_around_reverses_a_sweep(name):
    """So the mixture of the two is reversible, which the test of the numbers needs."""
    job = tiny_job(name).with_keys("ensemble", {"particles": (2, 1)})
    fields, chances = all_fields(job), distribution(tiny_job(name))
    sweep = transitions(fields, thermalized_sweep(job, "slice"))
    places = {field.tobytes(): index for index, field in enumerate(fields)}
    turned = [places[np.flip(field).tobytes()] for field in fields]
    flow = chances[:, None] * sweep
    np.testing.assert_allclose(flow[turned][:, turned], flow.T, rtol=1e-9, atol=1e-15)
    assert not np.allclose(flow, flow.T, rtol=1e-3, atol=0)


def test_a_shell_of_fixed_numbers_starts_with_an_update_that_needs_no_successor():
    assert first_update(load_job(RING, SHELL | {"ensemble.particles": 6})).name == "slice"


def test_chemical_potentials_that_were_never_tuned_spoil_no_value_unseen(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcfermi.engines.fixed_numbers.first_levels", lambda _: np.full(2, -8.0))
    keys = {"ensemble.particles": 6, "run.measure": "basic", "run.seed": 1, "run.audit": False}
    for thermalize, sound in ((0, False), (20, True)):
        settings = keys | {"run.thermalize": thermalize, "run.sweeps": 30}
        summary = hpcfermi.run(RING, tmp_path / f"{thermalize}", settings).summary()
        assert math.isfinite(summary["drift"])
        assert any("run anew with run.thermalize" in text for text in summary["warnings"]) != sound
