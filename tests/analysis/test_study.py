"""The study's theory and fits are right, it uses no unsound run, and its figures can be drawn."""

import json
import math
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from matplotlib.figure import Figure
from PIL import Image

import hpcfermi
from analysis.study import (
    condense,
    draw,
    exact_line,
    halving,
    limits,
    liquid,
    matching,
    panels,
    perturbation,
    plan,
    sampling,
    tables,
)
from analysis.study.results import propagate, read_results
from hpcfermi.planning.loading import load_job
from tests.exact import Fock, all_determinants, ising_values, site_matrices, slice_matrices
from tests.support import ROOT, reference

JOBS = sorted((ROOT / "jobs" / "study").rglob("*.toml"))
POINTS = [point for question in plan.QUESTIONS.values() for point in question()]
RESULTS = read_results()


def four_modes(coupling, slices, **field):
    fermions = {"geometry": "cartesian", "dim": 1, "mass": 0.5, "p_fermi": 1.0, "spacing": 0.7}
    return load_job(
        {
            "fermions": fermions | {"cutoff": 0.5},
            "time": {"temperature": 0.3, "slices": slices},
            "field": {"contact_coupling": coupling, **field},
        }
    )


@pytest.mark.parametrize("path", JOBS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_studys_jobs_have_the_density_of_states_of_the_gas(path):
    job = load_job(path)
    if job.theory.dim == 2 and path.stem != "paper":
        assert job.theory.surface.density_of_states == pytest.approx(plan.N0, rel=0.03)
    elif job.theory.dim == 3 and job.fermions.geometry == "cartesian":
        assert job.theory.surface.density_of_states == pytest.approx(1 / (4 * np.pi**2), rel=0.03)
    else:
        assert job.fermions.geometry == "polar"


@pytest.mark.parametrize("case", reference("gas-1d"), ids=lambda case: case["scattering_length"])
def test_integral_equations_give_the_reference(case):
    found = exact_line.responses(case["scattering_length"], case["mu"], case["temperature"])
    assert found == pytest.approx({name: case["exact"][name] for name in found}, abs=2e-5)


def test_second_order_misses_the_sum_over_all_fields_at_third():
    jobs = [four_modes(coupling, 3, sites=5) for coupling in (0.04, 0.02)]
    misses = [
        math.log(abs(all_determinants(job).mean())) - perturbation.log_partition(job)
        for job in jobs
    ]
    assert misses[0] / misses[1] == pytest.approx(8, rel=0.1)


def test_second_order_responses_are_those_of_exact_diagonalization():
    job = four_modes(0.2, 2000)
    fock, unit, beta = Fock(job), np.eye(job.theory.modes), 1 / job.time.temperature
    state = scipy.linalg.expm(-beta * fock.hamiltonian)
    up, down = fock.one(fock.up, unit).diagonal(), fock.one(fock.down, unit).diagonal()
    chances = state.diagonal().real / np.trace(state).real
    number = chances @ (up + down)
    exact = {
        "density": (number + 2 * job.theory.ensemble.frozen) / job.theory.volume,
        "dn_dmu": beta * chances @ (up + down - number) ** 2 / job.theory.volume,
        "dm_dh": beta * chances @ (up - down) ** 2 / job.theory.volume,
    }
    # The coupling moves the responses by 4%, so its third order is under 10⁻⁴.
    assert perturbation.second_order(job) == pytest.approx(exact, rel=1e-4)


def test_the_second_order_green_function_misses_the_transfer_operators_at_third():
    misses = []
    for coupling in (0.2, 0.1):
        job = four_modes(coupling, 3, sites=5)
        fock, fields = Fock(job), ising_values(5)
        scales = [
            np.linalg.det(a)
            for a, _ in slice_matrices(job, np.tensordot(fields, site_matrices(job), 1))
        ]
        step = np.tensordot(np.prod(scales, axis=0), fock.field_steps(fields), 1)
        powers = [np.linalg.matrix_power(step, count) for count in range(4)]
        exact = [[np.trace(powers[3 - t] @ c @ powers[t] @ c.T) for c in fock.up] for t in range(4)]
        misses.append(np.abs(exact / np.trace(powers[3]) - perturbation.green_function(job)).max())
    assert misses[0] / misses[1] == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("name", perturbation.LANDAU)
def test_landaus_parameters_are_those_of_the_second_order_at_the_weak_end(name):
    record = RESULTS["landau/parameters"][0]
    value, error = record[name]
    assert abs(value - perturbation.landau_parameters(liquid.job_of(record))[name]) < 4 * error


def test_compressibility_series_is_the_second_derivative_of_the_energy():
    def energy(density):
        return density**2 / 2 * perturbation.ENERGY_SERIES(-2 / math.log(density * math.exp(-40)))

    curvature = (energy(1.001) - 2 * energy(1) + energy(0.999)) / 1e-6
    assert perturbation.inverse_compressibility_series()(0.05) == pytest.approx(curvature, abs=1e-5)


def test_bound_is_the_binomial_one():
    rate = limits.negative_rate_bound(300)
    assert scipy.stats.binom.pmf(0, 300, rate) == pytest.approx(0.05)


def test_errors_of_a_quotient_add_in_quadrature():
    found = propagate(lambda v: v[0] / v[1], [(6, 0.18), (2, 0.08)])
    assert found == pytest.approx((3, 3 * 0.05), rel=1e-3)


def test_matching_inverts_a_known_curve_at_no_time_step():
    def response(coupling, step):
        return 1 / (1 / matching.free_value("0.3", "dm_dh") - coupling + 0.4 * coupling**2 * step)

    records = [
        {"coupling": u, "temperature": 0.2, "slices": slices}
        | {"dm_dh": [2 * plan.N0 * response(u, 5 / slices), 1e-3]}
        for u, slices in ((0.1, 20), (0.3, 20), (0.5, 10), (0.5, 40), (0.7, 20))
    ]
    fit = matching.Curve("0.3", "dm_dh", records)
    assert matching.matched_coupling(fit, (response(0.45, 0), 0))[0] == pytest.approx(0.45)


def test_a_poor_fit_has_the_errors_that_its_scatter_shows():
    def response(noise, error):
        free = matching.free_value("0.3", "dm_dh")
        records = [
            {"coupling": u, "temperature": 0.2, "slices": slices}
            | {"dm_dh": [2 * plan.N0 * (1 / (1 / free - u) + shift), error]}
            for (u, slices), shift in zip(places, noise, strict=True)
        ]
        return matching.Curve("0.3", "dm_dh", records).at((0.4, 0))

    places = [(u, slices) for u in (0.1, 0.3, 0.5, 0.7) for slices in (20, 40)]
    noise = np.random.default_rng(1).normal(0, 0.01, len(places))
    assert response(noise, 1e-5) == pytest.approx(response(noise, 1e-4), rel=0.01)
    assert response(0 * noise, 1e-4)[1] == pytest.approx(
        10 * response(0 * noise, 1e-5)[1], rel=0.01
    )


def falling_sign(half, couplings, slices=20):
    """Runs whose sign is ½ at the coupling `half`, and whose χ is 1/(1 − u/2)."""
    return [
        {"coupling": u, "temperature": 0.2, "slices": slices}
        | {"average_phase": [0.5 ** (u / half) ** 8, 0.01], "dm_dh": [4 * plan.N0 / (2 - u), 1e-3]}
        for u in couplings
    ]


@pytest.mark.parametrize(("theory", "power"), [("full", 2), ("0.5", 1)])
def test_the_coupling_that_halves_the_sign_is_taken_to_no_time_step(theory, power):
    def runs(slices):
        return falling_sign(0.9 + (5 / slices) ** power, (0.3, 0.9, 1.0, 1.1), slices)

    results = {f"d/spin-{theory}": runs(20), f"d/fine-{theory}": runs(40) + runs(80)}
    found = {step: u for step, (u, _) in halving.half_couplings(results, theory).items()}
    assert found == pytest.approx({step: 0.9 + step**power for step in (0.25, 0.125, 0.0625, 0)})


def test_a_box_gives_its_own_response_where_its_sign_is_a_half():
    strength, _ = halving.own_half_strength(falling_sign(1.2, (1.0, 1.1, 1.3)))
    assert strength == pytest.approx(1 / (1 - 1.2 / 2))


def test_reach_is_where_a_core_hour_gives_one_percent():
    # One second gives the phase exp(−u²) an error of 0.18, and so an hour one of 0.003.
    records = [
        {"coupling": u, "measuring_seconds": 36, "average_phase": [math.exp(-(u**2)), 0.03]}
        for u in (0.5, 1.0, 1.3)
    ]
    (coupling, _), between = limits.reach(records, "coupling")
    assert between and math.exp(-(coupling**2)) == pytest.approx(0.3)


@pytest.mark.large
def test_a_short_run_is_refused_and_then_extended_until_it_is_sound(tmp_path, monkeypatch):
    point = sampling.Point("c/short/1", "study/weights-exact", {"run.thermalize": 10}, 25)
    monkeypatch.setitem(plan.QUESTIONS, "c", lambda: iter([point]))
    with pytest.raises(condense.UnsoundError, match="not finished"):
        condense.write_results("c", tmp_path, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "DOUBLINGS", 0)
        assert sampling.shortness(sampling.sample(point, tmp_path))
    with pytest.raises(condense.UnsoundError, match="too short"):
        condense.write_results("c", tmp_path, tmp_path)
    assert not (tmp_path / "c.json").exists()

    assert not sampling.shortness(sampling.sample(point, tmp_path))
    condense.write_results("c", tmp_path, tmp_path)
    (record,) = json.loads((tmp_path / "c.json").read_text("utf-8"))["short"]
    summary = hpcfermi.load_run(tmp_path / point.name).summary()
    assert record["measurements"] == summary["measurements"] > 50
    assert 0 < record["measuring_seconds"] < record["seconds"]


def test_a_lost_phase_is_kept_as_a_bound_and_drawn_as_an_arrow(tmp_path):
    # Unshifted, the mean of the field turns the phase by several radians.
    hard = {"fermions.sites": 5, "time.slices": 5, "field.channel": "charge"}
    point = sampling.Point("lost", "study/full", hard | {"run.measure": "phase"}, 100)
    sampling.sample(point, tmp_path)
    record = condense.condense_run(tmp_path / "lost")
    assert "average_phase" not in record and "field_mean" not in record
    assert 0 < record["phase_below"] < 0.3
    axes = Figure().add_subplot()
    panels.phases(axes, [record], lambda _: 1.0, panels.theory_marks("full"), "label")
    (arrow,) = axes.containers
    (ends,) = arrow.lines[2][0].get_segments()
    assert ends[:, 1].max() == record["phase_below"]


def test_results_hold_every_point_of_the_plan_and_none_that_is_too_short():
    records = {f"{name}/{r['name']}": r for name, series in RESULTS.items() for r in series}
    assert sorted(records) == sorted(point.name for point in POINTS)
    for point in POINTS:
        said = " ".join(records[point.name]["warnings"])
        assert not re.search("too short|independent samples|hardly explored", said)
        assert records[point.name]["measurements"] >= point.sweeps


def test_transfer_matrix_gives_the_reference():
    named = [case for case in reference("averages") if case["name"] == "line-charge"]
    (case,) = (case for case in named if "transfer" in case["method"])
    found = limits.exact_weights("strong")
    assert found == pytest.approx({name: case["exact"][name] for name in found}, abs=1e-8)


@pytest.mark.parametrize("weight", plan.WEIGHTS)
def test_each_weight_gives_the_exact_answer_wherever_it_is_reliable(weight):
    pulls = [
        (record[name][0] - exact) / record[name][1]
        for record in RESULTS[f"c/exact-{weight}"]
        for name, exact in limits.exact_weights(record["name"]).items()
        if name in record
    ]
    assert len(pulls) >= 2 and np.abs(pulls).max() < 4


def test_line_lies_on_the_exact_curve():
    pulls = []
    for mu in plan.LINE_MUS:
        for name, exact in limits.exact_responses(mu).items():
            value, error = limits.continuum(RESULTS[f"line/{mu}"], name)
            pulls.append((value - exact) / error)
    assert np.abs(pulls).max() < 4


def test_tables_write_errors_in_the_last_digits():
    assert tables.written((-0.21697, 0.00056)) == "−0.2170(6)"
    assert tables.written((1.568, 0.0159)) == "1.568(16)"
    for table in tables.TABLES:
        head, *rows = map(tuple, table(RESULTS))
        assert rows and {len(row) for row in rows} == {len(head)}


@pytest.mark.large
def test_figures_redraw_from_the_committed_results(tmp_path):
    draw.write_figures(tmp_path, "png")
    committed = sorted((ROOT / "docs" / "figures").glob("study-*.png"))
    assert [path.name for path in committed] == sorted(path.name for path in tmp_path.iterdir())
    for path in committed:
        with Image.open(path) as old, Image.open(tmp_path / path.name) as new:
            assert new.size == old.size
            assert len(new.getcolors()) > 20
