"""Free steps and slices against whole matrices, in and out of the compiled loop."""

import functools

import numpy as np
import pytest
from scipy.linalg import toeplitz

from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.planning.loading import load_job


def whole_step(sides, rng):
    return functools.reduce(
        np.kron, [toeplitz(np.r_[1, rng.normal(size=n - 1) / n]) for n in sides]
    )


def assert_carries(step, whole, factors, bundle):
    expected = np.linalg.multi_dot(
        [*(row[:, None] * whole for row in factors[:0:-1]), factors[0][:, None] * bundle]
    )
    np.testing.assert_allclose(step.between(factors, bundle), expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(step(bundle), whole @ bundle, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sides", [(8, 8), (5, 14), (3, 4, 6), (4, 7, 5), (2, 30), (50,), (4, 4)])
@pytest.mark.parametrize("rank", [5, 8, 13, 27])
@pytest.mark.parametrize(("in_factors", "in_bundle"), [(1, 1), (1, 1 + 2j), (0.6 - 0.8j, 1)])
def test_tiles_and_panels_that_overlap_give_the_plain_product(sides, rank, in_factors, in_bundle):
    whole = whole_step(sides, rng := np.random.default_rng(rank))
    factors, bundle = rng.normal(size=(4, len(whole))), rng.normal(size=(rank, len(whole))).T
    assert_carries(FreeStep.of(whole, sides), whole, in_factors * factors, in_bundle * bundle)


@pytest.mark.parametrize("kind", ["diagonal hops", "an impurity"])
def test_a_step_that_does_not_separate_is_applied_whole(kind):
    whole = whole_step((8, 8), rng := np.random.default_rng(0))
    whole += 1e-9 * (whole_step((8, 8), rng) if kind == "diagonal hops" else np.diag(np.eye(64)[9]))
    factors, bundle = rng.normal(size=(3, 64)), rng.normal(size=(64, 16))
    assert_carries(FreeStep.of(whole, (8, 8)), whole, factors, bundle)


def test_a_step_that_separates_runs_in_the_compiled_loop():
    step = FreeStep.of(whole_step((8, 8), np.random.default_rng(0)), (8, 8))
    step(np.eye(64))
    assert "_carry" in vars(step)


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
    species, rng = Species(job.theory, 0), np.random.default_rng(sites)
    waves = species.waves.in_modes(np.eye(job.theory.sites))
    free = (waves.conj().T * np.exp(-job.time_step * species.energies) @ waves).real
    field = rng.choice([-1.0, 1.0], (3, job.theory.sites))
    whole = np.linalg.multi_dot([species.diagonal(values) * free for values in field[::-1]])
    bundle = rng.normal(size=(job.theory.sites, rank))
    np.testing.assert_allclose(species.forward(bundle, field), whole @ bundle, atol=1e-12)
    np.testing.assert_allclose(species.backward(bundle, field), whole.T @ bundle, atol=1e-12)


@pytest.mark.parametrize(
    ("dim", "sites", "twisted"), [(1, 130, 1), (2, 4, 0), (2, 6, 1), (3, 3, 0)]
)
@pytest.mark.parametrize(("rank", "imaginary"), [(6, 0), (7, 0), (7, 1j)])
def test_occupations_are_the_diagonal_between_plane_waves(dim, sites, twisted, rank, imaginary):
    lattice = {"geometry": "cubic", "dim": dim, "sites": sites, "antiperiodic_axes": twisted}
    time = {"temperature": 1.0, "slices": 6}
    job = load_job({"fermions": lattice, "time": time, "field": {"coupling": -2.0}})
    right, other, left = np.random.default_rng(rank).normal(size=(3, job.theory.sites, rank))
    right, points = right + imaginary * other, np.indices(job.theory.lattice).reshape(dim, -1)
    waves = np.exp(-2j * np.pi * job.theory.basis.momenta @ points / sites)
    expected = np.diag(waves @ right @ left.T @ waves.conj().T) / job.theory.sites
    np.testing.assert_allclose(
        Species(job.theory, 0).waves.diagonal(right, left), expected, atol=1e-12
    )
