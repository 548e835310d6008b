"""The plateau test, on curves and stored scans whose true values are known."""

import math

import numpy as np
import pytest

import hpcfermi
from analysis.study.perturbation import second_order
from hpcfermi.observables.base import RATE_LAW
from hpcfermi.planning.loading import load_job
from hpcfermi.report.plateau_tables import plateau_verdict
from hpcfermi.report.scan_figures import trend_plots
from hpcfermi.report.scan_tables import trend_tables
from hpcfermi.report.spreadsheet import scan_rows
from hpcfermi.scans.flatness import flatness
from hpcfermi.scans.matching import Coupling, Reading
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.gamma import mean
from tests.stats.synthetic import measured, warned, write_synthetic_scan

SHAPE = (2, 200)
# gN₀ = 0.21, and v_F Λ/T = 1.5·n_radial.
LINE = {
    "fermions": {"dim": 1, "p_fermi": 6.0, "mass": 2.0, "spacing": 0.25, "n_radial": 2},
    "time": {"temperature": 0.5, "slices": 16},
    "field": {"contact_coupling": 2.0, "window": "exact"},
    "run": {"seed": 1},
}
# gN₀ = 0.1. With the cutoffs 0.4 and 0.8 it has 8 and 16 modes, and v_F Λ/T = 2 and 4.
GAS = {
    "fermions": {"geometry": "cartesian", "dim": 1, "mass": 0.5, "p_fermi": 2.1, "spacing": 0.2},
    "time": {"temperature": 0.84, "slices": 8},
    "field": {"contact_coupling": 1.3},
    "run": {"seed": 1, "chains": 1, "thermalize": 20, "sweeps": 200, "audit": False},
}
WIDTHS = "fermions.n_radial=6,8,10,12"
# The free susceptibility 2N₀, which those shells have to 10⁻⁴.
FREE = 2 / (3 * math.pi)


def curve(values, errors):
    pairs = zip(values, np.broadcast_to(errors, len(values)), strict=True)
    return [{"x": x, "value": value, "error": error} for x, (value, error) in enumerate(pairs)]


def liquid_scan(path, coupling=(1,) * 4, factor=(1,) * 4, noise=(1e-3, 1e-3), axis=WIDTHS):
    """A liquid in the random-phase approximation, with these relative errors of κ and χ.

    At each cutoff its effective coupling is `coupling` times g, and its κ is off by `factor`.
    """

    def series_of(job):
        random, theory = np.random.default_rng(job.run.seed), job.theory
        place = job.fermions.n_radial // 2 - 3
        strength = coupling[place] * theory.interaction.contact_coupling * FREE / 2
        responses = factor[place] * FREE / (1 + strength), FREE / (1 - strength)
        density, spin = (
            own * theory.volume / theory.modes * random.normal(1, share * 20, SHAPE)
            for own, share in zip(responses, noise, strict=True)
        )
        filling = random.normal(1, 1e-3, SHAPE)
        squared = filling**2 - 1e-6 + density * job.time.temperature / theory.modes
        known = {"filling": filling, "filling_squared": squared, "spin_susceptibility": spin}
        return measured(random, SHAPE, job) | known

    write_synthetic_scan(path, [axis], series_of, {"run.measure": "basic"}, LINE)
    return summarize_scan(path)[0]


@pytest.mark.parametrize(
    ("truth", "errors"),
    [
        ([1, 1.05], 0.02),
        ([1, 1, 1, 1, 1], 0.03),
        ([1, 1.1, 1.2], [0.01, 0.1, 0.05]),
        ([0.7, 0.9, 1, 1.1, 1.15], 0.01),
        ([-1, -1.5, -1.2, -1.3], 0.15),
    ],
)
def test_all_bounds_hold_at_once_in_95_of_100_curves(truth, errors):
    random, trials, misses = np.random.default_rng(1), 400, np.zeros(2)
    for _ in range(trials):
        ranges = flatness(curve(random.normal(truth, errors), errors))
        parts = [truth[own["range"][0] : own["range"][1] + 1] for own in ranges]
        spreads = np.array([np.ptp(part) / abs(np.mean(part)) for part in parts])
        misses[0] += (spreads > [own["constant_to"] or math.inf for own in ranges]).any()
        misses[1] += (spreads < [own["changes_by"] for own in ranges]).any()
    assert misses.max() < 0.05 * trials + 3 * math.sqrt(0.05 * trials)


