"""Products of a cold Mott insulator, where (1 + P)⁻¹ of a partial product is huge."""

import functools

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.dense import products
from hpcfermi.engines.dense.greens import in_modes
from hpcfermi.engines.dense.two_times import displaced_greens
from hpcfermi.engines.factory import build_engine
from hpcfermi.sampling.sampler import Sampler, start_chain
from tests.rings import ring
from tests.support import python_on_ranks

JOB = ring(20, 8.0, thermalize=0)
ORIGINS = range(0, JOB.time.slices, 20)


@functools.cache
def hardest_field():
    """Of some sampled fields and origins of time, that which loses most with Z = 1 alone."""
    engine = build_engine(JOB)
    sampler, chain, fields = Sampler(engine), start_chain(JOB, 0), []
    for _ in range(30):
        determinants = sampler.sweep(chain).evaluation.determinants
        fields += [(np.roll(chain.field, origin, axis=0), determinants) for origin in ORIGINS]

    def error(field, known):
        try:
            return engine.evaluate(field).determinants.distance(known)
        except np.linalg.LinAlgError:
            return np.inf

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(products, "_CLOSURES", 1)
        errors = [error(*pair) for pair in fields]
    assert max(errors) > 1e-6
    return fields[np.argmax(errors)][0]


def test_log_det_is_that_of_the_whole_matrix_from_any_origin():
    engine, field = build_engine(JOB), hardest_field()
    whole = engine.whole_determinants(field)
    for origin in ORIGINS:
        assert engine.evaluate(np.roll(field, origin, axis=0)).determinants.distance(whole) < 1e-8


def test_green_functions_are_blocks_of_the_inverse():
    field, slices, n = hardest_field(), JOB.time.slices, JOB.theory.modes
    inverse = np.linalg.inv(hpcfermi.Model(JOB).matrices(field)[0]).reshape(slices, n, slices, n)
    engine = build_engine(JOB)
    greens = [up for up, *_ in next(displaced_greens(engine, field))]
    # The source of a row enters through that slice's A, which the two ends then share.
    sources = [after for after, _ in build_engine(JOB, complex_only=True).block_rows(field, 0)]
    for t in range(1, slices):
        pairs = [
            (greens[t].forward, -inverse[t, :, -1] @ sources[-1]),
            (greens[t].backward, inverse[0, :, t - 1] @ sources[t - 1]),
            (greens[t].equal_time, inverse[t, :, t - 1] @ sources[t - 1]),
        ]
        for found, expected in pairs:
            assert np.abs(in_modes(engine, found) - expected).max() < 1e-7 * max(
                np.abs(expected).max(), 1
            )


@pytest.mark.parametrize("kind", [float, complex])
def test_a_partial_product_with_no_green_function(kind):
    """1 + P is singular for the first factor, and for the first two together."""
    stabilizer = build_engine(JOB).stabilizer
    stabilizer.growth_limit = 1
    matrices = [np.diag([-1, 2, 3, 4]), np.diag([1, 2, 3, 4]), np.arange(16).reshape(4, 4) % 5]
    joined = stabilizer.join_all(stabilizer.plain(m.astype(kind), 0j) for m in matrices)
    closed = np.eye(4) + matrices[2] @ matrices[1] @ matrices[0]
    assert np.exp(stabilizer.closed_log_det(joined)) == pytest.approx(np.linalg.det(closed))
    np.testing.assert_allclose(stabilizer.fold(joined).matrix, np.linalg.inv(closed), atol=1e-12)


def test_a_measured_sweep_that_drifts_is_made_again():
    job = ring(10, thermalize=0)
    sampler, loose, tight = Sampler(build_engine(job)), start_chain(job, 0), start_chain(job, 0)
    loose.tuning.growth_limit, tight.tuning.growth_limit = 1e12, 100
    assert sampler.sweep(loose).drift < 1e-7
    Sampler(build_engine(job)).sweep(tight)
    np.testing.assert_array_equal(loose.field, tight.field)
    assert loose.tuning.growth_limit == 1e12


@pytest.mark.ranks
def test_petsc_joins_with_the_same_closures():
    assert python_on_ranks(2, "tests.engines.test_closures").stdout.count("checked") == 2


if __name__ == "__main__":
    from mpi4py import MPI

    # Every product takes a random closure, so a short field is enough.
    products.Stabilizer._bounded = lambda _, folded_with: folded_with(1)
    job = ring(0.8, mu=-1.0)
    field, local = start_chain(job, 0).field, build_engine(job)
    keys = {"engine": "petsc", "ranks_per_chain": 2, "slices_per_block": 2}
    spread = build_engine(job.with_keys("run", keys), MPI.COMM_WORLD)
    spread.stabilizer.growth_limit = 1
    expected, full = local.whole_determinants(field), spread.multiply_slices(field)
    assert full[0].closure
    assert spread.closed(full).distance(expected) < 1e-9
    assert spread.evaluate(field).determinants.distance(expected) < 1e-9
    print("checked")
