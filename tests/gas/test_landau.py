"""Landau's parameters and the heat capacity, against closed forms and exact diagonalization."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import hpcfermi
from hpcfermi.observables.catalogue import catalogue, observables_of
from hpcfermi.planning.loading import load_job
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.means import Mean
from tests.exact import Fock
from tests.stats.synthetic import measured, warned, write_synthetic_scan
from tests.support import cautions, hpcfermi_json, write_job
from tests.support import hpcfermi as command

GAS = {"geometry": "cartesian", "mass": 0.5, "p_fermi": 1.0, "spacing": 0.25}
FREE = {
    "fermions": GAS | {"cutoff": 0.3},
    "time": {"temperature": 0.1, "slices": 5},
    "field": {"contact_coupling": 0.0},
    "run": {"seed": 1, "thermalize": 0, "sweeps": 40, "audit": False},
}
ALL = {"run.measure": "all", "run.wave_vectors": "axis"}
NAMES = ("effective_mass", "quasiparticle_weight", "landau_f0s", "landau_f0a")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fermions.mu": 1.08, "fermions.dispersion": "linear"},
        {"fermions.dim": 3, "fermions.spacing": 0.6, "fermions.cutoff": None, "fermions.sites": 4}
        | {"time.temperature": 0.3, "time.slices": 4},
    ],
    ids=["shell", "doped", "zone"],
)
def test_a_free_gas_has_its_bare_mass_and_no_interaction(settings, tmp_path):
    found = hpcfermi.run(FREE, tmp_path, ALL | settings).summary()["observables"]
    assert [found[name]["value"] for name in NAMES] == pytest.approx([1, 1, 0, 0], abs=1e-8)
    assert all(found[name]["reliable"] and found[name]["error"] < 1e-10 for name in NAMES)


def liquid(job, weight, mass, f0s, f0a):
    """The means of a liquid whose G(iω) is Z/(ξ − iω), with ξ = (e − E_F)·m/m*."""
    beta, bare = 1 / job.time.temperature, job.theory.levels.energies - 1
    times, filled = (
        np.linspace(0, beta, job.time.slices + 1)[:, None],
        1 / (1 + np.exp(beta * bare)),
    )
    free, filling = 2 * beta * (filled * (1 - filled)).mean(), 2 * filled.mean()
    return {
        "green_function": weight * np.exp(-times * bare / mass) / (1 + np.exp(-beta * bare / mass)),
        "filling": filling,
        "filling_squared": filling**2 + free * mass / (1 + f0s) / (beta * job.theory.modes),
        "spin_susceptibility": free * mass / (1 + f0a),
    }


def parameters(job, values, effects=None):
    effects = effects or values
    means = {k: Mean(np.array([v, effects[k]]), np.ones(1, bool)) for k, v in values.items()}
    kinds = [catalogue()[name](job.theory) for name in NAMES]
    return [kind.average(*map(means.get, kind.series)) for kind in kinds]


def test_the_parameters_of_a_liquid_are_recovered():
    job = load_job(FREE, {"time.slices": 400})
    found = parameters(job, liquid(job, 0.8, 1.3, 0.6, -0.35))
    assert [mean.value for mean in found] == pytest.approx([1.3, 0.8, 0.6, -0.35], abs=1e-4)


@pytest.mark.parametrize("series", ["green_function", "filling_squared", "spin_susceptibility"])
def test_errors_follow_the_derivatives_of_the_parameters(series):
    job = load_job(FREE)
    values = liquid(job, 0.8, 1.3, 0.6, -0.35)
    effects = {name: 0 * value for name, value in values.items()}
    effects[series] = values[series] * np.random.default_rng(0).normal(
        0, 1e-7, effects[series].shape
    )
    moved = parameters(job, {name: value + effects[name] for name, value in values.items()})
    for before, after in zip(parameters(job, values, effects), moved, strict=True):
        assert before.effects[0] == pytest.approx(after.value - before.value, rel=1e-3, abs=1e-13)


def test_the_mass_of_a_weak_screened_force_is_that_of_exchange(tmp_path):
    keys = {"field.potential": "yukawa", "field.range": 2.0, "field.contact_coupling": 0.5}
    keys |= {"field.distribution": "gaussian", "field.shift": "auto", "time.slices": 16}
    job = load_job(FREE, ALL | keys | {"run.thermalize": 5})
    found = hpcfermi.run(job.tables(), tmp_path).summary()["observables"]["effective_mass"]
    box = 0.25 * (np.indices((13, 13)).reshape(2, -1).T - 6)
    squares, momenta = (box**2).sum(axis=1), job.geometry.momenta()
    filled = np.select(
        [squares < 0.7**2, squares > 1.3**2], [1, 0], 1 / (1 + np.exp(10 * squares - 10))
    )
    force = (1 + 4 * ((momenta[:, None] - box) ** 2).sum(axis=2)) ** -0.5
    bare = (momenta**2).sum(axis=1)
    slope = np.polyfit(
        bare, -0.5 / job.theory.volume * force @ filled, 1, w=1 / np.cosh(5 * bare - 5)
    )[0]
    # The second order is a share of the first like gN₀ = 0.04.
    assert abs(found["value"] - 1 / (1 + slope)) < 4 * found["error"] + 0.04 * slope < slope / 3


@pytest.mark.parametrize(
    "settings",
    [
        {"fermions.dim": 1},
        {"field.contact_coupling": -1.0},
        {"time.temperature": 0.6},
        {"fermions.spacing": 1.0},
        {"run.measure": "basic"},
    ],
    ids=str,
)
def test_there_are_none_without_a_fermi_liquid(settings):
    assert not {own.name for own in observables_of(load_job(FREE, ALL | settings))} & {*NAMES}


def test_a_warm_liquid_draws_a_caution():
    cold = ALL | {"field.contact_coupling": 1.0, "time.slices": 10}
    assert not cautions(load_job(FREE, cold))
    assert "Landau" in cautions(load_job(FREE, cold | {"time.temperature": 0.2}))[0]


def capacity_at_fixed_number(energy_and_number, temperature):
    """d⟨H⟩/dT, with a further μ that holds the number of particles."""
    number = energy_and_number(temperature, 0)[1]

    def energy(t):
        mu = scipy.optimize.brentq(lambda mu: energy_and_number(t, mu)[1] - number, -1, 1)
        return energy_and_number(t, mu)[0]

    return (energy(1.001 * temperature) - energy(0.999 * temperature)) / (0.002 * temperature)


def test_a_small_free_shell_says_how_far_its_heat_capacity_is_from_the_bulk(tmp_path):
    path, scan = write_job(tmp_path, {"fermions.cutoff": 0.2}, FREE), tmp_path / "scan"
    command("scan", path, "--output", scan, "--vary", "time.temperature=0.098,0.102")
    summary, job = hpcfermi_json("analyze", scan), load_job(path)
    (capacity,), (mass,) = (entry["points"] for entry in summary["gas_heat_capacities"])
    levels = (job.geometry.momenta() ** 2).sum(axis=1)

    def free(temperature, mu):
        filled = 2 / (1 + np.exp((levels - 1 - mu) / temperature)) / job.theory.volume
        return filled @ levels, filled.sum()

    assert capacity["value"] == pytest.approx(capacity_at_fixed_number(free, 0.1), rel=1e-3)
    assert mass["value"] == pytest.approx(1, abs=1e-3)
    bulk = 2 * np.pi**2 / 3 * 0.1 / (4 * np.pi)
    assert bulk - capacity["value"] == pytest.approx(capacity["systematic_error"], rel=0.2)
    assert warned(summary, "heat_capacity_per_volume by") and not warned(summary, "run.measure")
    assert "heat_capacity_per_volume" in command("analyze", scan).stdout
    assert "heat_capacity_per_volume" in command("analyze", scan, "--csv").stdout
    command("report", scan, "--output", tmp_path / "a.html", "--figures", tmp_path)
    assert list(tmp_path.glob("*gas-heat-capacity.png"))


@pytest.mark.parametrize(
    ("fermions", "field"),
    [
        ({"sites": 3}, {}),
        ({"sites": 3}, {"potential": "yukawa", "range": 1.0}),
        ({"cutoff": 0.5}, {}),
        ({"cutoff": 0.5}, {"channel": "charge"}),
    ],
    ids=["zone", "range", "shell", "one run began before the pairs were measured"],
)
def test_the_heat_capacity_is_that_of_exact_diagonalization(fermions, field, tmp_path):
    tables = FREE | {"fermions": GAS | {"dim": 1, "spacing": 0.7, "mu": 1.1} | fermions}
    tables["field"] = {"contact_coupling": 1.5} | field
    job = load_job(tables)
    fock = Fock(job)
    number = fock.both(np.eye(job.theory.modes)).diagonal()
    # The irrational μ keeps levels of different N apart.
    _, states = np.linalg.eigh(fock.hamiltonian + np.pi * np.diag(number))
    levels = np.einsum("is,ij,js->s", states.conj(), fock.hamiltonian, states, optimize=True).real

    def averages(temperature, mu):
        counts = number @ np.abs(states) ** 2
        chances = scipy.special.softmax((mu * counts - levels) / temperature)
        return chances @ levels / job.theory.volume, chances @ counts / job.theory.volume

    def series_of(point):
        random, own = np.random.default_rng(point.run.seed), Fock(point)
        exact = own.observables(own.exact_steps())
        series = measured(random, (2, 200), point)
        scalars = (n for n in (*series, "double_occupancy") if n in exact and not exact[n].shape)
        series |= {name: random.normal(exact[name].real, 1e-7, (2, 200)) for name in scalars}
        if "channel" in field and point.time.temperature > 0.4:
            del series["double_occupancy"]
        return series

    settings = {"run.measure": "all" if field else "basic", "time.slices": 1}
    axes = ["time.temperature=0.396,0.404"]
    scan = summarize_scan(write_synthetic_scan(tmp_path, axes, series_of, settings, tables))[0]
    ((found,),) = (entry["points"] for entry in scan["gas_heat_capacities"])
    assert found["value"] == pytest.approx(capacity_at_fixed_number(averages, 0.4), rel=1e-3)
    assert 0 < found["error"] < 1e-5


def test_the_interaction_energy_of_uncorrelated_spins_counts_the_frozen_modes():
    job = load_job(FREE, {"field.contact_coupling": 2.0})
    filling, one = 0.8, np.ones(1, bool)
    pairs = (filling / 2 * job.theory.modes / job.theory.sites) ** 2
    means = (Mean(np.array([value, 0.0]), one) for value in (pairs, filling))
    density = (filling / 2 * job.theory.modes + job.theory.ensemble.frozen) / job.theory.volume
    found = catalogue()["interaction_energy"](job.theory).average(*means)
    assert found.value == pytest.approx(2 * density**2)


def test_a_heat_capacity_needs_one_chemical_potential(tmp_path):
    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        means = {"filling": 0.5, "filling_squared": 0.3, "double_occupancy": 0.1}
        own = {name: random.normal(mean, 1e-4, (2, 200)) for name, mean in means.items()}
        return measured(random, (2, 200), job) | own

    tables = FREE | {"fermions": GAS | {"dim": 1, "sites": 15}}
    tables["field"] = {"scattering_length": -2.0, "matching": "step"}
    axes = ["time.temperature=0.5,0.51"]
    scan = summarize_scan(
        write_synthetic_scan(tmp_path, axes, series_of, {"run.measure": "basic"}, tables)
    )[0]
    assert warned(scan, "mu changes") and not scan["gas_heat_capacities"]
