"""A modified vertex's own physics, anisotropic patches, and a field with a spacing of its own."""

import math

import numpy as np
import pytest

import hpcfermi
from analysis.study.transfer import exact_responses
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables.likeness import stiffness
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.support.errors import InputError
from tests.exact import Fock
from tests.support import ROOT, SMALL, small_job

OWN = {"ensemble.measured_vertex": "sampled"}
VERTICES = ("symmetrized", "patch", "no-scattering")
SIX_MODES = ROOT / "jobs" / "study" / "weights-exact.toml"


@pytest.mark.parametrize("vertex", VERTICES)
def test_a_modified_vertex_gives_its_own_exact_responses(vertex, tmp_path):
    settings = {"time.temperature": 1, "time.slices": 8}
    full = exact_responses(hpcfermi.Model(SIX_MODES, settings))
    settings |= OWN | {"ensemble.vertex": vertex, "run.sweeps": 300}
    summary = hpcfermi.run(SIX_MODES, tmp_path, settings).summary()
    exact, found = exact_responses(hpcfermi.Model(SIX_MODES, settings)), summary["observables"]
    for name, value in exact.items():
        assert abs(found[name]["value"] - value) < 4 * found[name]["error"]
    assert any(abs(exact[name] - full[name]) > 4 * found[name]["error"] for name in exact)
    assert found["reweighting"]["value"] == pytest.approx(1)
    assert any("another theory" in caution for caution in summary["cautions"])


@pytest.mark.parametrize("channel", ["spin", "charge"])
@pytest.mark.parametrize("window", ["nearest", "exact"])
def test_its_correlators_are_many_body_traces(channel, window):
    keys = {"fermions.n_directions": 1, "field.sites": 3, "field.window": window, "time.slices": 3}
    keys |= {"ensemble.vertex": "symmetrized", "field.channel": channel, "run.measure": "all"}
    job = small_job(OWN | keys | {"field.coupling": 0.05})
    field, fock = np.random.default_rng(1).uniform(-1, 1, job.theory.field_shape), Fock(job)
    expected = fock.observables(fock.field_steps(field))
    found = Measurer(build_engine(job)).time_displaced(field)
    assert found.keys() == {"green_function", "current_correlator", "spin_current_correlator"}
    for key, value in found.items():
        np.testing.assert_allclose(value, expected[key], atol=1e-10, err_msg=key)


@pytest.mark.parametrize("channel", ["spin", "charge"])
@pytest.mark.parametrize("vertex", VERTICES)
def test_its_symmetries_change_no_measurement(vertex, channel):
    job = small_job(OWN | {"ensemble.vertex": vertex, "field.channel": channel})
    job, found = load_job(job, {"run.measure": "all"}), []
    field = np.random.default_rng(1).uniform(-1, 1, job.theory.field_shape)
    plain = DenseEngine(job.theory.without_symmetries(), LapackAlgebra(job.theory.modes), False)
    for engine in (build_engine(job), plain):
        measurer = Measurer(engine)
        values = measurer.equal_time(field, engine.evaluate(field))
        found.append(values | measurer.time_displaced(field))
    assert "pair_susceptibility" in found[0]
    for key, value in found[1].items():
        np.testing.assert_allclose(found[0][key], value, atol=1e-10, err_msg=key)


def interaction_of(model, field):
    """Σ on the first slice of a `forward` job with a coupling of 1."""
    size, step = len(model.energies), 1 / len(field)
    block = model.matrices(field)[0][:size, :size] - np.diag(step * model.energies - 1)
    return block / (2 * math.atanh(math.sqrt(math.tanh(step / 4))))


@pytest.mark.parametrize("window", ["nearest", "exact"])
def test_a_field_spacing_sets_the_box_of_the_field(window):
    keys = {"field.spacing": 0.9, "field.window": window, "time.scheme": "forward"}
    model = hpcfermi.Model(SMALL, keys | {"field.coupling": 1.0})
    np.testing.assert_allclose(model.momenta, hpcfermi.Model(SMALL).momenta, atol=1e-12)
    assert model.field_shape == (5, 9, 9)
    field, positions = model.random_field(0), np.arange(-4, 5) * 2 * np.pi / (9 * 0.9)
    transfers = model.momenta[:, None] - model.momenta
    if window == "nearest":
        transfers = 0.9 * np.rint(np.round(transfers / 0.9, 9))
    along, across = np.exp(-1j * transfers[..., None] * positions).transpose(2, 0, 1, 3)
    cell = 2 * np.pi * 2.58 / 12 * 0.6
    expected = cell / 0.9**2 * np.einsum("pqx,pqy,xy->pq", along, across, field[0]) / 81
    np.testing.assert_allclose(interaction_of(model, field), expected, atol=1e-12)


def test_a_coarser_field_gives_the_exact_window_the_stiffness_of_the_gas():
    keys = {"fermions.spacing": 1 / 9, "fermions.n_radial": 4, "fermions.n_directions": 56}
    job = load_job(ROOT / "jobs" / "study" / "polar.toml", keys | {"field.window": "exact"})
    coarse = load_job(job, {"field.spacing": 1.5 / 9, "field.sites": None})
    assert coarse.theory.surface.density_of_states == pytest.approx(1 / (4 * np.pi))
    assert [stiffness(job.theory), stiffness(coarse.theory)] == pytest.approx(
        [1.35, 1.015], abs=0.01
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_patches_have_their_own_spacing_along_the_surface(dim, tmp_path):
    fermions = {"geometry": "patches", "dim": dim, "mass": 0.7, "p_fermi": 2.0, "spacing": 0.3}
    fermions |= {"n_radial": 1, "n_transverse": 3, "dispersion": "quadratic"}
    tables = SMALL | {"fermions": fermions, "field": {"contact_coupling": 0.4}}
    settings = {"fermions.transverse_spacing": 0.5, "run.measure": "all", "run.audit": True}
    plain, model = hpcfermi.Model(tables), hpcfermi.Model(tables, settings)
    residual = plain.momenta * [1, *[0.5 / 0.3] * (dim - 1)]
    np.testing.assert_allclose(model.momenta, residual, atol=1e-12)
    momenta = residual + np.outer(np.repeat([2, -2], len(residual) // 2), np.eye(dim)[0])
    np.testing.assert_allclose(model.energies, ((momenta**2).sum(axis=1) - 4) / 1.4)
    job, volume = load_job(tables, settings), (2 * np.pi) ** dim / (0.3 * 0.5 ** (dim - 1))
    np.testing.assert_allclose(job.theory.one_body[0].velocities(), momenta / 0.7, atol=1e-12)
    assert job.theory.on_site_coupling == pytest.approx(0.4 * 5 * 3 ** (dim - 1) / volume)
    area = 2 * (3 * 0.5) ** (dim - 1)
    assert job.theory.surface.density_of_states == pytest.approx(area * 0.35 / (2 * np.pi) ** dim)
    assert hpcfermi.run(tables, tmp_path, settings).summary()["audit"]["status"] == "passed"


@pytest.mark.parametrize(
    "key", ["field.spacing", "fermions.transverse_spacing", "ensemble.measured_vertex"]
)
def test_the_gas_refuses_the_keys_of_the_polar_lattices(key):
    with pytest.raises(InputError, match=f"{key}.*means nothing"):
        load_job(ROOT / "jobs" / "gas-shell.toml", {key: OWN.get(key, 0.5)})
