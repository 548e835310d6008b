"""The planner, on readings that are drawn from a known law in place of runs."""

import math

import numpy as np
import pytest

from hpcfermi.continuum.allocation import Options
from hpcfermi.continuum.gas import stated_gases
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.planner import Planner
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.state import DENSITY
from hpcfermi.continuum.terms import ErrorModel, Place

(GAS,) = stated_gases({"gas": {"dim": 1, "beta_mu": 0.0, "lambda_over_a": 2.0}})
STATE = np.array([0.0, -0.3, 0.4, 0.3, 0.9, 0.4])
MODEL = ErrorModel(GAS, STATE)


class Backend:
    """Its densities are skewed, so that a short series with a low mean has a small error too."""

    def __init__(self, seed, miss=lambda lattice: 0.0):
        self._random, self._series, self._miss = np.random.default_rng(seed), {}, miss

    def read(self, index, entry):
        old, count = self._series.get(index, []), entry.chains * entry.sweeps
        shape = entry.lattice.box / 5
        series = np.append(old, self._random.gamma(shape, 1 / shape, count - len(old)))
        self._series[index], place = series, [Place(entry.lattice, entry.tolerance)]
        state = STATE + [MODEL.terms(own, place)[0][0] for own in np.eye(6)]
        state[DENSITY] += math.log(series.mean()) + self._miss(entry.lattice)
        covariance = np.diag([0, series.var() / series.mean() ** 2, 1, 1, 1, 1]) / count
        return Reading(entry, state, covariance, count, 0.5, 0.01)

    def solve(self, accuracy, seconds=math.inf, ranks=1):
        book, goal, rounds = Book(), Goal("density_over_free", accuracy), []
        while True:
            readings = [self.read(*own) for own in enumerate(book.entries)]
            planner = Planner(GAS, goal, ranks, book, readings)
            rounds.append(planner.next_round(seconds))
            if list(rounds[-1].book.entries) == list(book.entries):
                fit = planner.limit.fit(np.eye(6)[DENSITY])
                return planner.limit.state[DENSITY] + fit.value - STATE[DENSITY], fit.error, rounds
            book = rounds[-1].book


@pytest.mark.parametrize("count", [12, pytest.param(300, marks=pytest.mark.large)])
def test_stopping_on_the_measured_error_leaves_no_bias(count):
    misses, errors, _ = zip(*(Backend(seed).solve(0.02) for seed in range(count)), strict=True)
    pulls, limit = np.divide(misses, errors), 3 / math.sqrt(count)
    print(f"mean pull {pulls.mean():.3f}, scatter {pulls.std():.3f}")
    assert np.mean(errors) > 0.015 and max(errors) <= 0.02
    assert abs(pulls.mean()) < limit and abs(pulls.std() - 1) < limit


def test_a_lattice_error_that_no_model_foresees_is_found_and_removed():
    miss, error, rounds = Backend(0, lambda lattice: 0.5 * lattice.side**3).solve(0.001)
    first, second, *others = (own.lattice for own in rounds[-1].book.entries)
    assert 0.5 * first.side**3 > 20 * error and abs(miss) < 3 * error
    assert max(own.cutoff for own in others) > second.cutoff > first.cutoff


def test_an_accuracy_out_of_reach_is_known_after_two_lattices():
    *_, rounds = Backend(0).solve(1e-5)
    assert len(rounds) == 3 and 1e-5 < rounds[-1].expected < 1e-3


def test_every_rank_gets_a_chain():
    *_, rounds = Backend(0).solve(0.02, ranks=16)
    assert {own.chains for own in rounds[-1].book.entries} == {16}


@pytest.mark.parametrize("most", [1e9, 1e4])
def test_a_line_through_two_points_gets_the_textbook_shares(most):
    """At x = 2 and 1 the weights are −1 and 2, so the counts go as 1 to 2/√9."""
    shapes, ones = 1e3 * np.array([[2.0], [1.0], [1.9]]), np.ones(3)
    options = Options(shapes, ones, np.array([1.0, 9, 8]), np.array([5.0, 5, 0]), 5 * ones, ones)
    counts, error, cost = options.allocate(0.01, most)
    assert counts / counts[0] == pytest.approx([1, 2 / 3, 0], rel=1e-3)
    assert cost == pytest.approx(min((1 + 2 * 3) ** 2 / 0.01**2, most), rel=0.07)
    assert error == pytest.approx(7 / math.sqrt(cost + 50), rel=1e-3)
