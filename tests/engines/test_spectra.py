"""The eigenvalues nearest zero, against LAPACK's whole spectrum. Also a program for ranks."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from hpcfermi.machine.world import world
from hpcfermi.planning.loading import load_job
from hpcfermi.spectra.eigensolver import Goal, no_vectors, search
from hpcfermi.spectra.exclusion import Arnoldi, HalfDisc, exceeds
from hpcfermi.spectra.groups import spectrum_engine
from hpcfermi.spectra.pencil import build_pencil
from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.spectra.relations import check_pairing
from hpcfermi.spectra.shifted import choose_shifts, search_from_shifts
from hpcfermi.spectra.spectrum import compute_spectra
from hpcfermi.theory.symmetry import find_symmetries
from tests.support import python_on_ranks, small_job

FORWARD, CHARGE = {"time.scheme": "forward"}, {"field.channel": "charge"}
CASES = {
    "split": {},
    "forward": FORWARD,
    "equal-determinants": CHARGE,
    "no-symmetry": CHARGE | FORWARD,
    "no-antipodes": {"fermions.n_directions": 11},
    "conjugate-species": {"ensemble.vertex": "symmetrized"},
    "reflected-pairs": CHARGE | {"ensemble.vertex": "no-scattering"},
    "free": FORWARD | {"field.coupling": 0},
    "nearly-free": {"field.coupling": 1e-6},
    "strong": FORWARD | {"field.coupling": 20},
    "cold": {"time.temperature": 0.1, "time.slices": 6, "run.slices_per_block": 2},
}


def seeded(job):
    field = np.random.default_rng(0).choice([-1.0, 1.0], job.theory.field_shape)
    return spectrum_engine(job, world()), field


def with_eigenvalue(settings, value):
    """A field that gives the up species this real eigenvalue, by the value on one site.

    With the exact window that value changes M by rank one, so det(M − zS) is linear in it.
    """
    engine, field = seeded(small_job(settings | {"field.window": "exact"}))
    log_dets = []
    for trial in (0.0, 1.0):
        field[0, 0, 0] = trial
        log_dets.append(ReducedSolver(build_pencil(engine, field, 0), value).take_log_det())
    field[0, 0, 0] = 1 / (1 - np.exp(log_dets[1] - log_dets[0]).real)
    return engine, field


def assert_nearest(found, every, count):
    np.testing.assert_allclose(np.abs(found[:count]), np.abs(every[:count]), atol=1e-9)
    distances = np.abs(found[:count, None] - every)
    assert distances[linear_sum_assignment(distances)].max() < 1e-9


def assert_like_lapack(engine, field, count):
    result, dense = (compute_spectra(engine, field, wanted) for wanted in (count, None))
    for name, every in dense.eigenvalues().items():
        assert_nearest(result.eigenvalues()[name], every, count)
    assert result.determinants.distance(engine.whole_determinants(field)) < 1e-8
    relations = check_pairing(result, find_symmetries(engine.theory))["relations"]
    assert all(relation["holds"] for relation in relations.values() if relation["expected"])
    return dense.up.above


def fast_search(engine, field, count):
    """The result of the fast search alone, for the up species."""
    pencil, antipodes = build_pencil(engine, field, 0), engine.theory.structure.antipodes
    pencil = pencil if antipodes is None else pencil.in_real_basis(antipodes)
    shifts = choose_shifts(ReducedSolver(pencil, 0.0))
    return search_from_shifts([ReducedSolver(pencil, shift) for shift in shifts], count)


@pytest.mark.parametrize("name", CASES)
def test_the_fast_search_finds_what_lapack_finds(name):
    engine, field = seeded(small_job(CASES[name]))
    every = assert_like_lapack(engine, field, 12)
    assert_nearest(fast_search(engine, field, 12), every, 12)


@pytest.mark.parametrize("channel", ["spin", "charge"])
def test_the_second_species_of_an_attraction(channel):
    fermions = {"geometry": "cubic", "dim": 2, "sites": 4, "mass": 0.5, "mu": 3.0}
    field = {"coupling": -2.0, "channel": channel}
    job = load_job({"fermions": fermions, "time": {"temperature": 1, "slices": 8}, "field": field})
    assert_like_lapack(*seeded(job), 6)


@pytest.mark.parametrize("value", [1e-7, 0.3, -0.52])
@pytest.mark.parametrize("scheme", ["split", "forward"])
def test_a_real_eigenvalue_far_from_the_shifts(scheme, value):
    engine, field = with_eigenvalue({"time.scheme": scheme}, value)
    every = assert_like_lapack(engine, field, 4)
    assert np.abs(every[:4] - value).min() < 1e-10
    # Next to the clouds, from where it is the hardest to see. The pencil stays complex.
    pencil, shift = build_pencil(engine, field, 0), 0.97j * abs(every[3])
    factors = [ReducedSolver(pencil, side * shift) for side in (1, -1)]
    assert_nearest(search_from_shifts(factors, 4), every, 4)
    assert_nearest(fast_search(engine, field, 4), every, 4)


def test_the_real_basis_is_taken_only_where_the_matrix_is_real_in_it():
    for settings, real in (({}, True), (CHARGE, False)):
        engine, field = seeded(small_job(settings))
        pencil = build_pencil(engine, field, 0)
        assert pencil.in_real_basis(engine.theory.structure.antipodes).is_real == real


def excluded(factor, known, region):
    """Whether any number of Arnoldi's steps clears the region."""
    arnoldi = Arnoldi(factor, known, np.random.default_rng(0), 120)
    while arnoldi.extend(5):
        if arnoldi.excludes(region, arnoldi.roots()):
            return True
    return False


