"""The analyses across a scan, on points that follow a known law."""

import math
import re

import numpy as np
import pytest
import scipy.optimize

from hpcfermi.planning.loading import load_job
from hpcfermi.scans.fits import fit_powers
from hpcfermi.scans.summary import summarize_scan
from tests.stats.synthetic import healthy, measured, warned, write_synthetic_scan

SHAPE = (2, 200)
CUBIC = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 4},
    "time": {"temperature": 1.0, "slices": 8},
    "field": {"coupling": 1.0},
    "run": {"seed": 1},
}
LINE = CUBIC | {
    "fermions": {"dim": 1, "p_fermi": 3.0, "spacing": 0.25, "n_radial": 2},
    "field": {"contact_coupling": 1.0, "window": "exact"},
}


def scan_of(directory, axes, law, tables, settings=None):
    """`law(job)` gives the true means of some series."""

    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        noisy = {name: random.normal(value, 0.002, SHAPE) for name, value in law(job).items()}
        return measured(random, SHAPE, job) | noisy

    settings = {"run.measure": "basic"} | (settings or {})
    return summarize_scan(write_synthetic_scan(directory, axes, series_of, settings, tables))[0]


def of(entries, name):
    return [entry for entry in entries if entry["observable"] == name]


def assert_agrees(found, truth, largest_error):
    assert abs(found["value"] - truth) < 4 * found["error"] < 4 * largest_error


def test_a_fit_is_that_of_scipy():
    x, y, errors = np.array([[0.1, 0.2, 0.3, 0.5], [1.0, 1.2, 1.1, 1.9], [0.1, 0.05, 0.2, 0.1]])
    data = [{"x": a, "value": b, "error": c} for a, b, c in zip(x, y, errors, strict=True)]
    best, covariance = scipy.optimize.curve_fit(
        lambda x, a, b: a + b * x**2, x, y, sigma=errors, absolute_sigma=True
    )
    fit = fit_powers(data, [0, 2], wanted=2)
    chi2 = (((best[0] + best[1] * x**2 - y) / errors) ** 2).sum()
    assert [fit["value"], fit["error"]] == pytest.approx([best[1], covariance[1, 1] ** 0.5], 1e-5)
    assert [fit["chi2"], fit["p_value"]] == pytest.approx([chi2, math.exp(-chi2 / 2)])


@pytest.mark.parametrize(("tables", "linear", "powers"), [(CUBIC, 0, [2]), (LINE, 1, [1, 2])])
def test_extrapolation_for_each_value_of_another_axis(tmp_path, tables, linear, powers):
    def law(job):
        return {"kinetic_energy": job.fermions.mass + linear * job.time_step + job.time_step**2}

    scan = scan_of(tmp_path, ["fermions.mass=1,2", "time.slices=4,16,8,6"], law, tables)
    for entry, mass in zip(of(scan["extrapolations"], "kinetic_energy"), (1, 2), strict=True):
        assert (entry["held"], entry["fit"]["free_powers"]) == ({"fermions.mass": mass}, powers)
        assert entry["fit"]["reliable"]
        assert_agrees(entry["fit"], mass, (entry["points"][0]["value"] - mass) / 10)


def test_a_poor_extrapolation_is_flagged(tmp_path):
    scan = scan_of(tmp_path, ["time.slices=4,8,16"], lambda job: {"filling": job.time_step}, CUBIC)
    assert not of(scan["extrapolations"], "filling")[0]["fit"]["reliable"]
    assert any(re.search("τ → 0 fits .*filling.* poorly", own) for own in scan["warnings"])


def test_keys_of_the_run_may_be_linked_or_an_axis(tmp_path):
    axes = ["time.slices,run.sweeps=4:300,8:200", "run.start=hot,cold"]
    entries = of(scan_of(tmp_path, axes, lambda job: {}, CUBIC)["extrapolations"], "filling")
    assert [entry["held"] for entry in entries] == [{"run.start": "hot"}, {"run.start": "cold"}]
    assert entries[0]["fit"]["p_value"] is None


