"""`hpcfermi dynamics` and `Run.dynamics`: their choices, their output and their refusals."""

import re

import numpy as np
import pytest
from PIL import Image

import hpcfermi as api
from hpcfermi.dynamics.answer import Answer, Request
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability
from tests.dynamics.lehmann import Ring
from tests.support import hpcfermi, hpcfermi_json

SQUARE = {
    "fermions": {"geometry": "hubbard", "lattice": "square", "cells": 4, "mu": -1.5},
    "time": {"temperature": 0.5, "slices": 8},
    "field": {"coupling": 0.0},
    "run": {"thermalize": 2, "sweeps": 6, "measure": "all", "audit": False},
}


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    api.run(SQUARE, folder := tmp_path_factory.mktemp("square"))
    return folder


def band_energy(momentum):
    return -2 * np.cos(momentum).sum() + 1.5


def peak(found):
    return found["omega"][np.argmax(found["best"])]


def test_command_and_python_agree_and_choose_the_fermi_surface(square):
    printed, found = hpcfermi_json("dynamics", square), api.load_run(square).dynamics()
    assert printed.keys() == found.keys()
    for key in ("omega", "low", "best", "high", "width", "momentum"):
        assert printed[key] == pytest.approx(found[key], abs=1e-3 * max(found["best"]))
    assert band_energy(printed["momentum"]) == pytest.approx(-0.5)
    assert peak(printed) == pytest.approx(-0.5, abs=printed["width"] / 4)


def test_table_names_the_momentum_and_figures_are_drawn(square, tmp_path):
    options = "--momentum", "3.14,3.14", "--width", 1, "--range", -2, 8, "--figures", tmp_path
    text = hpcfermi("dynamics", square, *options).stdout
    assert "(-3.14, -3.14), at --index 10" in text and "1 = 2 T" in text
    assert re.search(r"^ +5\.5 +0\.39\d+ +0\.39\d+ +0\.[34]\d+$", text, re.MULTILINE)
    names = ["green_function-10.png", "green_function-map.png", "radio_frequency.png"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    for name in names:
        with Image.open(tmp_path / name) as image:
            assert len(image.getcolors(10**6)) > 20


def test_map_follows_the_band_through_the_zone(square):
    run = Reliability(open_ensemble([square]))
    found = Answer(run, Request("green_function", width=1.0)).dispersion()
    path = np.pi / 2 * np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 1), (0, 0)])
    peaks = [peak(own._asdict()) for own in found.spectra]
    assert peaks == pytest.approx(list(map(band_energy, path)), abs=0.13)


def test_wave_vector_is_chosen_by_number_by_axes_or_by_momentum(square):
    run = api.load_run(square)
    for choice in ({"index": 9}, {"index": (2, 1)}, {"momentum": [3.1, 1.6]}):
        found = run.dynamics("spin_correlator", width=2, **choice)
        assert found["index"] == 9 and found["momentum"] == pytest.approx([-np.pi, np.pi / 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observable": "energy"}, "has no spectrum; choose from green_function, radio_frequency"),
        ({"observable": "shear_correlator"}, "shear_correlator: not measured in this run, since"),
        ({"index": 16}, "from 0 to 15"),
        ({"index": 1.5}, "whole number"),
        ({"index": 1, "momentum": 1}, "choose one"),
        ({"momentum": [1, 2, 3]}, "2 component"),
        ({"observable": "current_correlator", "index": 2}, "has no momenta"),
        ({"width": 0}, "above 0"),
        ({"width": float("nan")}, "above 0"),
        ({"width": 1e-9}, "too fine"),
        ({"omega": []}, "finite frequencies"),
        ({"width": 2, "figures": "figures", "format": "jpg"}, "png, pdf"),
    ],
)
def test_bad_input_is_named(square, options, message):
    with pytest.raises(api.InputError, match=message):
        api.load_run(square).dynamics(**options)


def test_command_refuses_with_status_2(square):
    for options in (["--index", "a"], ["--range", 1, 0], ["--format", "pdf"]):
        assert options[0] in hpcfermi("dynamics", square, *options, status=2).stderr


@pytest.mark.parametrize(
    ("ring", "settings", "message"),
    [
        (Ring(3, 0.0, 0, 1, 4), {"run.measure": "basic"}, 'needs run.measure = "green"'),
        (Ring(3, 0.0, 0, 1, 4, particles=(2, 1)), {}, "choose green_function_up"),
        (Ring(4, 8.0, 0, 6, 24), {"run.sweeps": 25}, "is not reliable.*raise"),
    ],
)
def test_run_without_a_spectrum_is_refused_with_a_cure(ring, settings, message, tmp_path):
    run = api.run(ring.job(thermalize=5, sweeps=6), tmp_path, settings)
    with pytest.raises(api.InputError, match=message):
        run.dynamics(index=0)


def test_green_function_alone_gives_its_spectra(tmp_path):
    run = api.run(SQUARE, tmp_path, {"run.measure": "green"})
    assert peak(run.dynamics("radio_frequency", width=1)) == pytest.approx(0)
    with pytest.raises(api.InputError, match='measure = "all"'):
        run.dynamics("spin_correlator")
