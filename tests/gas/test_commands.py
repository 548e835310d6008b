"""`check`, `tune` and the analyses of a scan, for the gas."""

import math

import numpy as np
import pytest
import scipy.optimize
from click.testing import CliRunner

import hpcfermi
from hpcfermi.cli.check import check
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.planning.loading import load_job
from hpcfermi.report.page import build_section
from hpcfermi.report.scan_tables import Table
from hpcfermi.report.spreadsheet import scan_csv
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.search.density import Reading, conclusion, search, target_density, tune_job
from hpcfermi.search.trials import Trials
from tests.stats.synthetic import measured, warned, write_synthetic_scan
from tests.support import CONTINUOUS_GAS, ROOT, SMALL, hpcfermi_json, reference, write_job
from tests.transfer import hubbard

LINE = next(c["job"] for c in reference("gas-averages") if c["name"] == "line-full")
RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5},
    "time": {"temperature": 1.0, "slices": 6},
    "field": {"coupling": -2.0},
    "run": {"seed": 1, "sweeps": 200, "chains": 2},
}


def test_check_speaks_the_language_of_the_gas(tmp_path):
    physics = hpcfermi_json("check", ROOT / "jobs/gas-shell.toml")["physics"]
    assert physics["g_n0"] == pytest.approx(3 / (4 * math.pi))
    assert (physics["t_over_t_fermi"], physics["branch"]) == (0.2, "repulsive")
    assert (physics["stiffness"], physics["exchange"]) == pytest.approx((1, 1), abs=0.03)
    for sites, branch in ((3, "repulsive"), (5, "attractive")):
        settings = ["field.scattering_length=0.8", f"fermions.sites={sites}"]
        words = [str(write_job(tmp_path, tables=CONTINUOUS_GAS)), *(f"--set={s}" for s in settings)]
        shown = " ".join(CliRunner().invoke(check, words, catch_exceptions=False).stdout.split())
        assert f"k_F a 0.8 interaction {branch}" in shown
        assert "k_F/k_c" in shown


def tuned(tables, settings, folder, density=None, filling=None):
    target = target_density(load_job(tables, settings), density, filling)
    return tune_job(Trials(world(), tables, settings, folder / "tuned.toml", StopRequest()), target)


@pytest.mark.ranks
def test_tune_finds_the_exact_mu_and_writes_the_job(tmp_path):
    command = ["tune", write_job(tmp_path, tables=RING), "--filling", 0.7]
    result = hpcfermi_json(*command, ranks=2)
    exact = scipy.optimize.brentq(
        lambda mu: hubbard(3, -2.0, mu).averages(1.0, 6)["filling"] - 0.7, -3, 3
    )
    assert abs(result["mu"] - 2 - exact) < 4 * result["error"] < 0.3
    assert load_job(result["job"]) == load_job(RING, {"fermions.mu": result["mu"]})
    assert tuned(RING, {}, tmp_path, filling=0.7)["mu"] == pytest.approx(result["mu"], abs=1e-7)


FREE = {"field.contact_coupling": 0.0, "run.sweeps": 5, "run.thermalize": 0}


def test_tune_reaches_a_free_gas_from_afar(tmp_path):
    result = tuned(LINE, FREE | {"fermions.mu": -4.0}, tmp_path, density=0.8)
    filled = 1 / (1 + np.exp(((0.8 * np.arange(-2, 3)) ** 2 - result["mu"]) / 0.3))
    assert 2 * filled.sum() * 0.8 / (2 * np.pi) == pytest.approx(0.8, abs=1e-7)
    assert load_job(result["job"]).geometry.gas.nominal_density == pytest.approx(0.8)


def test_tune_says_when_the_target_lies_in_a_gap(tmp_path):
    result = tuned(LINE, FREE | {"time.temperature": 0.04, "fermions.mu": 0.5}, tmp_path, None, 1.2)
    assert (result["in_gap"], result["error"]) == (True, None)
    assert "lies in a gap" in result["warnings"][0]
    assert 0.64 < result["mu"] < 2.56


def test_tune_does_not_take_a_noisy_slope_for_a_gap():
    reading = Reading(1.0, 0.7, 0.01, 0.01, 0.1, 0.0, 1.0, [])
    with pytest.raises(hpcfermi.RunError, match="too noisy"):
        conclusion(load_job(RING), 0.7, [reading])


