"""Checks on matrices of several tiles, which every rank runs: `on_grids "CHECK ARGUMENTS..." ...`.

The grid of ranks is the default one, or that of -mat_scalapack_grid_height.
"""

import sys

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from scipy.linalg import eigvals

from hpcfermi.audit.comparison import Claim, run_audit
from hpcfermi.engines.dense.algebra import cyclic_matrix
from hpcfermi.engines.factory import blueprint_of, build_engine
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.factors import MumpsFactor, ScalapackFactor
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.engines.petsc.library import TILE_SIDE, option_in_force
from hpcfermi.fields.determinants import Determinants
from hpcfermi.planning.audit_routes import AuditPlan
from hpcfermi.planning.loading import load_job
from hpcfermi.spectra.spectrum import compute_spectra, spectra_at_height
from hpcfermi.storage.audit import Route
from tests.engines.on_teams import assert_same_chain
from tests.engines.wide import WIDE
from tests.support import expected_determinants, reference, reference_field, small_job

WORLD = MPI.COMM_WORLD


def random_matrices(shape):
    """Real ones, whose sign the pivots alone decide, and then complex ones."""
    real, imaginary = np.random.default_rng(0).standard_normal((2, *shape))
    return real, real + 1j * imaginary


def log_det(matrix):
    sign, log_abs = np.linalg.slogdet(matrix)
    return complex(log_abs, np.angle(sign))


def own_part(layout, vector):
    """This rank's padded part of a vector that is indexed by mode, and perhaps then by slice."""
    padded = np.zeros((layout.padded, *vector.shape[1:]), complex)
    padded[: layout.size] = vector
    return padded[layout.padded_rows].ravel()


def operations(tile, size):
    """Each operation of PETSc on square matrices and on cyclic ones."""
    with option_in_force(TILE_SIDE, int(tile)):
        for left, right in random_matrices((2, int(size), int(size))):
            square_operations(left, right)
        for blocks in random_matrices((3, 2, int(size), int(size))):
            cyclic_operations(blocks)


def square_operations(left, right):
    algebra = PetscAlgebra(WORLD, len(left))
    layout, rows, vector = algebra.layout, algebra.rows, right[0]

    def tiled(matrix):
        return layout.scatter(matrix[rows])

    def assert_holds(tiles, expected):
        assert_allclose(layout.collect(tiles), expected[rows], atol=1e-9)

    assert_holds(tiled(left), left)
    assert_holds(layout.identity(1), np.eye(len(left)))
    assert_holds(layout.scale_rows(tiled(left), own_part(layout, vector)), vector[:, None] * left)
    assert_holds(tiled(left).matMult(tiled(right)), left @ right)
    total = tiled(left)
    total.axpy(-0.5, tiled(right))
    assert_holds(total, left - right / 2)
    argument, image = (matrix := tiled(left)).createVecs()
    argument.array[:] = own_part(layout, vector)
    matrix.mult(argument, image)
    assert_allclose(image.array_r, own_part(layout, left @ vector), atol=1e-9)
    with ScalapackFactor(layout, matrix) as factor:
        solution = (source := tiled(right)).duplicate()
        factor.matrix.matSolve(source, solution)
        assert_holds(solution, np.linalg.solve(left, right))
        assert_holds(source, right)
    inverse, found = algebra.invert(left[rows])
    assert_allclose(inverse, np.linalg.inv(left)[rows], atol=1e-9)
    assert np.exp(found - log_det(left)) == pytest.approx(1, abs=1e-9)


def cyclic_operations(blocks):
    layout, whole, vector = Layout(WORLD, blocks.shape[-1]), cyclic_matrix(blocks), blocks[:, 0, 0]
    rows = [(after[layout.rows], now[layout.rows]) for after, now in blocks]
    expected = np.linalg.solve(whole, vector.ravel()).reshape(vector.shape)
    for solver, kind in ((ScalapackFactor, "scalapack"), (MumpsFactor, "aij")):
        with solver(layout, layout.assemble(rows, kind)) as factor:
            solution = factor.solve(own_part(layout, vector.T))
            assert_allclose(solution, own_part(layout, expected.T), atol=1e-9)
            assert np.exp(factor.take_log_det() - log_det(whole)) == pytest.approx(1, abs=1e-9)


