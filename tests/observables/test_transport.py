"""Transport and the correlators from several origins, against many-body traces and direct sums."""

import itertools

import numpy as np
import pytest

import hpcfermi
from hpcfermi.closed_forms.collisions import RATE_PER_RISE, quarter_and_half
from hpcfermi.engines.dense import sample, two_times
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.low_rank import correlators
from hpcfermi.machine.world import world
from hpcfermi.observables.catalogue import left_out
from hpcfermi.observables.catalogue.rates import ShearRelaxationRate, SpinRelaxationRate
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.stats.means import Mean
from hpcfermi.stats.transport import collisions_of, coupling_squared
from hpcfermi.theory.currents import shear_stresses
from tests.exact import Fock
from tests.support import hpcfermi as command
from tests.support import reference_field

GAS = {"geometry": "cartesian", "dim": 2, "mass": 0.5, "p_fermi": 1.0}
RATES = SpinRelaxationRate, ShearRelaxationRate
CORRELATORS = "spin_current_correlator", "shear_correlator"


def job_of(fermions, coupling, temperature=0.5, slices=8, **run):
    time, run = {"temperature": temperature, "slices": slices}, {"measure": "all", "seed": 1} | run
    field = {"contact_coupling": coupling}
    return load_job({"fermions": GAS | fermions, "time": time, "field": field, "run": run})


def on_field(job, field, origins=1):
    return Measurer(build_engine(job, world())).time_displaced(field, origins)


def rate_from(kind, theory, series):
    rate = kind(theory)
    means = [Mean(np.real([series[name]] * 2), np.ones(1, bool)) for name in rate.series]
    return rate.average(*means).value


# Four modes each. The last box is not square in momentum, and so has a mean stress.
TINY = {
    "axes": {"spacing": 1.0, "cutoff": 0.1},
    "diagonals": {"spacing": 1.4, "cutoff": 0.1, "antiperiodic_axes": 2, "zeeman": 0.2},
    "anisotropic": {"spacing": 0.9, "cutoff": 0.1, "antiperiodic_axes": 1},
}


@pytest.mark.parametrize("engine", ["local", "petsc"])
@pytest.mark.parametrize(
    ("name", "coupling"), [("axes", 9.0), ("diagonals", 6.0), ("anisotropic", -7.0)]
)
def test_one_field_has_the_many_body_traces_from_each_origin(name, coupling, engine):
    job = load_job(job_of(TINY[name], coupling, slices=4, engine=engine), {"field.sites": 4})
    fock, field = Fock(job), reference_field(job.theory.field_shape)
    steps = fock.field_steps(field)
    exact = [fock.observables(steps[origin:] + steps[:origin]) for origin in (0, 2)]
    job.theory.structure.mode_orbits = None
    found = on_field(job, field, 2)
    assert found.keys() >= {*CORRELATORS, "green_function", "pair_susceptibility"}
    assert ("green_function_up" in found) == (name == "diagonals")
    for key in [own for own in found if own.startswith(("green", "pair_s", "shear", "current"))]:
        np.testing.assert_allclose(found[key], (exact[0][key] + exact[1][key]) / 2, atol=1e-10)
    key = "spin_current_correlator"
    np.testing.assert_allclose(found[key], (exact[0][key] + exact[1][key]) / 2, atol=1e-10)


COLD = {
    "shell": job_of({"spacing": 0.4, "cutoff": 0.6}, 4.0, 0.04, 30),
    "space": job_of({"dim": 3, "spacing": 0.9, "sites": 3}, -9.0, 0.1, 20, engine="local"),
    "honeycomb": load_job(
        {"fermions": {"lattice": "honeycomb", "cells": 2}, "field": {"coupling": 4.0}},
        {"time.temperature": 0.15, "time.slices": 30, "run.measure": "all"},
    ),
}


