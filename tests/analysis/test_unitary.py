"""The joint fit of the unitary gas finds a known limit, with an honest error."""

import numpy as np
import pytest

from analysis.unitary.fit import Form, Reading, fit
from analysis.unitary.runs import BOXES, CURVE, JOB
from hpcfermi.loading import load_job

K_FERMI = {point.beta_mu: 1.3 + 0.45 * point.beta_mu for point in CURVE}
LIMITS = 1.9 + 0.45 * np.array(list(K_FERMI))


def readings(bend, noise):
    for point, shift in zip(CURVE, noise, strict=True):
        mu, x = point.beta_mu, 3 / point.sites
        log = (
            -(0.1 + 0.2 * mu) * x + bend * (x * K_FERMI[mu]) ** 3 + 0.01 * mu * (3 - 2 * point.axes)
        )
        value = (1.9 + 0.45 * mu) * np.exp(log)
        yield Reading(mu, x**-2, point.axes, value * (1 + 0.005 * shift), 0.005 * value)


def test_a_bend_is_found_only_by_its_own_form():
    bent = list(readings(0.5, np.zeros(len(CURVE))))
    assert fit(bent, Form(bend=3), K_FERMI).values == pytest.approx(LIMITS, rel=1e-9)
    assert abs(fit(bent, Form(), K_FERMI).values / LIMITS - 1).max() > 0.02


def test_the_errors_are_the_spread_of_the_limits():
    noises = np.random.default_rng(0).normal(size=(400, len(CURVE)))
    fits = [fit(list(readings(0, noise)), Form(), K_FERMI) for noise in noises]
    assert np.std([one.values for one in fits], axis=0) == pytest.approx(fits[0].errors, rel=0.15)
    assert np.mean([one.chi2 for one in fits]) == pytest.approx(fits[0].dof, rel=0.05)


def test_each_run_has_its_own_seed_and_is_a_valid_job():
    points = [*CURVE, *BOXES]
    assert len({point.settings["run.seed"] for point in points}) == len(points)
    for point in points[::5]:
        assert load_job(JOB, point.settings).modes == point.sites**3
