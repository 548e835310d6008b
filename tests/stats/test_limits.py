"""A limit states its systematic error, is reliable only if tested, and names what it leaves out."""

import csv
import io

import numpy as np
import pytest

from hpcfermi.planning.loading import load_job
from hpcfermi.scans.fits import fit_powers
from hpcfermi.scans.limits import Form, fit_limit
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.support.errors import InputError
from tests.stats.synthetic import measured, warned, write_synthetic_scan
from tests.support import CONTINUOUS_GAS, ROOT, hpcfermi, hpcfermi_json, write_job

GAS = load_job(
    ROOT / "jobs/gas-1d.toml", {"field.matching": "continuous", "time.slices": 40}
).tables()
LINKED = "fermions.sites,time.slices="
FINE = ["fermions.sites=15,17,21", "time.slices=24,32,48"]


def density(job):
    return (
        0.45
        + 0.3 / job.geometry.scans.cutoff**3
        + 0.02 * (job.time_step * job.geometry.scans.cutoff) ** 2
    )


def scan_of(folder, axes, law=density, spoiled=lambda job: False):
    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        filling = random.normal(law(job), 1e-3, (2, 200)) * job.theory.volume / job.theory.modes
        stuck = {"acceptance": np.zeros((2, 200))} if spoiled(job) else {}
        return measured(random, (2, 200), job) | {"filling": filling} | stuck

    return write_synthetic_scan(
        folder, axes, series_of, {"run.measure": "basic", "run.seed": 1}, GAS
    )


def limit_of(scan, analysis="continuum_limits"):
    return next(entry for entry in scan[analysis] if entry["observable"] == "density")


def test_the_error_covers_a_missing_power_that_the_noise_hides():
    x = np.array([0.1, 0.2, 0.3, 0.4])
    y = 1 + x**2 + 2 * x**4
    data = [{"x": a, "value": b, "error": 0.004} for a, b in zip(x, y, strict=True)]
    fit, line = fit_limit(data, Form("step", (2,), rise=2)), fit_powers(data, (0, 2))
    assert abs(line["value"] - 1) > 2 * line["error"]
    assert abs(fit["value"] - 1) < fit["error"] < 1.5 * line["error"]
    assert fit["error"] == pytest.approx(np.hypot(fit["budget"]["noise"], fit["budget"]["step"]))
    curve = x[:, None] ** np.array(fit["powers"]) @ fit["coefficients"]
    assert curve == pytest.approx(y, abs=0.003)


@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_the_error_of_a_limit_is_honest_and_is_not_mostly_noise(noise):
    random, x, pulls, errors = np.random.default_rng(0), np.array([0.5, 0.65, 0.8, 1.0]), [], []
    for _ in range(150):
        series = 0.2 * np.array([0, 1, *random.normal(size=3) * [0.4, 0.16, 0.06]])
        y = np.polynomial.polynomial.polyval(x, series) + noise * random.normal(size=4)
        data = [{"x": a, "value": b, "error": noise} for a, b in zip(x, y, strict=True)]
        fit = fit_limit(data, Form("lattice", [1]))
        pulls.append(fit["value"] / fit["error"])
        errors.append(fit["error"])
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3
    assert np.median(errors) < fit_powers(data, (0, 1, 2))["error"] + 0.01


def test_a_tested_limit_is_reliable_and_carries_each_error(tmp_path):
    scan = summarize_scan(scan_of(tmp_path, FINE))[0]
    fit = limit_of(scan)["fit"]
    assert fit["reliable"]
    assert (
        abs(fit["value"] - 0.45)
        < 4 * fit["error"]
        < 0.1 * (limit_of(scan)["points"][-1]["value"] - 0.45)
    )
    assert fit["systematic"].keys() == {"box"}
    assert fit["budget"].keys() == {"noise", "lattice", "step"}
    rows = csv.DictReader(io.StringIO(hpcfermi("analyze", tmp_path, "--csv").stdout))
    (row,) = (row for row in rows if row["observable"] == "density_continuum")
    assert float(row["systematic_error"]) == fit["systematic_error"]


