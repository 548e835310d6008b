import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.dense.open_slice import pass_slices
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.determinants import Determinants
from hpcfermi.observables.sample import Wanted
from hpcfermi.planning.loading import load_job
from tests.exact import site_matrices
from tests.support import (
    case_name,
    equal_time_greens,
    expected_determinants,
    reference,
    reference_field,
    small_job,
)

CASES = {case["name"]: case for case in reference("determinants")}


@pytest.mark.parametrize("case", CASES.values(), ids=case_name)
def test_reference_determinants(case):
    job = load_job(case["job"])
    assert (list(job.theory.field_shape), job.theory.dimension) == (
        case["field_shape"],
        case["dimension"],
    )
    found = build_engine(job).checked_determinants(reference_field(job.theory.field_shape))
    assert found.distance(expected_determinants(case)) < 1e-8


@pytest.mark.parametrize("case", [c for c in CASES.values() if c["dimension"] < 500], ids=case_name)
def test_reference_determinants_from_the_whole_complex_matrix(case):
    job = load_job(case["job"], {"run.update": "single"})
    found = build_engine(job, complex_only=True).whole_determinants(
        reference_field(job.theory.field_shape)
    )
    assert found.distance(expected_determinants(case)) < 1e-8


def test_real_arithmetic_where_the_symmetry_allows_it():
    def kind(settings):
        engine = build_engine(small_job(settings))
        return (
            engine.evaluate(np.ones(engine.theory.field_shape)).full_products[0].matrix.dtype.kind
        )

    assert kind({}) == kind({"field.window": "exact"}) == "f"
    assert kind({"fermions.n_directions": 11}) == kind({"field.channel": "charge"}) == "c"


def test_drift_exposes_an_unstable_product_and_shortens_the_interval():
    case = CASES["cold"]
    engine, field = build_engine(load_job(case["job"])), reference_field(case["field_shape"])
    engine.stabilizer.growth_limit = 1e14
    loose = engine.evaluate(field)
    error = loose.determinants.distance(expected_determinants(case))
    assert error > 1e-4
    assert engine.drift(field, loose.determinants)[0] > error / 100
    assert engine.checked_determinants(field).distance(expected_determinants(case)) < 1e-8
    assert engine.evaluate(field).interval < loose.interval / 2


def dense_determinants(job, field):
    pairs = map(np.linalg.slogdet, hpcfermi.Model(job).matrices(field))
    return Determinants(*(log_abs + 1j * np.angle(sign) for sign, log_abs in pairs))


@pytest.mark.parametrize("offset", [0.0, 1e-12, 1e-7, 1e-3])
def test_a_slice_at_a_pole_of_the_transfer_matrix(offset):
    job = small_job({"field.coupling": 2.0})
    field = reference_field(job.theory.field_shape)
    engine = build_engine(job)
    lowest = np.linalg.eigvalsh(np.tensordot(field[2].ravel(), site_matrices(job), axes=1))[0]
    field[2] *= -2 / (engine.theory.factor * lowest) + offset
    expected = dense_determinants(job, field)
    assert engine.evaluate(field).determinants.distance(expected) < 1e-8
    assert pass_slices(engine, field, lambda *_: False).determinants.distance(expected) < 1e-8


@pytest.mark.parametrize("strength", [0.01, 0.2, 0.01j, 0.3j, 1e3j])
def test_symmetric_inverse_by_halves_or_by_pivoting(strength):
    """The weak cases are inverted by halves. The strong ones lose digits that way."""
    noise = np.random.default_rng(0).standard_normal((301, 301))
    matrix = np.eye(301) + strength * (noise + noise.T)
    inverse, log_det = LapackAlgebra(301).invert_symmetric(matrix.copy())
    np.testing.assert_allclose(inverse @ matrix, np.eye(301), atol=1e-11)
    sign, log_abs = np.linalg.slogdet(matrix)
    assert np.exp(log_det - log_abs) == pytest.approx(sign, abs=1e-10)


def test_symmetric_inverse_with_a_singular_half():
    swap = np.eye(200)[::-1].copy()
    np.testing.assert_array_equal(LapackAlgebra(200).invert_symmetric(swap.copy())[0], swap)


@pytest.mark.parametrize("slices", [1, 2, 30])
@pytest.mark.parametrize("scheme", ["split", "forward"])
def test_each_open_slice_gives_the_whole_determinant(slices, scheme):
    settings = {"time.slices": slices, "time.temperature": 3 / slices, "time.scheme": scheme}
    job = small_job(settings | {"fermions.n_directions": 5})
    engine, rng = build_engine(job), np.random.default_rng(2)
    field, seen = rng.standard_normal(job.theory.field_shape), []

    def visit(values, open_slice):
        values[...] = rng.standard_normal(values.shape)
        zero = 0 * engine.interaction(values)
        np.testing.assert_allclose(
            open_slice.responses(None)[0], open_slice.responses(zero)[0], atol=1e-8
        )
        seen.append((open_slice.determinants(engine.interaction(values)), field.copy()))
        return True

    final = pass_slices(engine, field, visit)
    for found, state in [*seen[:: max(slices // 3, 1)], (final.determinants, field)]:
        assert found.distance(dense_determinants(job, state)) < 1e-7


@pytest.mark.parametrize("channel", ["spin", "charge"])
def test_cold_green_functions_are_blocks_of_the_inverse(channel):
    slices = 100
    settings = {"time.slices": slices, "time.temperature": 0.05, "field.channel": channel}
    job = small_job(settings | {"fermions.n_directions": 4, "time.scheme": "forward"})
    engine, field, n = build_engine(job), reference_field(job.theory.field_shape), job.theory.modes
    # A source in the row before slice t gives ⟨ψ ψ†(t)⟩; the row before slice 0 has the other sign.
    up, holes = (
        np.linalg.inv(m).reshape(slices, n, slices, n) for m in hpcfermi.Model(job).matrices(field)
    )
    terms = (lambda now: now.propagators(), lambda now: np.stack(now.sample.greens, axis=1))
    moving, staying = engine.displaced(field, Wanted(terms)).over_time.values()
    for t in (1, 37, slices - 1):
        pairs = [
            (moving[t, 0, 0], -up[t, :, -1]),
            (moving[t, 0, 1], up[0, :, t - 1]),
            (staying[t, 0], up[t, :, t - 1]),
            (moving[t, 1, 0], -holes[0, :, t - 1].T),
            (staying[t, 1], np.eye(n) - holes[t, :, t - 1].T),
        ]
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_allclose(equal_time_greens(engine, field)[0], -up[0, :, -1], atol=1e-8)
