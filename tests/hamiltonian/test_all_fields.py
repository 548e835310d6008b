"""What chains on lattices and in traps tend to, without their noise.

Summed over all fields, the weights and the estimators give the exact averages. And a sweep decides
by those weights.
"""

import functools
import math

import numpy as np
import pytest
import scipy.linalg

from hpcfermi.engines.base import SiteOffers
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.fixed_numbers import FixedNumberEngine
from hpcfermi.observables.catalogue import observables_of
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.stats.means import Mean
from tests.exact import ising_values
from tests.hamiltonian.many_body import averages
from tests.hamiltonian.test_averages import HONEYCOMB, SLOPE, TRAP, WARM, tables
from tests.hamiltonian.wick import System, exponential
from tests.support import case_name

EXACT = {"run.rank_tolerance": 1e-12}


def engine_of(job):
    return FixedNumberEngine(job, build_engine) if job.theory.particles else build_engine(job)


def weighted_means(job, fields):
    """The observables over these fields, and the true weight of each."""
    measurer, weights, rows = Measurer(engine := engine_of(job)), [], []
    for field in fields:
        evaluation = engine.evaluate(field)
        weights.append(np.exp(measurer.log_product(field, evaluation.determinants.log_product)))
        rows.append(measurer.equal_time(field, evaluation))

    def mean(name):
        value = np.average([row[name] for row in rows], axis=0, weights=weights).real
        return Mean(np.array([value] * 2), np.ones(1, bool))

    return {o.name: o.average(*map(mean, o.series)).value for o in observables_of(job)}, weights


CHAIN = {"lattice": "chain", "cells": 4}
# Each has four sites, and so 256 fields on two slices.
SUMMED = {
    "ladder": ({"lattice": "square", "cells": 2, "mu": -0.5, "open_axes": 1}, 4.0, None, "local"),
    "t′": (CHAIN | {"hopping": [1, -0.3], "mu": -0.7}, 4.0, None, "local"),
    "antiperiodic": (CHAIN | {"mu": -0.3, "antiperiodic_axes": 1}, -4.0, None, "local"),
    "triangular": ({"lattice": "triangular", "cells": 2, "mu": -1.0}, 2.0, None, "local"),
    "half filled": (HONEYCOMB | {"mu": 0.0}, 4.0, None, "local"),
    "two hoppings": (CHAIN | {"mass_ratio": 2.5, "mu": -0.4}, -3.0, None, "local"),
    "zeeman": (SLOPE | {"zeeman": 0.4}, 3.0, None, "local"),
    "zeeman, low rank": (HONEYCOMB | {"zeeman": 0.3}, -2.0, None, "low-rank"),
    "fixed": (SLOPE, -3.0, [2, 1], "local"),
    "a pair in a plane": (TRAP | {"dim": 2, "sites": 2, "trap": [1, 1.5]}, -3.0, [1, 1], "local"),
}


@pytest.mark.parametrize("name", SUMMED)
def test_the_sum_over_all_fields_is_the_trace_of_the_transfer_operator(name):
    keys, coupling, particles, engine = SUMMED[name]
    job = load_job(tables(keys, coupling, particles, engine=engine), EXACT | {"time.slices": 2})
    found, _ = weighted_means(job, ising_values(8).reshape(-1, *job.theory.field_shape))
    exact = averages(keys, coupling, job.time.temperature, 2, particles)
    for observable, value in exact.items():
        np.testing.assert_allclose(found[observable], value, atol=1e-8, err_msg=observable)


def log_weight(system, step, field):
    """By Hirsch's field between the sites, with whole matrices."""
    unit, total = np.eye(system.size), 0
    strength = math.acosh(math.exp(step * abs(system.coupling) / 2))
    pulls = math.copysign(strength, -system.coupling), strength
    for bare, pull in zip(system.bare, pulls, strict=True):
        half = exponential(-step * (bare - system.origin * unit) / 2)
        product = functools.reduce(np.matmul, half * np.exp(pull * field[::-1, None]) @ half)
        total += np.linalg.slogdet(unit + product)[1] - pull * field.sum() / 2
    return total


@pytest.mark.parametrize("engine", ["local", "low-rank"])
@pytest.mark.parametrize("case", WARM[:8], ids=case_name)
def test_a_sweep_takes_the_flips_whose_true_ratio_is_above_their_threshold(case, engine):
    """Each threshold lies a hair above or below that ratio."""
    job = load_job(case["job"], EXACT | {"run.engine": engine, "run.seed": 1})
    system, chain = System(case["job"]["fermions"], job.field.coupling), start_chain(job, 0)
    start = chain.field.reshape(job.time.slices, -1).copy()
    field, thresholds = start.copy(), np.empty(start.shape)
    taken = np.random.default_rng(0).random(start.shape) < 0.5
    for place in np.ndindex(start.shape):
        other = field.copy()
        other[place] *= -1
        after, before = (log_weight(system, job.time_step, own) for own in (other, field))
        thresholds[place] = after - before + (-1e-7 if taken[place] else 1e-7)
        field = other if taken[place] else field
    build_engine(job).try_sites(chain, None, SiteOffers(-start, thresholds), None)
    np.testing.assert_array_equal(chain.field.reshape(start.shape), field)


def test_a_potential_with_a_range_smears_the_field_of_a_trap():
    """The field that both particles feel has the covariance −τV, with V their potential."""
    keys = {"dim": 1, "mass": 0.5, "box": 5.0, "sites": 5, "trap": 1.2}
    field = {"contact_coupling": -3.0, "potential": "gaussian", "range": 0.7}
    job = load_job(tables(keys, 0, [1, 1]) | {"field": field})
    step, fields = job.time_step, [start_chain(job, chain).field for chain in range(6)]
    q, x = 2 * np.pi / 5 * np.arange(-2, 3), np.subtract.outer(*[np.arange(5)] * 2)
    between = -3.0 / 5 * np.cos(x[..., None] * q) @ np.exp(-((0.7 * q) ** 2) / 2)
    half = exponential(-step * System(keys, 0.0).bare[0].real / 2)
    exact, densities = [], []
    for y in fields @ scipy.linalg.sqrtm(-step * between):
        slices = half * ((1 + y / 2) / (1 - y / 2))[::-1, None] @ half
        product = functools.reduce(np.matmul, slices)
        exact.append((product.trace() * np.prod(1 - y / 2)) ** 2)
        densities.append(2 * product.diagonal() / product.trace())
    found, weights = weighted_means(job, fields)
    np.testing.assert_allclose(weights / sum(weights), exact / sum(exact), rtol=1e-8)
    np.testing.assert_allclose(found["site_density"], np.average(densities, 0, exact), atol=1e-8)
