"""The proposals of `segment`, from exact samples of their quadratic action."""

import itertools

import numpy as np
import pytest
import scipy.fft
import scipy.stats

from hpcfermi.fields.field import heat_bath
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.reflections import reflection_for
from tests.support import ROOT, small_job


def soft_action(job, rng):
    """A kernel, strong at equal times and not even in time, and its matrix on three slices."""
    kernel = scipy.fft.rfftn(rng.standard_normal(job.theory.field_shape)).real
    kernel *= 0.2 / np.abs(kernel).max()
    kernel += [0.6, -0.7]
    kernel[[1, 3], 1] += [0.3, -0.3]
    in_space = scipy.fft.irfftn(kernel, job.theory.field_shape)
    sites = itertools.product(range(3), range(3))
    return kernel, np.array([np.roll(in_space, x, (0, 1))[:3].ravel() for x in sites])


@pytest.mark.parametrize("distribution", ["ising", "gaussian"])
def test_reflection_is_reversible_under_its_action(distribution):
    """From exact samples, a step keeps the first two moments and is symmetric in time."""
    settings = {"fermions.dim": 1, "fermions.n_directions": 2, "field.sites": 3, "time.slices": 4}
    job, rng = small_job(settings | {"field.distribution": distribution}), np.random.default_rng(0)
    (kernel, matrix), pull, count = soft_action(job, rng), rng.uniform(-0.5, 0.5, 9), 5000
    if distribution == "ising":
        fields = np.array(list(itertools.product([-1.0, 1.0], repeat=9)))
        weights = np.exp(fields @ pull + ((fields @ matrix) * fields).sum(axis=1) / 2)
        before = rng.choice(fields, count, p=weights / weights.sum())
    else:
        covariance = np.linalg.inv(np.eye(9) - matrix)
        before = rng.multivariate_normal(covariance @ pull, covariance, count)
    reflection, pulls = reflection_for(job.theory, kernel), pull.reshape(3, 3)
    action = before[0] @ (pull + matrix @ before[0] / 2)
    assert reflection.log_density(before[0].reshape(3, 3), pulls) == pytest.approx(action)
    after = np.array([reflection.draw(x.reshape(3, 3), pulls, rng) for x in before])
    x, y = before[:, :, None], after.reshape(count, 9, 1)
    for change in (
        y - x,
        y * y.swapaxes(1, 2) - x * x.swapaxes(1, 2),
        x * y.swapaxes(1, 2) - y * x.swapaxes(1, 2),
        x**2 * y.swapaxes(1, 2) - y**2 * x.swapaxes(1, 2),
        (x * y.swapaxes(1, 2)) ** 2 - (y * x.swapaxes(1, 2)) ** 2,
    ):
        assert (np.abs(change.mean(axis=0)) <= 4 * change.std(axis=0) / count**0.5).all()


@pytest.mark.parametrize("distribution", ["ising", "gaussian"])
def test_values_are_mirrored_only_if_there_is_a_soft_mode(distribution):
    job, rng = small_job({"field.distribution": distribution}), np.random.default_rng(0)
    pull = np.zeros(job.theory.field_shape)
    values, kernel = heat_bath(job.theory, rng, pull), np.zeros_like(scipy.fft.rfftn(pull).real)
    overlap = (values * reflection_for(job.theory, kernel).draw(values, pull, rng)).mean()
    assert abs(overlap) < 4 / values.size**0.5
    kernel.flat[0] = 0.8
    assert (values * reflection_for(job.theory, kernel).draw(values, pull, rng)).mean() < -0.5


@pytest.mark.parametrize("sites", [9, 10])
def test_a_gaussian_reflection_keeps_its_distribution_and_mirrors_the_power(sites):
    """On several bands, with and without components at the zone's edge."""
    keys = {"field.distribution": "gaussian", "fermions.cells": sites, "time.slices": 3}
    job = load_job(ROOT / "jobs" / "hubbard.toml", keys)
    rng, shape, count = np.random.default_rng(0), (2, sites, sites), 3000
    kernel = scipy.fft.rfftn(rng.standard_normal(job.theory.field_shape)).real
    kernel *= 0.8 / np.abs(kernel).max()
    in_space = scipy.fft.irfftn(kernel, job.theory.field_shape)
    matrix = [np.roll(in_space, x, (0, 1, 2))[:2].ravel() for x in np.ndindex(shape)]
    precision, pull = np.eye(len(matrix)) - matrix, rng.uniform(-1, 1, shape)
    mean, root = np.linalg.solve(precision, pull.ravel()), np.linalg.cholesky(precision)
    reflection, before = reflection_for(job.theory, kernel), rng.normal(size=(count, len(mean)))
    fields = (mean + before @ np.linalg.inv(root)).reshape(count, *shape)
    fields = np.array([reflection.draw(own, pull, rng).ravel() for own in fields])
    after = (fields - mean) @ root
    assert np.abs(after.mean(axis=0)).max() < 4.5 / count**0.5
    # Marchenko and Pastur's bounds on the eigenvalues of a sample covariance.
    spread = np.sqrt(np.linalg.eigvalsh(after.T @ after / count))
    assert np.abs(spread - 1).max() < (len(mean) ** 0.5 + 3) / count**0.5
    old, new = (before**2).sum(axis=1), (after**2).sum(axis=1)
    assert scipy.stats.kstest(new, "chi2", (len(mean),)).pvalue > 1e-3
    assert np.corrcoef(old, new)[0, 1] < -0.5


def test_a_gaussian_reflection_forgets_a_cold_start_at_once():
    job, rng = small_job({"field.distribution": "gaussian"}), np.random.default_rng(0)
    start = np.ones(job.theory.field_shape)
    kernel = np.full(scipy.fft.rfftn(start).shape, 0.5)
    values = reflection_for(job.theory, kernel).draw(start, 0 * start, rng)
    assert values.var() == pytest.approx(2, abs=0.5)
    assert abs(values.mean()) < 0.25