def test_tune_stays_finite_when_a_step_overshoots_its_only_bound():
    lines = iter([(1.2, 0.3), (0.9975, 1e-4), (1.0, 1e-4)])

    def measure(number, mu):
        density, slope = next(lines)
        return Reading(mu, density, 1e-3, slope, 0.0, (1 - density) / slope, 1e-3, [])

    first, second, third = (reading.mu for reading in search(load_job(RING), 1.0, measure))
    assert second < third < first


def test_tune_says_when_the_sign_is_too_poor(tmp_path):
    settings = {"fermions.sites": 11, "field.channel": "charge", "run.seed": 1, "time.slices": 16}
    with pytest.raises(hpcfermi.RunError, match="sign problem is too severe"):
        tuned(LINE, settings, tmp_path)
    assert not (tmp_path / "tuned.toml").exists()


@pytest.mark.parametrize(
    ("tables", "targets", "words"),
    [
        (SMALL, (None, 1.0), "no chemical potential"),
        (RING, (None, None), "give --filling or --density"),
        (RING, (1.0, 1.0), "choose one"),
        (RING, (None, 2.0), "between 0 and 2"),
        (LINE, (9.0, None), "these modes hold between"),
        (RING, (None, 1.0), "name a new file"),
    ],
)
def test_tune_refuses_before_it_writes(tables, targets, words, tmp_path):
    (tmp_path / "tuned.toml").write_text("mine")
    with pytest.raises(hpcfermi.InputError, match=words):
        tuned(tables, {}, tmp_path, *targets)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def scan_of(folder, axes, density, settings=None):
    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        per_mode = (
            random.normal(density(job), 1e-3, (2, 200)) * job.theory.volume / job.theory.modes
        )
        frozen = 2 * job.theory.ensemble.frozen / job.theory.modes
        series = {"filling": per_mode - frozen, "spin_susceptibility": per_mode}
        return measured(random, (2, 200), job) | series

    settings = {"run.measure": "basic", "run.seed": 1} | (settings or {})
    return summarize_scan(write_synthetic_scan(folder, axes, series_of, settings, LINE))[0]


def test_the_continuum_limit_follows_that_of_the_time_step(tmp_path):
    def density(job):
        cutoff = job.geometry.scans.cutoff
        return 0.5 + 0.4 / cutoff**3 + 0.1 * (job.time_step * cutoff) ** 2

    axis = ["fermions.sites=7,9,11", "time.slices=72,96,144"]
    scan = scan_of(tmp_path, axis, density, {"fermions.mu": 1.0})
    (entry,) = (e for e in scan["continuum_limits"] if e["observable"] == "density")
    left = entry["points"][0]["value"] - 0.5
    assert abs(entry["fit"]["value"] - 0.5) < 4 * entry["fit"]["error"] < left / 2
    assert (entry["fit"]["free_powers"], entry["fit"]["reliable"]) == ([3], True)
    assert "filling" not in {e["observable"] for e in scan["continuum_limits"]}
    assert not warned(scan, "keeps the error")
    assert "density_continuum" in scan_csv(scan)
    section = build_section(tmp_path, 0)
    assert "continuum" in [plot.name for plot in section.plots]
    tables = [part for part in section.results if isinstance(part, Table)]
    assert ("density", "a + b/k_c³ + …") in [row[:4:3] for t in tables for row in t.rows]


def test_a_scan_does_not_mix_branches_unnoticed(tmp_path):
    settings = {"fermions.dim": 2, "field.scattering_length": 0.55, "time.slices": 40}
    scan = scan_of(tmp_path, ["fermions.sites=3,7"], lambda job: 0.1, settings)
    for words in ("mixes branches", "no limit k_c → ∞"):
        assert warned(scan, words)
    assert scan["continuum_limits"] == []


def test_even_and_odd_lattices_do_not_share_a_limit(tmp_path):
    def density(job):
        return 0.5 + (0.4 if job.theory.modes % 2 else -0.8) / job.geometry.scans.cutoff**3

    scan = scan_of(tmp_path, ["fermions.sites=5,6,7"], density, {"fermions.mu": 1.0})
    (entry,) = (e for e in scan["continuum_limits"] if e["observable"] == "density")
    assert abs(entry["fit"]["value"] - 0.5) < 4 * entry["fit"]["budget"]["noise"] < 1e-3
    assert warned(scan, "only the odd")


def test_a_mu_that_changes_with_the_lattice_gives_no_limit(tmp_path):
    axis = "fermions.sites,time.slices,fermions.mu=5:12:1,5:24:1,7:16:1.1,7:32:1.1"
    settings = {"field.scattering_length": -2.0, "field.matching": "continuous"}
    assert scan_of(tmp_path, [axis], lambda job: 0.5, settings)["continuum_limits"] == []
