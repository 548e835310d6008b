"""Each value gets its own verdict, and what is not reliable reaches no fit, figure or CSV."""

import csv
import io
import json

import numpy as np
import pytest

from hpcfermi import load_run
from hpcfermi.fields.chain import Tuning
from hpcfermi.planning.loading import load_job
from hpcfermi.report.page import build_section
from hpcfermi.report.spreadsheet import run_csv
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.checks import has_heavy_tail, never_moves
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.own import record_own
from hpcfermi.storage.reader import StoredRun
from tests.rings import ring
from tests.stats.synthetic import (
    autoregressive,
    measured,
    stored,
    warned,
    write_run,
    write_synthetic_scan,
)
from tests.support import CONTINUOUS_GAS, small_job

JOB, SHAPE = small_job({"fermions.n_directions": 2}), (4, 250)
ARRAY = "momentum_distribution"


@pytest.fixture
def random():
    return np.random.default_rng(0)


def summary_of(directory, series, job=JOB):
    return summarize(Ensemble([StoredRun(write_run(directory, series, job))]), functions=True)


def doubted(summary):
    everything = summary["observables"] | summary["functions"]
    return {name for name, entry in everything.items() if not entry["reliable"]}


def assert_nothing_is_reliable(summary):
    assert doubted(summary) == {*summary["observables"], *summary["functions"]} > {ARRAY}
    rows = list(csv.DictReader(io.StringIO(run_csv("run", summary))))
    assert {row["value"] for row in rows} == {""}


def pareto(random, shape, index):
    return random.uniform(size=shape) ** -index


@pytest.mark.parametrize("name", ["kinetic_energy", "own/mine"])
@pytest.mark.parametrize(("value", "noise"), [(0.3, 0), (0.3, 1e-11), (0, 1e-13)])
def test_a_value_that_never_moves(tmp_path, random, name, value, noise):
    series = measured(random, SHAPE, JOB) | {name: random.normal(value, noise, SHAPE)}
    record_own(tmp_path, {"mine": np.array(0.2)})
    summary, name = summary_of(tmp_path, series), name.removeprefix("own/")
    assert doubted(summary) == {name}
    assert warned(summary, f"{name} never changed")


def test_a_small_value_is_not_taken_for_rounding(random):
    assert not never_moves(random.normal(1e-12, 1e-13, 100), noise=1e-9)


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (ring(1), {"compressibility", "dn_dmu"}),
        (ring(1, 0.0, -1.0), set()),
    ],
    ids=["half filled", "free"],
)
def test_only_a_symmetry_excuses_a_constant(tmp_path, random, job, expected):
    constant = dict.fromkeys(["filling", "filling_squared"], np.ones(SHAPE))
    assert doubted(summary_of(tmp_path, measured(random, SHAPE, job) | constant, job)) == expected


def test_a_constant_filling_with_a_variance_that_moves_is_due_to_a_symmetry(tmp_path, random):
    series = measured(random, SHAPE, JOB) | {"filling": np.ones(SHAPE)}
    assert not doubted(summary_of(tmp_path, series))


@pytest.mark.parametrize(
    ("job", "values"),
    [
        (ring(40), {"spin_susceptibility": 40.0}),
        (ring(40, -4.0, -1.0), {"filling": 0.5, "filling_squared": 0.25}),
        (ring(40, -4.0), {"filling": 1.0, "filling_squared": 1.25}),
    ],
    ids=["magnetized", "doped", "one pair off half filling"],
)
def test_chains_that_stay_in_a_sector_that_may_be_wrong(tmp_path, random, job, values):
    constant = {name: np.full(SHAPE, value) for name, value in values.items()}
    summary = summary_of(tmp_path, measured(random, SHAPE, job) | constant, job)
    assert warned(summary, "stay in one sector")
    assert_nothing_is_reliable(summary)


def test_a_short_run_far_below_a_gap(tmp_path, random):
    job, shape = ring(20, 8.0), (1, 200)
    constant = dict.fromkeys(["filling", "filling_squared"], np.ones(shape))
    summary = summary_of(tmp_path, measured(random, shape, job) | constant, job)
    assert warned(summary, "at least 1000 measurements")
    assert_nothing_is_reliable(summary)


def test_a_sign_that_never_turned_has_an_error_unless_a_symmetry_fixes_it(tmp_path, random):
    for job, error in ((ring(1), 0), (ring(1, mu=-1.0), 3 / 1000)):
        directory = tmp_path / str(error)
        found = summary_of(directory, measured(random, SHAPE, job), job)["observables"]
        assert found["reweighting"] == {
            "value": 1,
            "error": error,
            "tau_int": 0.5,
            "reliable": True,
        }
        assert load_run(directory).observable("reweighting").dvalue == pytest.approx(error)


def test_tails_without_a_variance_are_found(random):
    """docs/validation.md quotes these counts, so change them together."""
    passed = [
        series for series in pareto(random, (1000, 1000), 0.7)
        if not has_heavy_tail(series, 0.5, 1e-4)
    ]  # fmt: skip
    off = sum(abs(s.mean() - 1 / (1 - 0.7)) > 3 * s.std() / np.sqrt(len(s)) for s in passed)
    assert (len(passed), off) == (18, 17)


