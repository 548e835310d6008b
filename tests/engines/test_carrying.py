"""The low-rank engine's slices against whole matrices, in and out of the compiled loop."""

import functools

import numpy as np
import pytest

from hpcfermi.engines.low_rank.carrying import carry, holds_a_tile
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.loading import load_job


@pytest.mark.parametrize("sides", [(4, 4), (5, 7), (3, 3, 3), (4, 7, 5)])
@pytest.mark.parametrize("rank", [8, 13, 27])
def test_tiles_and_panels_that_overlap_give_the_plain_product(sides, rank):
    rng = np.random.default_rng(rank)
    matrices = [(m + m.T) / len(m) for m in (rng.normal(size=(side, side)) for side in sides)]
    whole = functools.reduce(np.kron, matrices)
    factors, bundle = rng.normal(size=(4, len(whole))), rng.normal(size=(rank, len(whole))).T
    expected = np.linalg.multi_dot(
        [*(row[:, None] * whole for row in factors[:0:-1]), factors[0][:, None] * bundle]
    )
    assert holds_a_tile(matrices, bundle)
    np.testing.assert_allclose(carry(matrices, factors, bundle), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("dim", "sites"), [(1, 9), (2, 3), (2, 4), (3, 2), (3, 3)])
@pytest.mark.parametrize("rank", [1, 7, 8])
def test_slices_are_right_on_both_sides_of_the_smallest_tile(dim, sites, rank):
    gas = {"geometry": "cartesian", "mass": 0.5, "p_fermi": 1.0, "spacing": 1.1}
    job = load_job(
        {
            "fermions": gas | {"dim": dim, "sites": sites},
            "time": {"temperature": 1.0, "slices": 6},
            "field": {"contact_coupling": -2.0},
        }
    )
    species, rng = Species(job, 0), np.random.default_rng(sites)
    waves = species.waves.in_modes(np.eye(job.sites))
    free = (waves.conj().T * np.exp(-job.time_step * species.energies) @ waves).real
    field = rng.choice([-1.0, 1.0], (3, job.sites))
    whole = np.linalg.multi_dot([species.diagonal(values) * free for values in field[::-1]])
    bundle = rng.normal(size=(job.sites, rank))
    np.testing.assert_allclose(species.forward(bundle, field), whole @ bundle, atol=1e-12)
    np.testing.assert_allclose(species.backward(bundle, field), whole.T @ bundle, atol=1e-12)
