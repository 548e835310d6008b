"""The moves that change the sign of the field, and the sector of N↑ − N↓."""

import itertools

import numpy as np
import pytest

from hpcfermi.engines.factory import build_engine
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.moments import MomentFlips
from hpcfermi.sampling.moves import log_weight
from hpcfermi.sampling.sampler import Sampler, start_chain
from hpcfermi.theory.symmetry import is_even
from tests.exact import all_determinants, ising_values
from tests.rings import ring
from tests.support import equal_time_greens, small_job

JOBS = {
    "shell": small_job({"fermions.n_directions": 4}),
    "no antipodes": small_job({"fermions.n_directions": 5}),
    "symmetrized": small_job({"fermions.n_directions": 5, "ensemble.vertex": "symmetrized"}),
    "half filled": ring(1),
    "doped": ring(1, mu=-1.0),
    "attractive": ring(1, -4.0),
    "attractive, doped": ring(1, -4.0, -1.0),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_reversal_goes_untested_only_where_it_keeps_the_weight(name):
    keys = "field.channel", "time.scheme", "ensemble.weight"
    choices = itertools.product(("spin", "charge"), ("split", "forward"), ("abs", "abs-real"))
    settings = [dict(zip(keys, values, strict=True)) for values in choices]
    if "field.shift" in JOBS[name].geometry.keys:
        shifted = {"field.distribution": "gaussian", "field.shift": 0.3}
        settings += [shifted | {"field.channel": channel} for channel in ("spin", "charge")]
    for values in settings:
        if JOBS[name].theory.attractive and values.get("time.scheme") == "forward":
            continue
        job = load_job(JOBS[name], values)
        engine, field = (
            build_engine(job),
            np.random.default_rng(0).normal(size=job.theory.field_shape),
        )
        plus, minus = (
            log_weight(job.theory, engine.whole_determinants(f)) for f in (field, -field)
        )
        assert is_even(engine.theory) == (abs(plus - minus) < 1e-9), values


def test_a_magnetized_shell_takes_both_signs():
    job = small_job({"field.coupling": 8.0, "time.slices": 8, "run.thermalize": 20})
    sampler, chain, means = Sampler(build_engine(job)), start_chain(job, 0), []
    for _ in range(100):
        sampler.sweep(chain)
        means.append(chain.field.mean())
    assert np.abs(means[40:]).min() > 0.3
    assert abs(np.sign(means[40:]).sum()) < 4 * np.sqrt(60)


@pytest.mark.parametrize("scheme", ["split", "forward"])
def test_moment_flips_keep_the_exact_distribution(scheme):
    """Independent fields from the exact distribution still follow it after the offers."""
    settings = {"fermions.sites": 3, "time.slices": 3, "time.scheme": scheme}
    job = load_job(ring(2, 6.0, -0.5), settings)
    engine, rng, count = build_engine(job), np.random.default_rng(0), 6000
    fields = ising_values(9).reshape(-1, 3, 3)
    weights = np.abs(all_determinants(job))
    evaluations = {field.tobytes(): engine.evaluate(field) for field in fields}
    flips, changes = MomentFlips(engine.theory), []
    flips.offers = 3

    def evaluate(field):
        return evaluations[field.tobytes()]

    def features(field):
        weight = log_weight(job.theory, evaluate(field).determinants)
        return np.array([weight, field.sum() ** 2, (field[1:] * field[:-1]).sum()])

    for start in fields[rng.choice(len(fields), count, p=weights / weights.sum())]:
        field = start.copy()
        flips.offer(evaluate, field, evaluate(field), rng, thermalizing=False)
        changes.append(features(field) - features(start))
    assert np.all(np.count_nonzero(changes, axis=0) > count / 100)
    assert np.all(np.abs(np.mean(changes, axis=0)) < 4 * np.std(changes, axis=0) / np.sqrt(count))


def test_a_cold_start_reaches_the_singlet_at_beta_40():
    """The start has N↑ − N↓ = 4, and all sectors but 0 together hold 6·10⁻⁶ of the weight."""
    job = ring(40, start="cold", thermalize=40)
    engine = build_engine(job)
    sampler, chain = Sampler(engine), start_chain(job, 0)
    for _ in range(job.run.thermalize):
        sampler.sweep(chain)
    up, down = equal_time_greens(engine, chain.field)
    assert abs(np.trace(up - down)) < 1e-3