@pytest.mark.parametrize(
    ("axis", "mixed"),
    [("time.temperature,time.slices=1:8,0.5:16,2:4", False), ("time.temperature=1,0.5,2", True)],
)
def test_heat_capacity(tmp_path, axis, mixed):
    def law(job):
        return {"energy": 1.5 * job.time.temperature**2}

    scan = scan_of(tmp_path, [axis], law, CUBIC, {"run.measure": "all"})
    (entry,) = scan["heat_capacities"]
    for point, temperature in zip(entry["points"], (0.75, 1.5), strict=True):
        assert point["x"] == temperature
        assert_agrees(point, 3 * temperature, 1e-3)
    assert entry["points"][1]["error"] == pytest.approx(0.002 * math.sqrt(2 / 400), rel=0.25)
    assert (warned(scan, "time-step error"), scan["extrapolations"]) == (mixed, [])


def test_heat_capacity_needs_the_energy(tmp_path):
    scan = scan_of(tmp_path, ["time.temperature=1,2"], lambda job: {}, LINE)
    assert scan["heat_capacities"] == []
    assert warned(scan, 'run.measure = "all"')


@pytest.mark.parametrize(
    ("tables", "axis"),
    [
        (CUBIC, "fermions.sites=6,12,24,900"),
        (LINE, "fermions.spacing,fermions.n_radial=1:1,0.5:2,0.25:4,0.005:200"),
    ],
)
def test_free_energy_from_the_phase(tmp_path, tables, axis):
    def series_of(job):
        # A Gaussian phase of variance 2βVΔf has the average exp(−βVΔf).
        random, variance = np.random.default_rng(job.run.seed), 2 * job.theory.volume / 0.5 * 0.02
        angles = random.normal(0, math.sqrt(variance), (2, 3000))
        return healthy(random, angles.shape) | {"arg_r": angles}

    write_synthetic_scan(tmp_path, [axis], series_of, {"time.temperature": 0.5}, tables)
    scan = summarize_scan(tmp_path)[0]
    (entry,) = scan["free_energies"]
    assert_agrees(entry["fit"], 0.02, 1e-3)
    assert warned(scan, "Δf leaves out 1 volume")
    assert not warned(scan, "mixes theories")


def test_without_a_negative_sign_the_free_energy_is_a_bound(tmp_path):
    scan = scan_of(tmp_path, ["fermions.spacing=0.5,0.25"], lambda job: {}, LINE)
    fit = scan["free_energies"][0]["fit"]
    assert (fit["value"], fit["error"]) == (0, pytest.approx(2**0.5 * 3 / 400 / (4 * np.pi)))
    assert warned(scan, "mixes theories")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fermions.dim": 2},
        {"fermions.dim": 3, "fermions.mass": 2.0},
        {"fermions.dim": 2, "fermions.geometry": "patches", "fermions.n_transverse": 5},
    ],
)
def test_density_of_states_is_that_of_the_modes(settings):
    job = load_job(LINE, settings | {"field.window": None})
    modes = job.theory.basis
    levels = np.unique(job.theory.energies.round(9))
    density = modes.weights.sum() / (len(levels) * np.diff(levels).mean() * job.theory.volume)
    assert job.theory.surface.density_of_states == pytest.approx(density)


def test_points_waiting_short_or_damaged(tmp_path):
    def series_of(job):
        sweeps = {4: 200, 5: 200, 6: 200, 7: 2, 8: None}[job.time.slices]
        return sweeps and measured(np.random.default_rng(job.run.seed), (2, sweeps), job)

    write_synthetic_scan(tmp_path, ["time.slices=4,5,6,7,8"], series_of, {"run.measure": "basic"})
    (tmp_path / "slices=6" / "run.h5").write_text("lost")
    scan = summarize_scan(tmp_path)[0]
    assert [p["state"] for p in scan["points"]][2:] == ["damaged", "stopped", "waiting"]
    assert [p["measurements"] for p in scan["points"]] == [400, 400, 0, 4, 0]
    assert [p["x"] for p in scan["extrapolations"][0]["points"]] == [0.2, 0.25]
    assert warned(scan, "slices=7: the run is too short")
    assert warned(scan, "run.h5: damaged")
