"""The parts of the `segment` update, each against a direct calculation."""

import itertools

import numpy as np
import pytest
import scipy.fft

from hpcfermi.engines.dense.open_parts import segment_gradient
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.chain import Tuning
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.proposal import Convolution
from hpcfermi.sampling.sampler import Sampler, start_chain
from hpcfermi.sampling.weight_model import refit
from tests.support import ROOT, small_job

COLD = {"time.temperature": 0.05, "time.slices": 60}


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize(
    "settings", [{}, {"field.channel": "charge"}, {"fermions.n_directions": 5}, COLD], ids=str
)
def test_gradient_equals_a_finite_difference(settings, length):
    job = small_job({"time.slices": 6, "fermions.n_directions": 6} | settings)
    engine, rng = build_engine(job), np.random.default_rng(0)
    field = rng.standard_normal(job.theory.field_shape)
    others = engine.multiply_slices(field[length:])
    assert others[0].folded == (settings is COLD)
    gradient = segment_gradient(engine, others, length)
    direction, weights = rng.standard_normal(gradient.shape), []
    for step in (1e-4, -1e-4):
        field[:length] = step * direction
        weights.append(engine.evaluate(field).determinants.log_product.real)
    assert (gradient * direction).sum() == pytest.approx(-np.diff(weights)[0] / 2e-4, abs=1e-5)


def test_chains_that_share_a_rank_do_not_change_each_other():
    """There is room to keep the products of only some of them."""
    job = small_job({"run.update": "segment", "field.coupling": 4.0, "run.thermalize": 5})
    shared, together = Sampler(build_engine(job)), [start_chain(job, c) for c in range(4)]
    for _, chain in itertools.product(range(8), together):
        shared.sweep(chain)
    assert sum(chain.tuning.proposals for chain in together) > job.time.slices
    alone, last = Sampler(build_engine(job)), start_chain(job, 3)
    for _ in range(8):
        alone.sweep(last)
    assert last.tuning == together[3].tuning
    np.testing.assert_array_equal(last.field, together[3].field)


@pytest.mark.parametrize("shape", [(4, 3), (7, 6, 7)])
def test_a_convolution_among_some_slices_is_that_of_a_field_with_zeros_elsewhere(shape):
    rng = np.random.default_rng(0)
    convolution = Convolution(scipy.fft.rfftn(rng.standard_normal(shape)).real, shape)
    field = rng.standard_normal(shape)
    field[3:] = 0
    np.testing.assert_allclose(convolution.among(field[:3]), convolution(field)[:3], atol=1e-12)


def test_one_sample_near_a_zero_of_the_weight_does_not_decide_the_fit():
    rng, job = np.random.default_rng(0), small_job()
    terms = rng.standard_normal((60, 2))
    samples = np.column_stack([terms, terms @ [0.9, 0.3] + rng.normal(0, 0.3, 60)])
    # The gradient is then huge on every site, and predicts a change that does not come.
    tuning = Tuning("segment", samples=[*samples.tolist(), [400.0, 0.0, 2.0]])
    refit(job.run, tuning, np.array([1.0, 0.0]), np.ones(2), stale=0)
    assert tuning.corrections == pytest.approx([-0.1, 0.3], abs=0.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("coupling", "cutoff"), [(0.7, 0.5), (1.1, 0.3)])
def test_auto_does_not_stay_on_segments_that_are_rejected(coupling, cutoff, seed):
    """These couplings gN₀ are where the sign begins to fall."""
    keys = {"field.contact_coupling": 4 * np.pi * coupling, "fermions.cutoff": cutoff}
    job = load_job(ROOT / "jobs" / "study" / "shell.toml", keys | {"run.seed": seed})
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    acceptances = [sampler.sweep(chain).acceptance for _ in range(job.run.thermalize + 10)]
    assert np.mean(acceptances[-10:]) > 0.3
