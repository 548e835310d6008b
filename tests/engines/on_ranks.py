"""Checks of the petsc engine that every rank runs: `on_ranks "CHECK ARGUMENTS..." ...`."""

import sys

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.factors import factor_square, verify_solver
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.spectra.relations import check_pairing
from hpcfermi.spectra.spectrum import compute_spectra
from hpcfermi.support.errors import RunError
from hpcfermi.theory.symmetry import find_symmetries
from tests.exact import site_matrices
from tests.support import expected_determinants, reference, reference_field, small_job

WORLD = MPI.COMM_WORLD
PETSC = {"run.engine": "petsc"}


def determinants(smallest, largest, *lengths):
    every = [*reference("determinants"), *reference("gas-determinants")]
    cases = [c for c in every if int(smallest) <= c["dimension"] <= int(largest)]
    assert cases
    for case in cases:
        for length in lengths:
            blocks = {"run.slices_per_block": None if length == "default" else int(length)}
            engine = build_engine(load_job(case["job"], PETSC | blocks), WORLD)
            found = engine.checked_determinants(reference_field(case["field_shape"]))
            assert found.distance(expected_determinants(case)) < 1e-8, (case["name"], length)


def spectra(*names):
    cases = {case["name"]: case for case in reference("spectra")}
    for case in (cases[name] for name in names or cases):
        for length, count in ((1, 12), (2, 12), (None, 12), (None, None)):
            job = load_job(case["job"], PETSC | {"run.slices_per_block": length})
            engine, field = build_engine(job, WORLD), reference_field(job.theory.field_shape)
            result = compute_spectra(engine, field, count)
            for name, known in (("up", result.up.above), ("down", result.down.above)):
                expected = np.array(case[name]) @ [1, 1j]
                np.testing.assert_allclose(np.abs(known[:12]), np.abs(expected), atol=1e-8)
                table = np.abs(expected[:, None] - known)
                assert table[linear_sum_assignment(table)].max() < 1e-8, case["name"]
            relations = check_pairing(result, find_symmetries(engine.theory))["relations"]
            assert all(r["holds"] for r in relations.values() if r["expected"])
            assert result.determinants.distance(engine.whole_determinants(field)) < 1e-8


def algebra():
    """Sizes that no number of ranks divides, and sizes that leave ranks without rows."""
    rng = np.random.default_rng(0)
    for size in (1, 2, 7, 131):
        spread, whole = PetscAlgebra(WORLD, size), LapackAlgebra(size)
        rows = spread.rows
        for _ in range(4):
            # Real matrices, so that the pivots alone decide the sign.
            left, right = rng.standard_normal((2, size, size))
            inverse, log_det = spread.invert(left[rows])
            assert np.exp(log_det - whole.log_det(left.copy())) == pytest.approx(1)
            np.testing.assert_allclose(inverse, np.linalg.inv(left)[rows], atol=1e-8)
            product = spread.product(left[rows], 1j * right[rows])
            np.testing.assert_allclose(product, 1j * (left @ right)[rows], atol=1e-10)
            np.testing.assert_array_equal(spread.transpose(left[rows]), left.T[rows])
            np.testing.assert_array_equal(spread.whole(left[rows]), left)
        assert spread.log_det(np.zeros((size, size))[rows]).real == -np.inf
    factor = factor_square(spread.layout, left[rows])
    with factor, pytest.raises(RunError, match="residual"):
        verify_solver(spread.layout, 1, factor.solve, lambda vector: vector)


def observables():
    cubic = {"geometry": "cubic", "sites": 2, "mass": 0.5}
    cold = {"temperature": 0.2, "slices": 12}
    jobs = [
        small_job({"time.slices": 2, "fermions.n_directions": 7}),
        small_job({"field.window": "exact", "field.channel": "charge", "fermions.n_directions": 4}),
        load_job({"fermions": cubic, "time": cold, "field": {"coupling": 4}}),
        load_job(reference("gas-averages")[0]["job"], {"time.slices": 3}),
    ]
    for job in jobs:
        field, results = reference_field(job.theory.field_shape), []
        for engine_name in ("local", "petsc"):
            engine = build_engine(
                load_job(job, {"run.engine": engine_name, "run.measure": "all"}), WORLD
            )
            measurer = Measurer(engine)
            values = measurer.equal_time(field, engine.evaluate(field), origins=3)
            results.append(values | measurer.time_displaced(field))
        assert results[0].keys() == results[1].keys()
        for name, value in results[0].items():
            np.testing.assert_allclose(results[1][name], value, 1e-8, 1e-8, err_msg=name)


def pole():
    job = small_job(PETSC | {"field.coupling": 2.0})
    engine, field = build_engine(job, WORLD), reference_field(job.theory.field_shape)
    lowest = np.linalg.eigvalsh(np.tensordot(field[2].ravel(), site_matrices(job), axes=1))[0]
    field[2] *= -2 / (engine.theory.factor * lowest)
    whole = engine.whole_determinants(field)
    assert engine.evaluate(field).determinants.distance(whole) < 1e-8
    assert compute_spectra(engine, field, 4).determinants.distance(whole) < 1e-8


def degenerate():
    """Free fermions: each eigenvalue occurs once for every direction, and has a closed form."""
    job = small_job(PETSC | {"field.coupling": 0, "time.scheme": "forward", "time.slices": 8})
    engine = build_engine(job, WORLD)
    result = compute_spectra(engine, np.ones(job.theory.field_shape), 30)
    turns = np.exp(1j * np.pi * np.arange(1, 16, 2) / 8)[:, None]
    exact = np.sort(np.abs(turns - 1 + job.time_step * engine.theory.energies[0]).ravel())
    np.testing.assert_allclose(np.abs(result.eigenvalues()["up"]), exact[:30], atol=1e-9)
    assert check_pairing(result, find_symmetries(engine.theory))["relations"]["conjugate_pairs"][
        "holds"
    ]


if __name__ == "__main__":
    for name, *words in map(str.split, sys.argv[1:]):
        globals()[name](*words)
    print("checked")