def dense_matrices(job, field):
    """M↑, the conjugate of M↓, and S↑, built on one rank."""
    engine = build_engine(job.with_keys("run", blueprint_of(job).one_rank_keys), complex_only=True)
    stencil = engine.theory.stencils[0]
    source = [(np.diag(stencil.s_next), np.diag(stencil.s_now))] * len(field)
    return map(cyclic_matrix, (engine.block_rows(field, 0), engine.block_rows(field, 1), source))


def eigenvalues(tile, *directions):
    """SLEPc's searches near zero and, with deflation, elsewhere. An even count makes M real."""
    for count in directions:
        settings = {"fermions.n_directions": int(count), "time.slices": 2, "run.engine": "petsc"}
        job = small_job(settings)
        up, _, source = dense_matrices(job, field := reference_field(job.theory.field_shape))
        exact = eigvals(up, source)
        with option_in_force(TILE_SIDE, int(tile)):
            engine = build_engine(job, WORLD)
            near_zero = compute_spectra(engine, field, 2)
            beside = spectra_at_height(engine, field, 2, 1.9, near_zero.determinants)
        for found, centre in ((near_zero.up.above[:2], 0), (beside.up.above[:2], 1.9j)):
            assert_allclose(np.abs(found), np.sort(np.abs(exact - centre))[:2], atol=1e-8)
            assert np.abs(found[:, None] + centre - exact).min(axis=1).max() < 1e-8


def layouts(job, lengths=()):
    """Every way to share the job among all the ranks, with blocks of these lengths besides."""
    job = load_job(job, {"run.ranks_per_chain": WORLD.size})
    yield load_job(job, {"run.engine": "local"})
    for size in (size for size in range(1, WORLD.size + 1) if WORLD.size % size == 0):
        yield load_job(job, {"run.engine": "petsc", "run.ranks_per_matrix": size})
    for length in lengths:
        yield load_job(job, {"run.engine": "petsc", "run.slices_per_block": length})


def assert_determinants(jobs, expected):
    for job in jobs:
        found = build_engine(job, WORLD).checked_determinants(
            reference_field(job.theory.field_shape)
        )
        assert found.distance(expected) < 1e-8, (job.tables(), found)


def wide(which):
    """The determinants and a short chain of 144 modes: in `every` layout, or in `one` team."""
    job = load_job(WIDE, {"run.thermalize": 0 if which == "one" else 2})
    up, second, _ = dense_matrices(job, reference_field(job.theory.field_shape))
    expected = Determinants(log_det(up), log_det(second).conjugate())
    assert expected.up.real == pytest.approx(125.23814335, abs=1e-8)
    one_team = load_job(job, {"run.engine": "petsc", "run.ranks_per_chain": WORLD.size})
    jobs = [one_team] if which == "one" else list(layouts(job, (1, 2)))
    assert_determinants(jobs, expected)
    assert_same_chain(job, jobs)


def references(tile, smallest, largest):
    """The reference determinants with so many modes, in every layout."""
    every = [*reference("determinants"), *reference("gas-determinants")]
    cases = [c for c in every if int(smallest) <= load_job(c["job"]).theory.modes <= int(largest)]
    assert cases
    with option_in_force(TILE_SIDE, int(tile)):
        for case in cases:
            assert_determinants(layouts(case["job"]), expected_determinants(case))


def audit_by_products():
    case = next(case for case in reference("determinants") if case["name"] == "spin-odd")
    claim = Claim(reference_field(case["field_shape"]), expected_determinants(case))
    with option_in_force(TILE_SIDE, 8):
        result = run_audit(
            WORLD, load_job(case["job"]), AuditPlan(Route.PRODUCTS, True), 0.0, claim
        )
    assert result["difference"] < 1e-8


if __name__ == "__main__":
    for name, *words in map(str.split, sys.argv[1:]):
        globals()[name](*words)
    print("checked")
