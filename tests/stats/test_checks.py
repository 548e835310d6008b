"""The checks keep quiet on healthy chains, and speak on sick ones."""

import numpy as np
import pytest

from hpcfermi.stats.checks import agreement, tail_index, thermalization_cut
from tests.stats.synthetic import autoregressive


@pytest.mark.parametrize(
    ("shape", "tau"), [((2, 100), 0.5), ((4, 500), 5.0), ((16, 60), 3.0), ((64, 20), 1.0)]
)
def test_false_alarms_are_rare(shape, tau):
    random = np.random.default_rng(0)
    runs = [list(autoregressive(random, shape, tau)) for _ in range(100)]
    assert sum(thermalization_cut(chains) > 0 for chains in runs) <= 2
    assert sum(agreement(chains) < 1e-3 for chains in runs) <= 2


@pytest.mark.parametrize("affected", [slice(None), slice(1)])
def test_the_cut_removes_a_transient(affected):
    for seed in range(20):
        chains = autoregressive(np.random.default_rng(seed), (4, 600), 2.0)
        transient = 10 * np.exp(-np.arange(600) / 20)
        chains[affected] += transient
        cut = thermalization_cut(list(chains))
        # What is left shifts the mean by less than its error.
        assert transient[cut:].mean() < np.sqrt(4 / chains[:, cut:].size)
        assert thermalization_cut(list(chains[:, cut:])) == 0


def test_a_short_chain_does_not_hide_the_transient_of_a_long_one():
    long, short = autoregressive(np.random.default_rng(0), (2, 400))
    long[:30] += 10
    assert thermalization_cut([long, short[:8]]) >= 30


def test_chains_apart_disagree():
    for seed in range(20):
        chains = autoregressive(np.random.default_rng(seed), (4, 400), 2.0)
        chains[0] += 1
        assert agreement(list(chains)) < 1e-3


def test_constant_chains():
    assert agreement([np.ones(50), np.ones(50)]) == pytest.approx(1)
    assert agreement([np.ones(50), -np.ones(50)]) < 1e-9
    assert agreement([np.ones(50)]) is None
    assert thermalization_cut([np.full(50, 0.1)]) == 0


@pytest.mark.parametrize("index", [0.3, 1.0])
def test_tail_index_of_a_pareto_distribution(index):
    samples = np.random.default_rng(0).uniform(size=100_000) ** -index
    assert tail_index(samples) == pytest.approx(index, rel=0.1)
