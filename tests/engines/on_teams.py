"""Checks of every layout that the launched ranks allow: `on_teams "CHECK ARGUMENTS..." ...`."""

import sys
import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI

from hpcfermi.engines.dense import exchange, shared_algebra
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.factory import build_engine
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.support.errors import RunError
from tests.exact import site_matrices
from tests.rings import ring
from tests.support import expected_determinants, reference, reference_field, small_job

WORLD = MPI.COMM_WORLD
# So that the small matrices of these checks are divided, as large ones are.
shared_algebra.SMALLEST_DIVIDED = 2

# Seven slices, which no number of ranks divides.
FEW = {"fermions.n_directions": 4, "field.sites": 5, "time.slices": 7, "run.chains": 1}
FEW |= {"run.thermalize": 3}
COLD = {"run.update": "segment", "fermions.dispersion": "quadratic", "time.temperature": 0.25}
CHAINS = {
    "global": {"run.update": "global", "run.measure": "all"},
    "axis": {"run.update": "global", "run.measure": "all", "run.wave_vectors": "axis"},
    "two-species": {"run.update": "global", "time.scheme": "forward", "time.slices": 5},
    "few-slices": {
        **{"run.update": "global", "time.slices": 2},
        **{"field.window": "exact", "run.measure": "all"},
    },
    "cold-segments": COLD | {"field.coupling": 2.0},
    # At the stronger coupling the weight is often near 0, where its gradient amplifies rounding by
    # up to 10¹⁰. An Ising field does not take that on, but a Gaussian one does.
    "gaussian-segments": COLD | {"field.coupling": 0.2, "field.distribution": "gaussian"},
    "slice": {"run.update": "slice", "field.channel": "charge", "ensemble.vertex": "symmetrized"},
}


def layouts(job):
    """The job with each size of team that divides the ranks."""
    for size in (size for size in range(1, WORLD.size + 1) if WORLD.size % size == 0):
        yield load_job(job, {"run.ranks_per_chain": WORLD.size, "run.ranks_per_matrix": size})


def determinants(smallest, largest):
    """Without the layout of a single team, which on_ranks.py checks."""
    every = [*reference("determinants"), *reference("gas-determinants")]
    cases = [c for c in every if int(smallest) <= c["dimension"] <= int(largest)]
    assert cases
    for case in cases:
        for job in (job for job in layouts(case["job"]) if job.run.teams > 1):
            found = build_engine(job, WORLD).checked_determinants(
                reference_field(job.theory.field_shape)
            )
            assert found.distance(expected_determinants(case)) < 1e-8, (case["name"], job.run.teams)


def series(job):
    chain = start_chain(job, 0)
    # A Gaussian field takes on the rounding of the products: 1e-8 when cold, at the usual limit.
    chain.tuning.growth_limit = 1e3
    group = ChainGroup(Plan(job), WORLD, [chain])
    for _ in range(job.run.thermalize + 3):
        group.sweep()
    found = group.take_series()
    del found["seconds"]
    return found | {"arg_r": np.exp(1j * found["arg_r"]), "field": group.chains[0].field}


def assert_same_chain(job, spread):
    expected = series(job)
    for own in spread:
        found = series(own)
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, 1e-8, 1e-8, err_msg=name)


def chains(*names):
    for name in names or CHAINS:
        job = small_job(FEW | CHAINS[name])
        assert_same_chain(job, layouts(job))


def site():
    """A cold Hubbard ring takes the update that needs whole matrices, and turns moments over."""
    job = load_job(ring(7, mu=-1.0), {"run.thermalize": 2})
    assert start_chain(job, 0).tuning.update == "site"
    assert_same_chain(job, [load_job(job, {"run.ranks_per_chain": WORLD.size})])


def pole():
    job = small_job({"field.coupling": 2.0})
    field = reference_field(job.theory.field_shape)
    lowest = np.linalg.eigvalsh(np.tensordot(field[2].ravel(), site_matrices(job), axes=1))[0]
    field[2] *= -2 / (build_engine(job).theory.factor * lowest)
    whole = build_engine(job).whole_determinants(field)
    for own in layouts(job):
        assert build_engine(own, WORLD).evaluate(field).determinants.distance(whole) < 1e-8


def algebra():
    rng = np.random.default_rng(0)
    for size, unit in ((2, 0), (7, 1j), (151, 0), (151, 1j)):
        shared = shared_algebra.SharedAlgebra(LapackAlgebra(size), WORLD)
        left, right = rng.standard_normal((2, size, size)) + unit * rng.random((size, size))
        np.testing.assert_allclose(shared.product(left, right.T), left @ right.T, atol=1e-11)
        symmetric = left + left.T + 4 * size**0.5 * np.eye(size)
        for invert, matrix in ((shared.invert, left), (shared.invert_symmetric, symmetric)):
            inverse, log_det = invert(matrix.copy())
            np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)
            sign, size_of_det = np.linalg.slogdet(matrix)
            assert np.exp(log_det - size_of_det) == pytest.approx(sign)


def parted():
    """Ranks that disagree on the field must not go on."""
    job = small_job({"run.ranks_per_chain": WORLD.size, "run.update": "global"})
    chain = start_chain(job, 0)
    group = ChainGroup(Plan(job), WORLD, [chain])
    chain.field[0, 0, 0] = WORLD.rank
    with pytest.raises(RunError, match="no longer hold the same field"):
        group._require_agreement(chain)


def peak_bytes(job):
    """The most that NumPy holds while an engine is built and measures everything once."""
    comm = WORLD if job.run.ranks_per_chain > 1 else MPI.COMM_SELF
    tracemalloc.start()
    Measurer(build_engine(job, comm)).time_displaced(reference_field(job.theory.field_shape))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory():
    """Whole Green functions, or whole plane waves, would keep the share from falling as 1/ranks."""
    # The buffer of a batch is not divided. This makes it as small a part as on a large lattice.
    exchange._SITES_AT_A_TIME = 32
    for window, sites in (("nearest", 11), ("exact", 25)):
        settings = {"run.engine": "petsc", "run.measure": "all", "time.slices": 1}
        settings |= {"field.window": window, "field.sites": sites}
        peak_bytes(small_job(settings))
        job = small_job(settings | {"fermions.n_directions": 100})
        share = peak_bytes(load_job(job, {"run.ranks_per_chain": WORLD.size})) / peak_bytes(job)
        assert share < 1.3 / WORLD.size, (window, share)


if __name__ == "__main__":
    for name, *words in map(str.split, sys.argv[1:]):
        globals()[name](*words)
    print("checked")
