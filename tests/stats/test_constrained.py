"""The constrained fit against the Gaussian posterior, and readings drawn from its priors."""

import numpy as np
import pytest

from hpcfermi.stats.constrained import Term, constrained_fit

X = np.array([0.15, 0.2, 0.3, 0.45])
ERRORS = np.array([0.01, 0.006, 0.004, 0.003])


def series(family=""):
    return [Term("lattice" if k % 2 else "step", 0.5 * X**k, family) for k in range(1, 5)]


def test_it_is_least_squares_with_the_terms_as_correlated_noise():
    values, terms = np.array([1.9, 1.88, 1.83, 1.8]), series()
    shapes = np.array([term.shape for term in terms])
    solved = np.linalg.solve(np.diag(ERRORS**2) + shapes.T @ shapes, np.ones(4))
    weights, fit = solved / solved.sum(), constrained_fit(values, ERRORS, terms)
    assert fit.weights == pytest.approx(weights)
    assert (fit.value, fit.error) == pytest.approx((weights @ values, solved.sum() ** -0.5))
    parts = np.linalg.norm(shapes[::2] @ weights), np.linalg.norm(shapes[1::2] @ weights)
    noise = np.linalg.norm(weights * ERRORS)
    assert fit.budget == pytest.approx({"noise": noise, "lattice": parts[0], "step": parts[1]})
    origin = [term._replace(shape=np.zeros(1)) for term in terms]
    assert np.ravel(fit.elsewhere(origin)) == pytest.approx([fit.value, fit.error])


@pytest.mark.parametrize("size", [0.3, 1.0, 2.5])
def test_the_readings_set_the_size_of_the_terms_and_the_error_stays_honest(size):
    random, terms, fits = np.random.default_rng(0), series("series"), []
    for _ in range(200):
        values = size * random.normal(size=4) @ [term.shape for term in terms]
        fits.append(constrained_fit(values + ERRORS * random.normal(size=4), ERRORS, terms))
    assert 0.6 < np.sqrt(np.mean([(fit.value / fit.error) ** 2 for fit in fits])) < 1.4
    assert 0.5 < np.median([fit.sizes["series"] for fit in fits]) / size < 2


def test_exact_readings_give_their_polynomial():
    fit = constrained_fit(2 + 0.3 * X - 0.2 * X**2, np.zeros(4), series()[:2])
    assert (fit.value, fit.error) == pytest.approx((2, 0), abs=1e-8)
