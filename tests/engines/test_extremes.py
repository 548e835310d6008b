"""The low-rank engine in a nearly empty box, when very cold, and at a μ far from the band."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.fixed_numbers import FixedNumberEngine
from hpcfermi.engines.low_rank import correlators
from hpcfermi.fields import fixed_numbers
from hpcfermi.observables.sample import Wanted
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.fixed_numbers import FixedNumberSampler
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import Sampler, start_chain
from tests.hard_jobs import (
    COLD_HUBBARD,
    COLD_PLANE,
    FAR_MU,
    LOW_RANK,
    NEARLY_EMPTY,
    fixed,
    gas,
)
from tests.support import large

DENSE = {"run.engine": "local"}


def engine_of(job):
    return FixedNumberEngine(job, build_engine) if job.theory.particles else build_engine(job)


def thermalized(job):
    chain, sampler = start_chain(job, 0), FixedNumberSampler if job.theory.particles else Sampler
    sampler = sampler(engine_of(job))
    for _ in range(8):
        sampler.sweep(chain)
    return chain


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
@pytest.mark.parametrize(
    "tables",
    [
        NEARLY_EMPTY,
        gas(3, 7, 1.15, 1.0, 4.5, "unitary", mu=-6.0),
        gas(3, 7, 1.15, 1.0, 4.5, 0.0, mu=-4.0),
        gas(2, 15, 0.4, 0.5, 2.0, 0.01, mu=-2.0),
        gas(2, 15, 0.4, 0.5, 2.0, 6.0, mu=0.5),
        gas(1, 101, 0.1, 0.5, 3.0, -3.0, mu=-5.0),
    ],
)
def test_the_tolerance_bounds_the_relative_error_of_observables(tables, tolerance):
    job = load_job(tables, LOW_RANK | {"run.rank_tolerance": tolerance})
    chain, found = thermalized(job), []
    for engine in map(build_engine, (job, load_job(job, DENSE))):
        engine.resume(chain)
        own = Measurer(engine).equal_time(chain.field, engine.evaluate(chain.field))
        kinetic = own["momentum_distribution"] @ job.theory.levels.energies
        found.append([own["filling"], kinetic, own["double_occupancy"], own["spin_susceptibility"]])
    assert chain.tuning.rank < 0.7 * job.theory.modes
    np.testing.assert_allclose(*np.real(found), rtol=tolerance)


def test_a_nearly_empty_box_has_its_energy(tmp_path):
    keys = {"run.rank_tolerance": 0.1, "run.sweeps": 200}
    energy = hpcfermi.run(NEARLY_EMPTY, tmp_path, keys).observable("energy_density")
    assert abs(energy.value - 0.00331) < 4 * np.hypot(energy.dvalue, 3e-5) < 2e-4


@pytest.mark.parametrize("mu", [-4.0, large(0.0)])
def test_a_free_gas_passes_an_audit_that_claims_no_vertex(mu, tmp_path):
    keys = {"field.scattering_length": 0, "fermions.mu": mu, "run.rank_tolerance": 0.01}
    keys |= {"run.sweeps": 5, "run.thermalize": 1, "run.audit": True}
    summary, job = (
        hpcfermi.run(NEARLY_EMPTY, tmp_path, keys).summary(),
        load_job(NEARLY_EMPTY, keys),
    )
    assert (summary["audit"]["status"], summary["audit"]["vertex_error"]) == ("passed", None)
    energy, exact = summary["observables"]["energy_density"], job.theory.levels.gas(mu, 1.0)
    assert abs(energy["value"] - exact.energy) < energy["systematic"]["truncation"]


@pytest.mark.parametrize("engine", ["local", "low-rank"])
def test_the_audit_covers_the_projection(engine, tmp_path, monkeypatch):
    job = load_job(fixed(gas(1, 21, 0.4, 0.4, 3.0, 3.0), [3, 2]), {"run.engine": engine})
    keys = {"run.sweeps": 1, "run.audit": True}
    audit = hpcfermi.run(job, tmp_path / "right", keys).summary()["audit"]
    assert audit["status"] == "passed" and 0 < audit["projection_error"] < 1e-4
    circle = fixed_numbers.Circle.__init__
    monkeypatch.setattr(
        fixed_numbers.Circle,
        "__init__",
        lambda c, counts, n, *more: circle(c, counts, n + 1, *more),
    )
    with pytest.raises(hpcfermi.RunError, match="chance of the fixed numbers is off"):
        hpcfermi.run(job, tmp_path / "wrong", keys)


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        (COLD_HUBBARD, {}),
        (
            COLD_HUBBARD,
            {"fermions.mu": 0.5, "field.coupling": 3.0, "time.beta": 33, "time.slices": 200},
        ),
        (COLD_PLANE, {"fermions.sites": 11, "fermions.spacing": 0.5, "time.temperature": 0.01}),
        (fixed(COLD_PLANE, 10), {"fermions.sites": 9, "fermions.spacing": 0.5, "time.beta": 50}),
    ],
)
def test_cold_correlators_are_those_of_the_dense_engine(tables, keys, monkeypatch):
    job = load_job(tables, keys | LOW_RANK | {"run.measure": "all", "run.wave_vectors": "axis"})
    monkeypatch.setattr(correlators, "SHARED_SOURCES", job.theory.modes)
    chain, half, found = thermalized(job), job.time.slices // 2, []

    def both_ways(now):
        return now.propagators()[:, 0]

    for engine in map(engine_of, (job, load_job(job, DENSE))):
        engine.resume(chain)
        # The second half of time has another origin on the low-rank engine.
        found.append(
            engine.displaced(chain.field, Wanted([both_ways])).over_time[both_ways][: half + 1]
        )
    scales = np.abs(found[1]).max(axis=(2, 3), keepdims=True) + 1
    np.testing.assert_allclose(found[0] / scales, found[1] / scales, atol=1e-4)


@pytest.mark.large
def test_a_cold_hubbard_lattice_has_its_responses(tmp_path):
    run = hpcfermi.run(COLD_HUBBARD, tmp_path, LOW_RANK | {"run.sweeps": 200})
    found = run.summary()["observables"]
    for name, dense, error in (("conductivity", 0.033, 2e-3), ("pair_susceptibility", 0.408, 7e-3)):
        assert abs(found[name]["value"] - dense) < 4 * np.hypot(found[name]["error"], error) < dense
    assert np.abs(np.mean(run.series("green_function"), axis=1)).max() < 1.05


@pytest.mark.parametrize("engine", ["local", "low-rank"])
def test_at_fixed_numbers_a_far_mu_changes_nothing(engine, tmp_path):
    keys = {"run.engine": engine, "run.thermalize": 6, "run.sweeps": 6, "run.measure": "all"}
    far, near = (
        hpcfermi.run(fixed(FAR_MU, 2), tmp_path / f"{mu}", keys | {"fermions.mu": mu}).summary()
        for mu in (70.0, 0.0)
    )
    assert any("green_function and pair_susceptibility" in text for text in far["cautions"])
    for name in ("contact", "energy_density", "superfluid_density"):
        first, second = (own["observables"][name] for own in (far, near))
        assert abs(first["value"] - second["value"]) < 4 * np.hypot(first["error"], second["error"])


@pytest.mark.parametrize("engine", ["local", "low-rank"])
@pytest.mark.parametrize(("mu", "filling"), [(70.0, 2), (-70.0, 0)])
def test_a_far_mu_fills_or_empties_the_band(engine, mu, filling, tmp_path):
    keys = {"run.engine": engine, "run.thermalize": 6, "run.sweeps": 6, "run.measure": "all"}
    run = hpcfermi.run(FAR_MU, tmp_path, keys | {"fermions.mu": mu})
    assert run.summary()["observables"]["filling"]["value"] == pytest.approx(filling, abs=1e-9)
    assert np.isfinite(run.series("green_function")).all()