def test_the_bound_is_the_spread_and_a_margin_that_grows_with_the_errors():
    exact, noisy, lost = (flatness(curve([0.99, 1, 1.01], e))[0] for e in (0, 0.01, 2))
    assert [exact["changes_by"], exact["constant_to"]] == pytest.approx([0.02, 0.02])
    assert noisy["constant_to"] == pytest.approx(0.02 + 1.645 * 0.01 * 2**0.5, rel=0.02)
    assert (noisy["changes_by"], lost["constant_to"]) == (0, None)


@pytest.mark.parametrize(
    ("law", "span", "words"),
    [
        ({}, [1.5, 3], "plateau: constant to 0."),
        ({"noise": (0.05, 1e-3)}, None, "undecided: only known to be constant to"),
        ({"factor": (1, 1.1, 1.2, 1.3)}, None, "no plateau: changes by 1"),
        ({"factor": (0.8, 1, 1, 1)}, [2, 3], "plateau: constant to 0."),
        ({"factor": (1, 1, 1, 0.8)}, [1.5, 2.5], "plateau: constant to 0."),
        # A change of many errors, but a small one.
        ({"factor": (0.985, 0.995, 1.005, 1.015)}, [1.5, 3], "plateau: constant to 4%"),
    ],
)
def test_verdict(tmp_path, law, span, words):
    scan = liquid_scan(tmp_path, **law)
    entry, reference = scan["plateaus"]
    assert (entry["fit"] and entry["fit"]["range"]) == span
    assert plateau_verdict(entry).startswith(words)
    assert (reference["verdict"], reference["fit"], reference["ranges"]) == ("reference", None, [])
    rows = [row for row in scan_rows(scan) if row["observable"].endswith("_plateau")]
    assert len(rows) == bool(span)
    for row in rows:
        assert abs(row["value"] - FREE / (1 + FREE)) < 4 * row["error"] < 0.03 * row["value"]


def test_a_curve_that_is_flat_only_once_matched(tmp_path):
    scan = liquid_scan(tmp_path, coupling=(1.2, 1.05, 0.95, 0.85))
    entry = scan["plateaus"][0]
    (whole, *_) = flatness([{"x": p["x"]} | p["measured"] for p in entry["points"]])
    assert whole["changes_by"] > 0.05
    assert entry["fit"]["range"] == [1.5, 3]
    for point, coupling in zip(entry["points"], (1.2, 1.05, 0.95, 0.85), strict=True):
        assert point["value"] == pytest.approx(FREE / (1 + 0.85 * FREE), rel=0.005)
        assert point["contact_coupling"]["value"] == pytest.approx(2 * 0.85 / coupling, rel=0.025)
    verdicts, points = trend_tables(scan)["plateaus"]
    assert [row[-1][:7] for row in verdicts.rows] == ["plateau", "no test"]
    assert len(points.rows) == 8
    (plot,) = trend_plots(scan, "plateaus")
    (panel,) = plot.figure.axes
    assert panel.get_title() == plateau_verdict(entry)


def test_a_curve_that_is_flat_only_at_the_bare_coupling_is_no_plateau(tmp_path):
    coupling = np.array([1.6, 1.25, 0.9, 0.55])
    entry = liquid_scan(tmp_path, coupling, 1 + coupling * FREE)["plateaus"][0]
    assert np.ptp([point["measured"]["value"] for point in entry["points"]]) < 0.01 * FREE
    assert entry["fit"] is None