@pytest.mark.parametrize("length", [30, 100, 300, 3000])
def test_light_tails_pass_even_if_they_are_skewed(random, length):
    normal = random.normal(size=(300, length))
    for kind in (normal, normal**2, random.exponential(size=normal.shape)):
        assert sum(has_heavy_tail(series, 0.5, 1e-4) for series in kind) <= 3


@pytest.mark.parametrize(("visits", "length"), [(1, 1), (4, 1), (3, 12), (1, 150), (80, 1)])
def test_a_bounded_series_needs_many_visits_to_its_rare_value(tmp_path, random, visits, length):
    series = measured(random, (1, 2000), JOB)
    series["kinetic_energy"] = random.normal(1, 1e-4, (1, 2000))
    for start in np.linspace(50, 1800, visits).astype(int) + random.integers(20, size=visits):
        series["kinetic_energy"][0, start : start + length] = 0.75
    assert doubted(summary_of(tmp_path, series)) == ({"kinetic_energy"} if visits < 20 else set())


def test_a_series_that_only_the_last_sweeps_measured_is_judged_on_those(tmp_path, random):
    """Its effects are 0 on the other sweeps, which is no narrow peak with a tail."""
    series = measured(random, (2, 400), JOB)
    ensemble = Ensemble([StoredRun(write_run(tmp_path, series, JOB))])
    late, always = np.tile(np.arange(400) >= 375, 2), ensemble.measured
    ensemble.measured = lambda name: late if name in ("kinetic_energy", ARRAY) else always(name)
    assert not doubted(summarize(ensemble, functions=True))


def test_chains_that_differ_in_one_observable_alone(tmp_path, random):
    series = measured(random, SHAPE, JOB)
    series["filling"] += [[0.05], [0], [-0.05], [0]]
    summary = summary_of(tmp_path, series)
    assert warned(summary, "the chains disagree")
    assert_nothing_is_reliable(summary)


def test_a_variance_of_two_values_that_are_equally_frequent(tmp_path, random):
    """To first order it does not depend on their shares, so its error would be far too small."""
    filling = random.permutation(np.arange(400) % 2).reshape(1, -1) / 2
    series = measured(random, filling.shape, JOB) | {"filling": filling}
    series["filling_squared"] = filling**2 + random.normal(0, 1e-3, filling.shape)
    summary = summary_of(tmp_path, series)
    assert doubted(summary) == {"compressibility"}
    assert warned(summary, "through the formula of compressibility")


def test_means_that_move_together_do_not_bend_a_formula(tmp_path, random):
    """On a fine lattice the energy is a small sum of large terms, which follow the density."""
    job = load_job(CONTINUOUS_GAS, {"fermions.sites": 13, "time.slices": 200})
    series = measured(random, SHAPE, job)
    series["filling"] = filling = random.normal(0.005, 0.002, SHAPE)
    series["double_occupancy"] = pairs = random.normal(5e-4, 1e-6, SHAPE)
    energy = filling * random.normal(0.5, 0.01, SHAPE) * (filling / 0.005).clip(0) ** (2 / 3)
    offset = filling * job.theory.energy_origin + pairs * job.theory.on_site_coupling
    series["kinetic_energy"] = energy - offset
    run = load_run(write_run(tmp_path, series, job))
    found = run.summary()["observables"]["energy_over_free"]
    assert "failed_rules" not in found
    # Its first-order error is that of the bootstrap.
    samples = random.integers(filling.size, size=(1000, filling.size))
    energies, fillings = (own.ravel()[samples].mean(axis=1) for own in (energy, filling))
    ratios = energies / fillings ** (5 / 3)
    assert found["error"] / found["value"] == pytest.approx(ratios.std() / ratios.mean(), rel=0.2)


def test_a_slow_weight_spoils_observables_that_look_fast(tmp_path, random):
    series = measured(random, (1, 200), JOB)
    series["log_weight"] += 20 * np.sin(np.linspace(0, 2 * np.pi, 200))
    summary = summary_of(tmp_path, series)
    assert warned(summary, "hardly explored")
    assert_nothing_is_reliable(summary)


def test_drift(tmp_path, random, monkeypatch):
    monkeypatch.setattr(StoredRun, "tunings", lambda _: [Tuning("site", drift=1e-5)])
    assert_nothing_is_reliable(summary_of(tmp_path, measured(random, SHAPE, JOB)))


def test_a_failed_audit_keeps_a_point_out_of_the_fits(tmp_path):
    def series_of(job):
        return measured(np.random.default_rng(job.run.seed), SHAPE, job)

    write_synthetic_scan(tmp_path, ["time.slices=4,6,8"], series_of, {"run.measure": "basic"})
    name = summarize_scan(tmp_path)[0]["points"][0]["name"]
    (tmp_path / name / "audit.json").write_text(json.dumps({"status": "failed", "reason": "sign"}))
    assert {len(entry["points"]) for entry in summarize_scan(tmp_path)[0]["extrapolations"]} == {2}


