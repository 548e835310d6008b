"""The low-rank engine against the dense one. Every case has a rank below its number of modes."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

import hpcfermi
from hpcfermi.audit.comparison import Claim, run_audit
from hpcfermi.engines.base import SiteOffers
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.low_rank import arc, correlators
from hpcfermi.engines.low_rank.engine import first_rank
from hpcfermi.engines.low_rank.site_pass import try_slice
from hpcfermi.fields.chain import Origins
from hpcfermi.fields.determinants import Determinants
from hpcfermi.fields.dilute import dilute_pull
from hpcfermi.machine.world import world
from hpcfermi.planning.audit_routes import AuditPlan, Resources, plan_audit
from hpcfermi.planning.layouts import laid_out
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import Sampler, start_chain
from hpcfermi.storage.audit import Route
from hpcfermi.support.errors import InputError
from tests.support import ROOT, assert_same_run, hpcfermi_json, write_job

GAS = {"geometry": "cartesian", "mass": 0.5, "p_fermi": 1.0, "mu": 0.6, "spacing": 0.7, "sites": 11}
PLANE = {
    "fermions": GAS,
    "time": {"temperature": 0.4, "slices": 18},
    "field": {"scattering_length": 3.0, "matching": "step"},
    "run": {"seed": 1, "chains": 1, "thermalize": 3, "sweeps": 6, "engine": "low-rank"},
}
BARE = {"field.matching": None, "field.contact_coupling": 3.0}
CASES = {
    "attraction": {},
    "repulsion": BARE | {"fermions.sites": 10},
    "unitary": {"fermions.dim": 3, "fermions.sites": 5, "fermions.spacing": 1.3}
    | {"field.scattering_length": "unitary"},
    "long line": {"fermions.dim": 1, "fermions.sites": 131, "fermions.spacing": 0.08},
    "hubbard": dict.fromkeys(("fermions.p_fermi", "fermions.spacing", "field.matching"))
    | {"fermions.geometry": "cubic", "fermions.sites": 9, "fermions.mu": -0.6}
    | {"field.coupling": 2.0, "time.temperature": 0.12, "time.slices": 30},
}
DENSE, TIGHT = {"run.engine": "local"}, {"run.rank_tolerance": 1e-9}


def swept(settings, sweeps):
    job = load_job(PLANE, settings | {"run.thermalize": 0})
    chain = dataclasses.replace(start_chain(job, 0), origins=Origins(2, 2, 1))
    group = ChainGroup(Plan(job), None, [chain])
    for _ in range(sweeps):
        group.sweep()
    return job, chain, group.take_series()


@pytest.mark.parametrize("name", CASES)
def test_a_tight_tolerance_gives_the_fields_and_measurements_of_the_dense_engine(name):
    job, chain, found = swept(CASES[name] | TIGHT, 8)
    _, dense, expected = swept(CASES[name] | DENSE, 8)
    assert chain.tuning.rank < 0.95 * job.theory.modes and chain.tuning.truncation <= 1e-9
    np.testing.assert_array_equal(chain.field, dense.field)
    assert found.keys() == expected.keys()
    for key in found.keys() - {"seconds", "arg_r"}:
        np.testing.assert_allclose(found[key], expected[key], atol=1e-6, err_msg=key)


@pytest.mark.parametrize(
    "settings",
    [
        {"time.temperature": 0.05, "time.slices": 140},
        {"time.temperature": 0.02, "time.slices": 250},
        BARE | {"time.temperature": 0.05, "time.slices": 140},
        {"field.scattering_length": 0.8, "fermions.mu": -1.2, "time.temperature": 0.1}
        | {"time.slices": 90},
    ],
    ids=["cold", "colder", "cold repulsion", "molecules"],
)
def test_it_is_stable_and_within_its_tolerance(settings):
    job, chain, series = swept(settings | {"fermions.sites": 9, "fermions.spacing": 0.8}, 6)
    dense = build_engine(load_job(job, DENSE)).checked_determinants(chain.field)
    assert abs(series["log_weight"][0, -1] - dense.log_product.real) < 1e-4
    assert chain.tuning.drift < 1e-7 and chain.tuning.rank < 0.8 * job.theory.modes
    assert series["filling"][0, -1] * job.theory.modes > 1


def test_each_shortening_halves_the_interval_and_keeps_the_weight():
    """A warm gas, whose free levels alone would let a stretch run far beyond an arc."""
    job = load_job(PLANE, {"time.slices": 48, "time.temperature": 1.0})
    engine, field = build_engine(job), start_chain(job, 0).field.reshape(48, -1)
    found = []
    for _ in range(4):
        found.append(engine.evaluate(field))
        engine.shorten_interval()
    assert [own.interval for own in found] == [16, 8, 4, 2]
    assert found[-1].determinants.distance(found[0].determinants) < 1e-9


def test_the_rank_grows_for_a_field_that_fills_more_modes():
    job = load_job(PLANE)
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    chain.field[...] = np.random.default_rng(0).choice(
        [-1.0, 1.0], job.theory.field_shape, p=[0.6, 0.4]
    )
    dense = build_engine(load_job(job, DENSE))
    found = sampler.sweep(chain).evaluation.determinants
    assert found.distance(dense.evaluate(chain.field).determinants) < 1e-4
    assert chain.tuning.rank > 1.3 * first_rank(job.theory, job.run.rank_tolerance)


def test_computing_bundles_twice_changes_nothing(monkeypatch):
    expected = swept({}, 2)[2]["log_weight"]
    monkeypatch.setattr(arc, "KEPT_BYTES", 0)
    np.testing.assert_array_equal(swept({}, 2)[2]["log_weight"], expected)


def test_a_sweep_holds_no_whole_matrix_and_no_more_than_is_planned():
    settings = {"fermions.sites": 45, "time.slices": 30, "time.temperature": 1.2}
    # This one imports the compiler.
    swept({}, 1)
    tracemalloc.start()
    job = swept(settings | BARE | {"field.contact_coupling": -1.0, "fermions.spacing": 1.0}, 1)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Plan(job).run_bytes < 8 * job.theory.modes**2


@pytest.mark.parametrize("name", ["attraction", "repulsion"])
def test_own_observables_get_the_whole_matrices(name):
    job = load_job(PLANE, CASES[name] | TIGHT)
    field, found = start_chain(job, 0).field, []

    class Watcher:
        def factor(self, log_product):
            return 1.0

        def wanted(self, count, at_hand=False):
            return {0}

        def see(self, sample, factors):
            found.append([*sample.greens, *sample.site_densities, *sample.interacting_densities])

    for engine in map(build_engine, (job, load_job(job, DENSE))):
        engine.observe(field, engine.evaluate(field), 1, Watcher())
    for own, expected in zip(*found, strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-6)


def test_a_run_continues_exactly_and_moves_between_the_engines(tmp_path):
    quiet = TIGHT | {"run.audit": False}
    summary = hpcfermi.run(PLANE, tmp_path / "whole", TIGHT).summary()
    assert summary["audit"]["status"] == "passed" and summary["rank"] < 121
    assert 0 < summary["truncation"] <= 1e-9
    for sweeps in (2, 6):
        hpcfermi.run(PLANE, tmp_path / "parts", quiet | {"run.sweeps": sweeps})
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    for sweeps, engine in ((2, "low-rank"), (4, "local"), (6, "low-rank")):
        hpcfermi.run(
            PLANE, tmp_path / "moved", quiet | {"run.sweeps": sweeps, "run.engine": engine}
        )
    assert_same_run(tmp_path / "whole", tmp_path / "moved", 1e-6)


def test_a_run_beyond_its_tolerance_is_not_reliable(tmp_path):
    loose = {"run.rank_tolerance": 1e-2, "run.audit": False}
    for settings, fails in ((loose, False), (loose | TIGHT | {"run.sweeps": 7}, True)):
        density = hpcfermi.run(PLANE, tmp_path, settings).summary()["observables"]["density"]
        assert ("truncation" in density.get("failed_rules", ())) == fails


def test_a_large_run_is_audited_in_twice_the_rank():
    large = load_job(PLANE, {"fermions.sites": 101, "time.slices": 1000})
    resources = Resources(1, 1, 4e10, "no PETSc", lambda _: None)
    assert plan_audit(Plan(large), resources).route is Route.RANK
    job, chain, _ = swept({}, 2)
    claimed = build_engine(job).evaluate(chain.field).determinants
    for error, status in ((0, "passed"), (3e-4, "failed")):
        claim = Claim(chain.field, Determinants(claimed.up + error, claimed.down), 1e-4)
        assert run_audit(world(), job, AuditPlan(Route.RANK), 0.0, claim)["status"] == status


@pytest.mark.parametrize(
    ("settings", "engine"),
    [
        ({}, "low-rank"),
        ({"run.ranks_per_chain": 4}, "low-rank"),
        ({"fermions.sites": 11}, "local"),
        ({"time.temperature": 10.0}, "local"),
        ({"run.measure": "all"}, "low-rank"),
        ({"ensemble.particles": 10}, "low-rank"),
        ({"run.update": "slice"}, "local"),
        ({"run.start": "cold"}, "local"),
    ],
    ids=str,
)
def test_auto_takes_it_where_it_is_faster_and_can_do_the_job(settings, engine):
    job = load_job(
        PLANE, {"run.engine": "auto", "fermions.sites": 21, "time.slices": 60} | settings
    )
    plan = laid_out(job, lambda _: True)
    assert plan.job.run.chosen_engine == engine
    assert any("gains little" in str(own) for own in plan.cautions(["site"])) == (job.run.teams > 1)


def test_check_and_run_agree_on_the_engine(tmp_path):
    keys = {"run.engine": "auto", "fermions.sites": 19, "run.sweeps": 1, "run.thermalize": 0}
    path = write_job(tmp_path, keys | {"time.slices": 40, "run.audit": False}, PLANE)
    assert hpcfermi_json("check", path)["engine"] == "low-rank"
    assert hpcfermi.run(path, tmp_path / "run").summary()["rank"] < 100


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (BARE | {"fermions.sites": None, "fermions.cutoff": 0.5}, "run.engine"),
        (BARE | {"field.potential": "yukawa", "field.range": 1.0}, "run.engine"),
        ({"field.distribution": "gaussian"}, "field.distribution"),
        ({"field.channel": "spin"}, "field.channel"),
        ({"run.update": "global"}, "run.update"),
        ({"run.ranks_per_chain": 2, "run.ranks_per_matrix": 2}, "run.ranks_per_matrix"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(settings, key):
    with pytest.raises(InputError, match=f'{key}: .*"low-rank"'):
        load_job(PLANE, settings)


def test_a_dilute_gas_starts_near_its_density():
    job, _, series = swept({}, 20)
    engine, field = build_engine(job), start_chain(job, 0).field
    start = Measurer(engine).equal_time(field, engine.evaluate(field))["filling"]
    assert 0.4 < start.real / series["filling"][0, 5:].mean() < 1.5


@pytest.mark.parametrize(("sites", "coupling", "mu"), [(8, -12, 4.1), (18, -4, 4), (18, -10, 3.9)])
def test_tight_pairs_near_half_filling_are_no_dilute_gas(sites, coupling, mu):
    keys = {"fermions.cells": sites, "fermions.mu": mu - 4, "field.coupling": coupling}
    job = load_job(ROOT / "jobs" / "hubbard-attractive.toml", keys | {"time.temperature": 0.125})
    assert (
        dilute_pull(job.theory) == 0
        and laid_out(job, lambda _: True).job.run.chosen_engine == "local"
    )


def test_auto_continues_chains_of_another_update_on_a_dense_engine(tmp_path, capfd):
    keys = {"fermions.sites": 19, "time.slices": 12, "run.thermalize": 0, "run.audit": False}
    for sweeps, engine in ((1, "petsc"), (2, "auto")):
        hpcfermi.run(PLANE, tmp_path, keys | {"run.sweeps": sweeps, "run.engine": engine})
    assert (
        laid_out(load_job(PLANE, keys | {"run.engine": "auto"}), bool).job.run.chosen_engine
        == "low-rank"
    )
    assert "engine local" in capfd.readouterr().err


def test_a_large_weight_adds_no_drift():
    engine, changes = build_engine(job := load_job(PLANE)), []
    offers = SiteOffers(np.empty(0), np.full((1, job.theory.sites), -np.inf))
    for size in (0.0, 1e9):
        field = start_chain(job, 0).field.reshape(job.time.slices, -1)
        arcs = engine.open_arc(field)[0]
        changes.append(try_slice(job.theory, arcs, field[0], offers, 0, size) - size)
    assert abs(changes[1] - changes[0]) <= np.spacing(1e9) / 2


@pytest.mark.parametrize("engine", ["low-rank", "local"])
def test_an_own_observable_may_ask_for_the_factors(engine, tmp_path):
    ranks = set()

    def particles(up, down):
        ranks.add(up[0].shape[1])
        return sum(np.vdot(left, right) for right, left in (up, down))

    own, keys = {"count": hpcfermi.with_factors(particles)}, {"run.engine": engine}
    found = hpcfermi.run(PLANE, tmp_path, keys | {"run.audit": False}, observables=own)
    np.testing.assert_allclose(found.series("count"), 121 * np.array(found.series("filling")))
    assert (max(ranks) < 80) == (engine == "low-rank")


def test_whole_matrices_that_do_not_fit_are_refused_before_anything_is_written(tmp_path):
    keys, own = {"fermions.sites": 301, "time.slices": 400}, {"trace": lambda up, _: up[0, 0]}
    with pytest.raises(InputError, match="with_factors"):
        hpcfermi.run(PLANE, tmp_path / "run", keys | {"time.temperature": 2.0}, observables=own)
    assert not (tmp_path / "run").exists()


def test_the_shared_sources_bias_no_correlator():
    job = load_job(PLANE, {"run.measure": "all", "time.slices": 6, "time.temperature": 0.9})
    job = load_job(job, {"fermions.spacing": 1.2, "run.wave_vectors": "axis"})
    chain, engine, draws = start_chain(job, 0), build_engine(job), []
    for chain.tuning.sweep in range(24):
        engine.resume(chain)
        draws.append(Measurer(engine).time_displaced(chain.field))
    assert engine.rank + correlators.SHARED_SOURCES < 0.7 * job.theory.modes
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlators, "SHARED_SOURCES", job.theory.modes)
        exact = Measurer(engine).time_displaced(chain.field)
    for name in ("pair_susceptibility", "superfluid_density", "density_correlation"):
        values = np.array([own[name].real for own in draws])
        errors = values.std(axis=0) / (len(draws) - 1) ** 0.5
        np.testing.assert_array_less(
            np.abs(values.mean(axis=0) - exact[name].real), 4 * errors + 1e-12
        )
    low = np.argsort(job.theory.energies.mean(axis=0))[:9]
    np.testing.assert_allclose(draws[0]["green_function"][:, low], exact["green_function"][:, low])


@pytest.mark.parametrize("name", ["attraction", "repulsion"])
@pytest.mark.parametrize("sweeps", [30, pytest.param(3000, marks=pytest.mark.large)])
def test_at_the_default_tolerance_the_averages_are_those_of_the_dense_engine(
    name, sweeps, tmp_path
):
    keys = CASES[name] | {"run.sweeps": sweeps, "run.thermalize": 10, "run.audit": False}
    found, dense = (
        hpcfermi.run(PLANE, tmp_path / f"{seed}", keys | own | {"run.seed": seed}).summary()
        for seed, own in ((1, {}), (2, DENSE))
    )
    assert found["rank"] < 80
    for key in ("density", "energy_density", "contact", "dn_dmu", "dm_dh"):
        first, second = found["observables"][key], dense["observables"][key]
        error = np.hypot(first["error"], second["error"])
        assert (
            abs(first["value"] - second["value"]) < 4 * error < 10 * second["value"] / sweeps**0.5
        )