def test_a_noisy_reference_makes_no_plateau(tmp_path):
    assert liquid_scan(tmp_path / "a", noise=(1e-3, 0.03))["plateaus"][0]["verdict"] == "undecided"
    scan = liquid_scan(tmp_path / "b", noise=(1e-3, 0.2))
    assert scan["plateaus"] == []
    assert warned(scan, "leaves out Λ = 1.5, 2, 2.5, 3")


def test_near_cutoffs_make_no_plateau(tmp_path):
    entry = liquid_scan(tmp_path, axis="fermions.n_radial=10,11,12")["plateaus"][0]
    assert (entry["verdict"], entry["fit"]) == ("narrow", None)


def test_a_linked_coupling_is_taken_as_it_is(tmp_path):
    axis = "fermions.n_radial,field.contact_coupling=6:1,8:2,10:3"
    entry, spin = liquid_scan(tmp_path, axis=axis)["plateaus"]
    assert (entry["matching"], entry["verdict"]) == ("linked", "changes")
    assert all(point["value"] == point["measured"]["value"] for point in entry["points"])
    assert spin["verdict"] == "reference"


def test_a_rate_moves_as_the_square_and_sheds_the_noise_that_it_shares_with_the_reference():
    effective = mean([np.random.default_rng(1).normal(1, 0.1, 400)], "run")
    coupling = Coupling(effective.value, effective, free_response=0.4)
    value, error = coupling.moved(Reading(RATE_LAW, 3 * effective**2), 1.1)
    assert value == pytest.approx(3 * 1.1**2)
    # All that is left is the next order: the share g*χ₀/2 of the move.
    assert error == pytest.approx(0.22 * (value - 3 * effective.value**2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"field.coupling": 1.0}, "give field.contact_coupling"),
        ({"run.measure": "phase"}, "needs observables"),
        ({"fermions.dim": 2}, "fix fermions.n_directions"),
        ({"fermions.dim": 2, "field.window": "disc"}, '"disc" biases'),
    ],
)
def test_pitfalls(tmp_path, settings, words):
    def series_of(job):
        return measured(np.random.default_rng(job.run.seed), SHAPE, job)

    settings = {"run.measure": "basic", "fermions.spacing": 0.8} | settings
    write_synthetic_scan(tmp_path, ["fermions.n_radial=1,2"], series_of, settings, LINE)
    assert warned(summarize_scan(tmp_path)[0], words)


def gas_scan(path, **keys):
    with pytest.warns(RuntimeWarning):
        hpcfermi.scan(GAS, path, {"fermions.cutoff": [0.4, 0.8]}, keys)
    return summarize_scan(path)[0]


def test_the_coupling_runs_as_at_second_order_and_not_with_the_thermal_tail(tmp_path):
    def effective(cutoff):
        job = load_job(GAS, {"fermions.cutoff": cutoff})
        free = second_order(load_job(job, {"field.contact_coupling": 0, "fermions.mu": None}))
        return 1 / free["dm_dh"] - 1 / second_order(job)["dm_dh"]

    density, spin = gas_scan(tmp_path)["plateaus"]
    narrow, wide = spin["points"]
    # To make up for that, χ itself would need three times the coupling.
    assert narrow["value"] < 0.82 * wide["value"]
    found, other = narrow["contact_coupling"], wide["contact_coupling"]
    error = math.hypot(found["error"], other["error"])
    assert abs(found["value"] - 1.3 * effective(0.8) / effective(0.4)) < 3 * error < 0.4
    assert (density["matching"], density["verdict"]) == ("susceptibility", "changes")


@pytest.mark.large
def test_fixed_numbers_keep_the_bare_coupling(tmp_path):
    keys = {"ensemble.particles": [22, 22], "run.measure": "all", "run.sweeps": 100}
    scan = gas_scan(tmp_path, **keys)
    assert {entry["matching"] for entry in scan["plateaus"]} == {"none"}
    assert "spin_response" in [own["observable"] for own in scan["plateaus"] if own["ranges"]]
    assert warned(scan, "one bare coupling")