@pytest.mark.parametrize("name", COLD)
def test_cold_origins_are_the_field_turned_in_time(name, monkeypatch):
    """Each origin alone is computed with no slice kept, one time after another."""
    job, slices = COLD[name], COLD[name].time.slices
    field = reference_field(job.theory.field_shape)
    assert build_engine(job).evaluate(field).interval <= slices / 2
    found = on_field(job, field, 5)
    monkeypatch.setattr(two_times, "KEPT_ENTRIES", 0)
    monkeypatch.setattr(sample, "_STACK_ENTRIES", 0)
    # Stretches that are too long to be plain.
    monkeypatch.setattr(two_times, "longest_stretch", lambda _: slices // 2)
    each = [on_field(job, np.roll(field, -step * slices // 5, axis=0)) for step in range(5)]
    averaged = {"green_function", *(key for key in found if key.endswith("_susceptibility"))}
    averaged |= {"current_correlator", *CORRELATORS} if job.theory.is_diagonal else set()
    for key, value in found.items():
        expected = np.mean([own[key] for own in each], axis=0) if key in averaged else each[0][key]
        np.testing.assert_allclose(value, expected, atol=1e-8, err_msg=key)


def test_a_sweep_is_measured_from_several_origins():
    job = COLD["shell"]
    engine, field = build_engine(job), reference_field(job.theory.field_shape)
    record = Measurer(engine).measure(field, engine.evaluate(field), 0.0)
    expected = np.cos(record["arg_r"]) * on_field(job, field, 3)["shear_correlator"].real
    np.testing.assert_allclose(record["shear_correlator"], expected)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("shell", {}),
        ("honeycomb", {"fermions.zeeman": 0.2}),
        ("space", {"run.engine": "low-rank"}),
        ("space", {"ensemble.particles": 4, "time.temperature": 0.5}),
    ],
)
def test_the_level_green_has_the_green_functions_of_all_and_no_more(name, keys, tmp_path):
    keys = keys | {"run.sweeps": 2, "run.thermalize": 0, "run.chains": 1, "run.seed": 1}
    runs = [
        hpcfermi.run(COLD[name], tmp_path / own, keys | {"run.measure": own, "run.audit": False})
        for own in ("green", "all")
    ]
    np.testing.assert_allclose(*(run.series("green_function") for run in runs), atol=1e-12)
    with pytest.raises(hpcfermi.InputError, match=r'needs run.measure = "all"'):
        runs[0].observable("current_correlator")


@pytest.mark.parametrize("dim", [2, 3])
def test_the_low_rank_engine_has_the_dense_correlators_over_all_origins(dim, monkeypatch):
    monkeypatch.setattr(correlators, "SHARED_SOURCES", 100)
    keys = {"dim": dim, "spacing": 0.9, "sites": 6 - dim, "antiperiodic_axes": dim - 2}
    dense, low = (
        job_of(keys, -5.0, 0.7, 4, engine=engine, rank_tolerance=1e-12)
        for engine in ("local", "low-rank")
    )
    field = reference_field(dense.theory.field_shape)
    found, expected = (
        [on_field(low, np.roll(field, t, 0)) for t in range(4)],
        on_field(dense, field, 4),
    )
    for key in (*CORRELATORS, "shear_stress"):
        np.testing.assert_allclose(
            np.mean([own[key] for own in found], 0), expected[key], atol=1e-8
        )


def test_the_five_stresses_in_space_are_the_rotations_of_one():
    theory = job_of({"dim": 3, "spacing": 0.5, "cutoff": 0.3}, 1.0).theory
    momenta = theory.basis.momenta * 0.5
    # Over all directions (p_x v_y)² has the mean p²v²/15.
    expected = (momenta**2).sum(axis=1) ** 2 * 4 / 15
    np.testing.assert_allclose((shear_stresses(theory).diagonals[0] ** 2).mean(axis=0), expected)


@pytest.mark.parametrize("slices", [4, 5, 10, 15, 16])
def test_a_narrow_drude_peak_has_its_width(slices):
    width, times = 1e-3, np.arange(1, slices)[:, None] / slices
    frequencies = np.exp(np.linspace(-20, 6, 4000))
    kernel = np.cosh(frequencies * (0.5 - times)) / np.sinh(frequencies / 2)
    values = kernel @ (frequencies**2 * width / (frequencies**2 + width**2))
    quarter, half = quarter_and_half(slices)[:, 1:-1] @ values
    assert RATE_PER_RISE * (quarter / half - 1) == pytest.approx(width, rel=1e-3)


def test_the_second_order_is_a_direct_sum_over_collisions():
    theory = job_of({"spacing": 0.5, "cutoff": 0.45, "zeeman": 0.1}, 1.0, 0.3).theory
    own, momenta = collisions_of(ShearRelaxationRate(theory), 0.17), theory.basis.momenta
    modes = np.array(list(itertools.product(range(theory.modes), repeat=4))).T
    one, two, three, four = modes[:, ~np.tensordot([1, 1, -1, -1], momenta[modes], 1).any(axis=1)]

    def change(values):
        return (
            values[0][..., three] + values[1][..., four] - values[0][..., one] - values[1][..., two]
        )

    up, down = 1 / (2 * np.cosh(own.energies / 0.6))
    weights = (change(own.values) ** 2).mean(axis=0) * up[one] * up[three] * down[two] * down[four]
    weights, energies = weights / (theory.volume**3 * own.free_correlator), change(own.energies)
    rises = (np.sinh(energies / 2.4 + 1e-9) / (energies + 2.4e-9)) ** 2 * 2
    assert own.rate() == pytest.approx(RATE_PER_RISE * 0.3 * weights @ rises, rel=1e-6)
    golden_rule = (
        np.pi * weights @ np.exp(-((energies / 0.3) ** 2) / 2) / (0.3 * (2 * np.pi) ** 0.5)
    )
    assert own.static_rate() == pytest.approx(golden_rule, rel=1e-3)


@pytest.mark.parametrize("slices", [6, 8])
@pytest.mark.parametrize("name", ["axes", "diagonals"])
def test_a_weak_coupling_has_the_second_order_in_exact_diagonalization(name, slices):
    job = job_of(TINY[name] | {"zeeman": 0.0, "mu": 1.1}, 0.02, 0.3, slices)
    fock = Fock(job)
    exact, density = fock.observables(fock.exact_steps()), job.theory.levels.gas(1.1, 0.3).density
    for kind in RATES:
        expected = collisions_of(kind(job.theory), density).rate(slices) * coupling_squared(
            job.theory
        )
        assert rate_from(kind, job.theory, exact) == pytest.approx(expected, rel=0.01)
        assert expected > 1e-9


@pytest.mark.parametrize(
    ("fermions", "engine"),
    [
        ({"spacing": 0.4, "cutoff": 0.5, "antiperiodic_axes": 1}, "local"),
        ({"dim": 3, "spacing": 0.9, "sites": 3}, "low-rank"),
    ],
)
def test_free_fermions_have_the_rate_zero(fermions, engine, tmp_path):
    job = job_of(fermions, 0.0, slices=10, engine=engine, sweeps=5, thermalize=0)
    summary = hpcfermi.run(job, tmp_path).summary()
    for kind in RATES:
        found = summary["observables"][kind.name]
        assert found["reliable"] and abs(found["value"]) < 1e-9
    assert "transport" not in summary


def test_what_has_no_rate_is_refused_by_name():
    shell = job_of({"spacing": 0.4, "cutoff": 0.5}, 1.0)
    for keys, name, words in (
        ({"field.potential": "yukawa", "field.range": 1.0}, "shear", "adds to the stress"),
        ({"fermions.zeeman": 0.1}, "spin", "equal spins"),
        ({"fermions.dim": 1}, "shear", "two or three dimensions"),
        ({"time.slices": 3}, "spin", "four time slices"),
    ):
        tables = {"fermions": GAS | {"spacing": 0.4, "cutoff": 0.5}, "run": {"measure": "all"}}
        tables |= {"time": {"temperature": 0.5, "slices": 8}, "field": {"contact_coupling": 1.0}}
        assert words in left_out(load_job(tables, keys))[f"{name}_relaxation_rate"]
    assert not any("relaxation" in name for name in left_out(shell))


def shell_run(coupling, sweeps, directory):
    job = job_of({"spacing": 0.4, "cutoff": 0.5}, coupling, 0.3, 8, sweeps=sweeps, thermalize=20)
    return hpcfermi.run(job, directory, {"run.wave_vectors": "axis", "run.audit": False})


@pytest.mark.large
def test_a_weakly_coupled_run_has_the_second_order(tmp_path):
    summary = shell_run(1.5, 12000, tmp_path).summary()
    for name, own in summary["transport"].items():
        found = summary["observables"][name]
        # The third order is about gN₀ of the second.
        allowed = 3 * found["error"] + own["second_order"] * 1.5 / (4 * np.pi)
        assert abs(found["value"] - own["second_order"]) < allowed < 0.5 * own["second_order"]


def test_the_analysis_turns_the_rates_into_coefficients(tmp_path):
    run = shell_run(5.0, 250, tmp_path)
    summary = run.summary()
    values = {name: own["value"] for name, own in summary["observables"].items()}
    for kind, name in zip(RATES, CORRELATORS, strict=True):
        model = summary["transport"][kind.name]["model"]
        static = values[kind.name] * model["static_over_measured_rate"]
        expected = run.observable(name)[4].value / (0.3 * static)
        expected /= values["dm_dh"] if kind is SpinRelaxationRate else 1
        assert model["value"] == pytest.approx(expected)
        own = collisions_of(kind(load_job(run.job).theory), values["density"])
        wide = job_of({"spacing": 0.4, "cutoff": 4.0}, 0.0, 0.3).theory
        gain = collisions_of(kind(wide), values["density"]).rate() / own.rate() - 1
        found = summary["observables"][kind.name]["systematic"]["shell"]
        assert found == pytest.approx(gain * values[kind.name], rel=0.01)
        assert model["static_over_measured_rate"] == pytest.approx(own.static_rate() / own.rate(8))
    shown = command("analyze", tmp_path).stdout
    assert "spin_diffusivity" in shown and "is a model" in shown


def test_a_rate_that_is_lost_in_its_noise_gives_no_coefficient(tmp_path):
    found = shell_run(0.1, 80, tmp_path).summary()["transport"]
    assert [own["model"] for own in found.values()] == [None, None]
    assert all("too near 0" in own["reason"] for own in found.values())