def test_a_half_disc_is_cleared_only_if_it_is_empty():
    engine, field = with_eigenvalue(FORWARD, 0.3)
    every = compute_spectra(engine, field, None).up.above
    factor = ReducedSolver(build_pencil(engine, field, 0), 0.9j * abs(every[2]))
    for share, empty in ((0.999, True), (1.001, False)):
        assert excluded(factor, no_vectors(factor), HalfDisc(share * abs(every[0]), 1)) == empty


def test_a_second_copy_of_a_known_eigenvalue_is_not_cleared_away():
    engine, field = seeded(small_job(CASES["free"]))
    nearest = compute_spectra(engine, field, None).up.above[0]
    factor = ReducedSolver(build_pencil(engine, field, 0), 0.9j * abs(nearest))
    start = factor.pencil.layout.random_vector(len(field), np.random.default_rng(1))
    offsets, vectors = search(factor, Goal(1), no_vectors(factor), start)
    radius = abs(factor.shift + offsets[0])
    assert excluded(factor, vectors[:1], HalfDisc(0.999 * abs(nearest), 1))
    assert not excluded(factor, vectors[:1], HalfDisc(1.001 * radius, 1))


def test_the_bound_holds_between_the_points_of_the_border():
    region, shift = HalfDisc(1.0, 1), 0.5j
    roots = np.array([(1 + 1e-6) * np.exp(1j), -2j, 3])
    least = np.log(np.abs(1 / (np.exp(1j) - shift) - 1 / (roots - shift))).sum()
    assert exceeds(roots, shift, region, least - 0.5)
    assert not exceeds(roots, shift, region, least + 0.5)
    assert not exceeds(np.array([0.3]), shift, region, -100.0)


def test_the_search_from_zero_takes_over_where_the_fast_one_gives_up(monkeypatch):
    # With its usual patience, rounding decides whether it finds all these equal eigenvalues.
    monkeypatch.setattr("hpcfermi.spectra.shifted._MOST_STEPS", 2)
    settings = CHARGE | {"field.coupling": 0, "time.slices": 3, "fermions.dispersion": "quadratic"}
    engine, field = seeded(small_job(settings))
    assert fast_search(engine, field, 3) is None
    assert_like_lapack(engine, field, 3)


@pytest.mark.large
@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_case_on_ranks(ranks):
    result = python_on_ranks(ranks, "tests.engines.test_spectra")
    assert result.stdout.count("checked") == ranks


if __name__ == "__main__":
    for case in CASES:
        test_the_fast_search_finds_what_lapack_finds(case)
    test_a_real_eigenvalue_far_from_the_shifts("forward", -0.52)
    print("checked")
