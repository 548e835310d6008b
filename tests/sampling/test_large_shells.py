"""A large shell takes a Gaussian field, which must leave its physics as it is."""

import copy

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.sampler import Sampler, start_chain
from tests.support import ROOT

JOB = ROOT / "jobs" / "thin-shell.toml"
# 224 modes.
SMALLER = {"fermions.spacing": 0.1, "time.temperature": 0.1, "time.slices": 8}


@pytest.mark.parametrize(
    ("keys", "distribution"),
    [
        ({}, "gaussian"),
        ({"field.contact_coupling": -5.0}, "gaussian"),
        ({"field.distribution": "ising"}, "ising"),
        ({"fermions.spacing": 0.125}, "ising"),
        ({"field.channel": "charge"}, "ising"),
        ({"field.contact_coupling": -5.0, "field.potential": "yukawa", "field.range": 1}, "ising"),
    ],
)
def test_the_default_field(keys, distribution):
    assert load_job(JOB, keys).field.distribution == distribution


@pytest.mark.parametrize("coupling", [5.0, -5.0])
def test_the_weight_is_a_parabola_in_each_value_of_the_field(coupling):
    """So only the mean and the variance of a value matter, which both kinds of field share."""
    job = load_job(JOB, SMALLER | {"field.contact_coupling": coupling})
    engine, field = build_engine(job), np.random.default_rng(0).normal(size=job.theory.field_shape)
    logs = []
    for value in (-3, -1, 1, 3):
        field[2, 5, 7] = value
        logs.append(engine.evaluate(field).determinants.log_product)
    weights = np.exp(np.array(logs) - logs[0])
    assert abs(np.diff(weights, 2)).min() > 1e-4
    assert abs(np.diff(weights, 3)) < 1e-9


def test_a_run_that_began_with_an_ising_field_keeps_it(tmp_path):
    keys = SMALLER | {"run.thermalize": 1, "run.sweeps": 1, "run.audit": False}
    hpcfermi.run(JOB, tmp_path, keys | {"field.distribution": "ising"})
    run = hpcfermi.run(JOB, tmp_path, keys | {"run.sweeps": 2})
    assert run.job["field"]["distribution"] == "ising"
    assert np.shape(run.series("log_weight")) == (1, 2)


def test_a_chain_does_not_amplify_its_rounding_errors():
    """Otherwise two layouts of ranks would drift onto different fields."""
    keys = {"fermions.spacing": 0.125, "time.temperature": 0.1, "time.slices": 8, "run.seed": 1}
    keys |= {"field.distribution": "gaussian", "field.contact_coupling": 7.0}
    job = load_job(JOB, keys | {"run.update": "segment"})
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    for _ in range(job.run.thermalize):
        sampler.sweep(chain)
    other, shaken = Sampler(build_engine(job)), copy.deepcopy(chain)
    shaken.field += np.random.default_rng(0).uniform(-1e-8, 1e-8, chain.field.shape)
    for _ in range(60):
        sampler.sweep(chain)
        other.sweep(shaken)
    assert chain.tuning.update == "segment"
    assert np.abs(chain.field - shaken.field).max() < 1e-7
