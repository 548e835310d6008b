"""The joint fit of the unitary gas finds a known limit, with an honest error."""

import numpy as np
import pytest

import hpcfermi
from analysis.unitary.fit import SIZE, Reading, fit
from analysis.unitary.pair import pair
from analysis.unitary.reading import read
from analysis.unitary.runs import AXES, BOXES, JOB, LATTICES, POINTS, STEP, Point
from hpcfermi.planning.loading import load_job

FITTED = [*LATTICES, *BOXES]
LIMITS = 1.9 + 0.4 * np.unique([point.beta_mu for point in FITTED])


def readings(series, box=0.0, noise=None):
    """`series` has a coefficient for each power of k_F/k_c, from the first, and each of βμ."""
    for point, shift in zip(FITTED, np.zeros(len(FITTED)) if noise is None else noise, strict=True):
        mu, cell = point.beta_mu, point.like or point.sites
        ratio, volume = (1.3 + 0.45 * mu) / cell, (point.sites / cell) ** 3
        lattice = ratio * np.polynomial.polynomial.polyval2d(ratio, (mu - 0.75) / 3.5, series)
        value = (1.9 + 0.4 * mu) * np.exp(lattice + box / volume)
        yield Reading(mu, ratio, volume, value * (1 + 0.004 * shift), 0.004 * value)


def exact_pair(sites, step):
    point = Point(0.0, sites, step, 1)
    return np.mean([pair(load_job(JOB, point.settings(axes))) for axes in AXES], axis=0)


def test_the_whole_error_covers_terms_that_the_runs_cannot_fix():
    rng = np.random.default_rng(0)
    draws = (
        (SIZE * rng.normal(size=(7, 3)), 0.02 * rng.normal(), rng.normal(size=len(FITTED)))
        for _ in range(300)
    )
    fits = [fit(list(readings(*own))) for own in draws]
    misses = np.array([own.values - LIMITS for own in fits])
    pulls = np.sqrt(np.mean((misses / [own.errors for own in fits]) ** 2, axis=0))
    assert pulls == pytest.approx(1, abs=0.15)
    assert np.std(misses / [own.statistical for own in fits]) > 1.15


def test_the_statistical_errors_are_the_spread_of_the_limits():
    noises = np.random.default_rng(0).normal(size=(300, len(FITTED)))
    fits = [fit(list(readings([[-0.2]], noise=noise))) for noise in noises]
    spread = np.std([own.values for own in fits], axis=0)
    assert spread == pytest.approx(fits[0].statistical, rel=0.15)


@pytest.mark.parametrize("size", [0.1, 2.0])
def test_the_evidence_tells_the_size_of_the_coefficients(size):
    own = list(readings(size * np.random.default_rng(0).normal(size=(4, 3))))
    assert max((0.1, 2.0), key=lambda tried: fit(own, tried).evidence) == size


def test_one_pair_tends_to_the_closed_forms_along_a_line():
    coarse, fine = exact_pair(7, STEP), exact_pair(15, STEP)
    assert abs(coarse[0] - 1) > 0.04
    assert (15 * fine - 7 * coarse) / 8 == pytest.approx([1, 1], abs=0.004)


@pytest.mark.parametrize("step", [STEP / 2, STEP])
def test_the_fit_finds_the_limit_of_one_pair(step):
    """Its curve is no polynomial, and at the smaller step it turns round."""
    exact = {sites: exact_pair(sites, step)[0] for sites in (5, 7, 9, 13)}
    found = fit([Reading(0.0, 2.4 / sites, 1e9, value, 1e-3) for sites, value in exact.items()])
    assert abs(found.values[0] - 1) < 2 * found.errors[0] < 0.03


def test_a_lattice_is_read_as_the_mean_of_its_boundaries(tmp_path):
    point = Point(2.5, 5, STEP, 40)
    runs = [hpcfermi.run(JOB, tmp_path / point.name(a), point.settings(a)) for a in AXES]
    first, second = (run.summary()["observables"]["density_over_free"] for run in runs)
    own = read(tmp_path, point).reading("density_over_free")
    assert own.value == pytest.approx((first["value"] + second["value"]) / 2)
    assert own.error == pytest.approx(np.hypot(first["error"], second["error"]) / 2)
    assert own.k_fermi_over_cutoff == pytest.approx(0.47, abs=0.02)


def test_each_run_has_its_own_seed_and_is_a_valid_job():
    seeds = {point.settings(axes)["run.seed"] for point in POINTS for axes in AXES}
    assert len(seeds) == len(AXES) * len(POINTS)
    for point in POINTS[::5]:
        assert load_job(JOB, point.settings(1)).theory.modes == point.sites**3
