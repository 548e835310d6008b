"""What the summary says of runs at the edges."""

import json
import math

import numpy as np
import pytest

from hpcfermi.report.tables import observable_rows, run_rows
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.summary import summarize
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import plain
from tests.stats.synthetic import autoregressive, healthy, stored, summary_of, warned

SYMMETRIZED = {"ensemble.vertex": "symmetrized"}


@pytest.fixture
def random():
    return np.random.default_rng(0)


def reliable(summary):
    shown = {row[0].split()[0] for row in observable_rows(summary) if row[1] != "not reliable"}
    assert shown == {name for name, e in summary["observables"].items() if e["reliable"]}
    return shown


def test_r_equal_to_one(tmp_path, random):
    series = healthy(random, (2, 200))
    summary = summary_of(tmp_path, series, {"field.coupling": 0})
    for name in ("reweighting", "average_phase", "effective_fraction"):
        exact = {"value": 1.0, "error": 0.0, "tau_int": 0.5, "reliable": True}
        assert summary["observables"][name] == exact
    assert summary["observables"]["field_mean"]["value"] == pytest.approx(
        series["field_mean"].mean()
    )
    assert (summary["measurements"], summary["warnings"]) == (400, [])


@pytest.mark.parametrize("sweeps", [0, 1, 3])
@pytest.mark.parametrize("chains", [1, 2])
def test_too_short_for_errors(tmp_path, random, chains, sweeps):
    summary = summary_of(tmp_path, healthy(random, (chains, sweeps)))
    assert summary["measurements"] == chains * sweeps
    assert [text[:20] for text in summary["warnings"]] == ["the run is too short"]
    assert all(e["error"] is None for e in summary["observables"].values())
    assert all(row[1].endswith("± ?") for row in observable_rows(summary))
    assert run_rows(summary)[0][1].startswith(str(chains * sweeps))
    json.dumps(plain(summary), allow_nan=False)


def test_too_short_for_its_autocorrelation(tmp_path, random):
    assert warned(summary_of(tmp_path, healthy(random, (2, 100), 30)), "too short for reliable")


@pytest.mark.parametrize("shift", [-5000.0, -400.0, 400.0, 5000.0])
def test_log_r_beyond_a_double(tmp_path, random, shift):
    series = healthy(random, (2, 300))
    series["log_abs_r"], series["arg_r"] = 0.3 * autoregressive(random, (2, 2, 300))
    plain = summary_of(tmp_path / "plain", series, SYMMETRIZED)["observables"]
    series["log_abs_r"] += shift
    summary = summary_of(tmp_path / "far", series, SYMMETRIZED)
    assert reliable(summary) == plain.keys() - {"reweighting"}
    assert warned(summary, "log_reweighting")
    plain["log_reweighting"]["value"] = math.log(plain["reweighting"]["value"]) + shift
    for name in reliable(summary):
        assert summary["observables"][name] == pytest.approx(plain[name])


@pytest.mark.parametrize("sweeps", [2, 200])
def test_r_exactly_zero(tmp_path, random, sweeps):
    series = healthy(random, (2, sweeps))
    series["arg_r"][:, ::2] = np.pi
    summary = summary_of(tmp_path, series)
    assert summary["observables"]["reweighting"]["value"] == 0
    assert summary["diagnostics"]["negative_signs"] == sweeps
    assert reliable(summary) == {"reweighting", "average_phase"}
    assert warned(summary, "⟨R⟩ is compatible with 0")


def test_r_compatible_with_zero(tmp_path, random):
    series = healthy(random, (2, 500)) | {"arg_r": random.uniform(-np.pi, np.pi, (2, 500))}
    summary = summary_of(tmp_path, series)
    assert summary["observables"]["reweighting"]["error"] == pytest.approx(2000**-0.5, rel=0.15)
    assert reliable(summary) == {"reweighting", "average_phase"}
    assert warned(summary, "⟨R⟩ is compatible with 0")


def test_r_negative(tmp_path, random):
    summary = summary_of(tmp_path, healthy(random, (2, 50)) | {"arg_r": np.full((2, 50), np.pi)})
    assert warned(summary, "⟨R⟩ is negative")
    assert "field_mean" not in reliable(summary)


def test_heavy_tail(tmp_path, random):
    series = healthy(random, (2, 2000)) | {"log_abs_r": random.exponential(1.0, (2, 2000))}
    summary = summary_of(tmp_path, series, SYMMETRIZED)
    assert warned(summary, "heavy tail")
    assert not reliable(summary)


def test_poles_of_a_modified_vertex_are_caught_and_a_wide_smooth_weight_is_not(tmp_path, random):
    """A complex Gaussian z, sampled with the weight |z|², gives R = 1/|z|² the tail index ½."""
    shape, caught = (2, 2000), 0
    for trial in range(10):
        pole = {"log_abs_r": -np.log(random.gamma(2, size=shape))}
        summary = summary_of(tmp_path / f"pole{trial}", healthy(random, shape) | pole, SYMMETRIZED)
        caught += bool(warned(summary, "heavy tail") and not reliable(summary))
        smooth = healthy(random, shape) | {"log_abs_r": random.normal(0, 0.6, shape)}
        assert not warned(summary_of(tmp_path / f"smooth{trial}", smooth, SYMMETRIZED), "tail")
    # The test of tails alone catches a third.
    assert caught >= 8