def test_a_systematic_error_of_the_time_step_reaches_the_continuum(tmp_path):
    """Too small for the χ² of any one lattice, this τ⁴ moves all of them the same way."""
    scan = summarize_scan(
        scan_of(tmp_path / "bent", FINE, lambda job: density(job) + 20 * job.time_step**4)
    )[0]
    fit = limit_of(scan)["fit"]
    plain = limit_of(summarize_scan(scan_of(tmp_path / "plain", FINE))[0])["fit"]
    assert abs(fit["value"] - 0.45) < 2 * fit["error"]
    assert fit["budget"]["step"] > plain["budget"]["step"] > 0


@pytest.mark.parametrize(
    ("axes", "rules", "advice"),
    [
        (["fermions.sites=17,21", FINE[1]], {"untested"}, "add fermions.sites = 23"),
        ([FINE[0], "time.slices=24,48"], {"time-step"}, "add time.slices = 72"),
        ([FINE[0], "time.slices=8,24,48"], {"time-step"}, "at 8 slices"),
        ([FINE[0]], {"time-step"}, "scan three values of time.slices"),
        (["fermions.sites=7,17,21", FINE[1]], {"out-of-range"}, "fermions.sites = 7, where"),
        (
            ["fermions.sites=7,9", "time.slices=12,16"],
            {"untested", "out-of-range", "time-step"},
            "scan more sites",
        ),
    ],
)
def test_a_limit_that_only_looks_converged(axes, rules, advice, tmp_path):
    scan = summarize_scan(scan_of(tmp_path, axes))[0]
    fit = limit_of(scan)["fit"]
    assert (fit["reliable"], set(fit["failed_rules"])) == (False, rules)
    assert warned(scan, advice)


def test_every_point_that_is_left_out_is_named(tmp_path):
    points = [f"{sites}:{slices}" for sites in (15, 17, 21, 23) for slices in (24, 32, 40, 48)]
    axis = LINKED + ",".join([*points, "25:48", "16:24", "16:48"])

    def spoiled(job):
        return job.theory.modes == 23 or (job.theory.modes, job.time.slices) == (17, 32)

    scan = summarize_scan(scan_of(tmp_path, [axis], spoiled=spoiled))[0]
    assert len(limit_of(scan)["points"]) == 3
    for words in (
        "leaves out fermions.sites = 25, with one time step",
        "leaves out fermions.sites = 16, whose error is another",
        "leaves out fermions.sites = 23, which has no reliable t_over_t_fermi, k_fermi_a",
        "at sites = 17: τ → 0 leaves out slices = 32",
    ):
        assert warned(scan, words), words


def test_the_user_leaves_points_out(tmp_path):
    scan_of(tmp_path, ["fermions.sites=7,15,17,21", "time.slices=8,24,32,48"])
    assert not limit_of(summarize_scan(tmp_path)[0])["fit"]["reliable"]
    options = "--exclude", "fermions.sites=7", "--exclude", "slices=8"
    scan = hpcfermi_json("analyze", tmp_path, *options)
    assert (len(scan["points"]), len(scan["excluded"])) == (9, 7)
    assert limit_of(scan)["fit"]["reliable"]
    assert summarize_scan(tmp_path, 0, ["sites=7,slices=8"])[0]["excluded"] == ["sites=7,slices=8"]
    for texts in (["sites=9"], ["mu=1.0"], ["sites"], [f"slices={n}" for n in (8, 24, 32, 48)]):
        with pytest.raises(InputError, match="--exclude"):
            summarize_scan(tmp_path, 0, texts)
    run = tmp_path / "sites=7,slices=8"
    assert "goes with a scan" in hpcfermi("analyze", run, *options, status=2).stderr


@pytest.mark.large
def test_coarse_lattices_give_the_unitary_gas_no_reliable_limit(tmp_path):
    """A line through these points gives a density of 0.098(3), where 0.0665 is measured."""
    settings = ("fermions.mu=0.0", "fermions.spacing=1.0", "time.temperature=1.0", "run.seed=1")
    settings += ("run.chains=2", "run.thermalize=25", "run.sweeps=300", "run.audit=false")
    options = [f"--set={setting}" for setting in settings]
    axis = LINKED + "3:5,3:10,5:10,5:20,7:19,7:30"
    job = write_job(tmp_path, tables=CONTINUOUS_GAS)
    hpcfermi("scan", job, "--vary", axis, "--output", tmp_path, *options)
    assert "out-of-range" in limit_of(summarize_scan(tmp_path)[0])["fit"]["failed_rules"]
