"""Error bars against series whose mean and autocorrelation are known."""

import math

import numpy as np
import pytest

from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import Estimate, autocorrelation, chain_means, estimate, mean
from tests.stats.synthetic import autoregressive, healthy, stored

ONE_SIGMA = math.erf(1 / math.sqrt(2))


def assert_covers(hits):
    """Three binomial standard deviations."""
    allowed = 3 * math.sqrt(ONE_SIGMA * (1 - ONE_SIGMA) / len(hits))
    assert np.mean(hits) == pytest.approx(ONE_SIGMA, abs=allowed)


def phased_series(random, shape, tau):
    """log R = x/2 + iθ with θ = 0.8y, and N/n = 1 + 0.1(x + iy + z), for unit Gaussians x, y, z.

    Reweighting moves x by ½ and y by 0.8i, and leaves their variances. That gives `truths`.
    """
    x, y, z = autoregressive(random, (3, *shape), tau)
    phase, filling = np.exp(0.8j * y), 1 + 0.1 * (x + 1j * y + z)
    return healthy(random, shape, tau) | {
        "log_abs_r": x / 2,
        "arg_r": np.angle(phase),
        "field_mean": x + z,
        "filling": (phase * filling).real,
        "filling_squared": (phase * filling**2).real,
    }


def truths(job):
    return {
        "reweighting": math.exp(1 / 8 - 0.32),
        "average_phase": math.exp(-0.32),
        "effective_fraction": math.exp(1 / 4 - 0.64 - 1 / 2),
        "field_mean": 0.5,
        "filling": 1 + 0.1 * (0.5 - 0.8),
        "compressibility": 0.01 * job.theory.modes / job.time.temperature,
    }


def coverage(directory, shapes, tau, count):
    """For each observable, whether each 1σ interval holds the truth."""
    hits = {}
    for seed in range(count):
        random = np.random.default_rng(seed)
        runs = [
            stored(directory / f"{seed}-{n}", phased_series(random, shape, tau), {"run.seed": n})
            for n, shape in enumerate(shapes)
        ]
        scalars = Ensemble(runs).scalars()
        for name, truth in truths(runs[0].job).items():
            found = estimate(scalars[name])
            hits.setdefault(name, []).append(abs(found.value - truth) < found.error)
    return hits


CASES = {
    "long chains": ([(2, 2000)], 4.0),
    "many short chains": ([(16, 60)], 3.0),
    "unequal lengths": ([(1, 1200), (3, 150)], 2.0),
}


@pytest.mark.parametrize("case", CASES)
def test_reweighted_errors_cover_the_truth(tmp_path, case):
    for hits in coverage(tmp_path, *CASES[case], count=200).values():
        assert_covers(hits)


@pytest.mark.parametrize(("shape", "tau"), [((2, 2000), 0.5), ((2, 2000), 5.0), ((32, 40), 2.0)])
def test_error_and_tau_int_have_their_exact_size(shape, tau):
    random = np.random.default_rng(0)
    found = [estimate(mean(list(autoregressive(random, shape, tau)), "x")) for _ in range(100)]
    lags = np.abs(np.subtract.outer(*[np.arange(shape[1])] * 2))
    variance = (((2 * tau - 1) / (2 * tau + 1)) ** np.arange(shape[1]))[lags].mean() / shape[0]
    assert np.mean([e.error for e in found]) == pytest.approx(math.sqrt(variance), rel=0.05)
    assert np.mean([e.tau_int for e in found]) == pytest.approx(tau, rel=0.1)


def test_chains_count_by_their_length():
    chains = [np.full(30, 1.0), np.full(10, 5.0)]
    quantity = mean(chains, "x")
    assert quantity.value == 2
    # Neither chain fluctuates, yet the mean is less certain than that of independent samples.
    assert estimate(quantity).error > np.concatenate(chains).std() / math.sqrt(40)
    np.testing.assert_allclose(chain_means(quantity)[0], [1, 5])


def test_a_constant_has_no_error():
    noise = 1e-16 * np.random.default_rng(0).normal(size=50)
    assert estimate(mean([1 + noise], "x")) == Estimate(pytest.approx(1), 0.0, 0.5)


def test_autocorrelation_is_exponential_within_its_errors():
    chains = list(autoregressive(np.random.default_rng(0), (4, 5000), 4.5))
    rho, errors, window = autocorrelation(mean(chains, "x"))
    assert 10 < window < len(rho)
    assert np.all(np.abs(rho - 0.8 ** np.arange(len(rho))) <= 4 * errors)
    assert errors.max() < 0.02