@pytest.mark.parametrize(("width", "lost"), [(0.1, False), (0.5, True)])
def test_abs_real_has_no_phase_once_it_nears_its_pole(tmp_path, random, width, lost):
    """⟨|R|²⟩ = ⟨1/cos²θ⟩ diverges, but a run that stays short of π/2 shows no heavy tail."""
    angles = np.clip(random.normal(0, width, (2, 500)), -1.1, 1.1)
    series = healthy(random, angles.shape) | {"arg_r": angles, "log_abs_r": -np.log(np.cos(angles))}
    summary = summary_of(tmp_path, series, {"ensemble.weight": "abs-real"})
    assert len(summary["warnings"]) == bool(warned(summary, "comes near")) == lost
    missing = set(summary["observables"]) - reliable(summary)
    assert missing == ({"average_phase", "effective_fraction"} if lost else set())


def test_one_sample_outweighs_the_rest(tmp_path, random):
    series = healthy(random, (1, 20))
    series["log_abs_r"][0, 7] = 30
    summary = summary_of(tmp_path, series, SYMMETRIZED)
    assert warned(summary, "only 1 of 20 samples count")
    assert warned(summary, "sample the true weight")
    assert not reliable(summary)


@pytest.mark.parametrize("frozen", [slice(None), slice(1)])
def test_stuck_chains(tmp_path, random, frozen):
    series = healthy(random, (4, 100))
    for name, value in (("acceptance", 0), ("log_weight", 100), ("field_mean", 0.05)):
        series[name][frozen] = value
    summary = summary_of(tmp_path, series)
    assert warned(summary, "stuck")
    assert not reliable(summary)


def test_chains_that_disagree(tmp_path, random):
    series = healthy(random, (2, 200))
    series["field_mean"] += [[0.5], [-0.5]]
    summary = summary_of(tmp_path, series)
    assert warned(summary, "the chains disagree")
    assert summary["observables"]["field_mean"]["error"] > 0.2


def test_one_rare_value_at_the_start_is_no_transient(tmp_path, random):
    series = healthy(random, (1, 1600))
    series["log_weight"][0, 0] += 6 * series["log_weight"].std()
    assert summary_of(tmp_path, series)["warnings"] == []


def test_the_suggested_skip_cures_the_warning(tmp_path, random):
    series = healthy(random, (2, 400))
    series["log_weight"] -= 40 * np.exp(-np.arange(400) / 10)
    runs = [stored(tmp_path, series)]
    summary = summarize(Ensemble(runs))
    skip = summary["diagnostics"]["suggested_skip"]
    assert warned(summary, f"--skip {skip}")
    cut = summarize(Ensemble(runs, skip))
    assert (cut["measurements"], cut["warnings"]) == (2 * (400 - skip), [])
    assert warned(summarize(Ensemble(runs, 400)), "no measurements after --skip 400")


def healthy_warnings(directory, count):
    """The warnings of runs with a fluctuating R, and nothing wrong."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        series = healthy(random, (4, 400), 2.0)
        series["log_abs_r"], series["arg_r"] = 0.6 * autoregressive(random, (2, 4, 400), 2.0)
        yield summary_of(directory / str(seed), series, SYMMETRIZED)["warnings"]


def test_healthy_runs_are_seldom_warned_of(tmp_path):
    assert sum(map(bool, healthy_warnings(tmp_path, 100))) <= 3


def test_a_run_just_begun_is_left_out_of_a_pool(tmp_path, random):
    long = stored(tmp_path / "long", healthy(random, (2, 200)))
    short = stored(tmp_path / "short", healthy(random, (2, 3)), {"run.seed": 2})
    pooled = summarize(Ensemble([long, short]))
    assert pooled["observables"] == summarize(Ensemble([long]))["observables"]
    assert warned(pooled, "short is left out")


def test_a_pool_warns_of_a_failed_audit_in_any_run(tmp_path, random):
    runs = [stored(tmp_path / f"{s}", healthy(random, (2, 200)), {"run.seed": s}) for s in (1, 2)]
    assert not warned(summarize(Ensemble(runs)), "audit")
    (tmp_path / "2" / "audit.json").write_text(json.dumps({"status": "failed", "reason": "sign"}))
    assert warned(summarize(Ensemble(runs)), f"the audit failed in {tmp_path / '2'}: sign")
    assert warned(summarize(Ensemble(runs[1:])), "the audit failed: sign")


@pytest.mark.parametrize(
    ("settings", "key"), [({}, "run.seed"), ({"run.seed": 2, "time.slices": 6}, "time.slices")]
)
def test_pools_that_are_refused(tmp_path, random, settings, key):
    first = stored(tmp_path / "a", healthy(random, (2, 10)))
    with pytest.raises(InputError, match=key):
        Ensemble([first, stored(tmp_path / "b", healthy(random, (2, 10)), settings)])