def test_one_doubtful_number_leaves_the_others_in_the_fits(tmp_path):
    def series_of(job):
        series = measured(np.random.default_rng(job.run.seed), SHAPE, job)
        return series | {"field_mean": np.zeros(SHAPE), "kinetic_energy": np.ones(SHAPE)}

    write_synthetic_scan(tmp_path, ["time.slices=4,6"], series_of, {"run.measure": "basic"})
    fitted = {entry["observable"] for entry in summarize_scan(tmp_path)[0]["extrapolations"]}
    assert fitted == {"filling", "compressibility", "spin_susceptibility"}


def test_copies_among_the_entries_are_judged_once_and_as_if_alone(tmp_path, random):
    job = small_job({"fermions.dim": 1, "fermions.n_directions": 2})
    series = measured(random, SHAPE, job)
    series[ARRAY][..., 1] = pareto(random, SHAPE, 1.5)
    series[ARRAY][..., 3:] = series[ARRAY][..., :3]
    # The mean of another entry, from other sweeps.
    series[ARRAY][..., 5] = np.sort(series[ARRAY][..., 2])
    run = Reliability(Ensemble([StoredRun(write_run(tmp_path, series, job))]))
    found, entry = run.all_entries(ARRAY), run.entries(ARRAY)
    assert found == [entry(index)._replace(quantity=None) for index in range(6)]
    assert [own.reliable for own in found] == [True, False, True, True, False, False]
    assert len(set(map(id, found))) == 4


def test_each_entry_of_an_array_has_its_own_verdict(tmp_path, random):
    job = small_job({"fermions.dim": 1, "fermions.n_directions": 2})
    series = measured(random, SHAPE, job)
    series[ARRAY][..., 1] = pareto(random, SHAPE, 1.5)
    series[ARRAY][0, :, 2] += 0.1
    # A constant among entries that move is put down to a symmetry.
    series[ARRAY][..., 3] = 0.5
    summary, expected = summary_of(tmp_path, series, job), [True, False, False, True, True, True]
    assert doubted(summary) == {ARRAY}
    assert summary["functions"][ARRAY]["reliable_entries"] == expected
    assert warned(summary, f"rare fields carry 1 of the 6 entries of {ARRAY}")
    assert warned(summary, f"disagree on 1 of the 6 entries of {ARRAY}")
    rows = csv.DictReader(io.StringIO(run_csv("run", summary)))
    assert [bool(row["value"]) for row in rows if row["observable"] == ARRAY] == expected
    (plot,) = (plot for plot in build_section(tmp_path, 0).plots if plot.name == "occupation")
    drawn = plot.figure.axes[0].lines[0].get_ydata().astype(float)
    assert np.isfinite(drawn).tolist() == expected
    assert load_run(tmp_path).observable(ARRAY, 0).dvalue > 0
    with pytest.warns(RuntimeWarning, match="rare fields carry part of"):
        load_run(tmp_path).observable(ARRAY, 1)


def test_an_array_that_never_moves(tmp_path, random):
    series = measured(random, SHAPE, JOB) | {"own/mine": np.ones((*SHAPE, 3))}
    assert doubted(summary_of(tmp_path, series)) == {"mine"}


@pytest.mark.parametrize(
    ("count", "expected"), [(30, 0), pytest.param(1000, 2, marks=pytest.mark.large)]
)
def test_healthy_runs_with_all_basic_observables_seldom_draw_a_warning(tmp_path, count, expected):
    """docs/validation.md quotes the count of 1000, so change them together."""
    job, shape, alarms = JOB.with_keys("ensemble", {"vertex": "symmetrized"}), (4, 400), []
    for seed in range(count):
        random = np.random.default_rng(seed)
        series = measured(random, shape, job)
        series["log_abs_r"], series["arg_r"] = 0.6 * autoregressive(random, (2, *shape), 2.0)
        for name in ("log_weight", "field_mean", "filling", "kinetic_energy"):
            series[name] = 1 + 0.1 * autoregressive(random, shape, 2.0)
        series["spin_susceptibility"] = autoregressive(random, shape, 2.0) ** 2
        summary = summary_of(tmp_path / str(seed), series, job)
        alarms += [text for text in summary["warnings"] if text not in summary["cautions"]][:1]
    assert len(alarms) == expected, alarms


def test_a_short_log_normal_green_function_is_right_or_marked(tmp_path):
    """Each time is a series of its own, with a mean of 0.01 and a scatter that grows with it."""
    settings = {"run.measure": "all", "time.slices": 40}
    job, random = small_job(settings), np.random.default_rng(0)
    series, widths = measured(random, (1, 100), job), np.linspace(0.1, 3, 41)[:, None]
    shape = series["green_function"].shape
    series["green_function"] = 0.01 * np.exp(widths * random.normal(size=shape) - widths**2 / 2)
    run = Ensemble([stored(tmp_path, series, settings)])
    found = summarize(run, functions=True)["functions"]["green_function"]
    wrong = np.abs(np.array(found["value"]) - 0.01) > 4 * np.array(found["error"])
    reliable = np.array(found["reliable_entries"])
    assert wrong.sum() > 20 and (wrong & reliable).sum() <= 1 and reliable[:6].all()
