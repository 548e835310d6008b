"""Results in the gas's own units, and what scans make of them: P, S, boundary means and T_c."""

import itertools
import math

import numpy as np
import pandas
import pytest
import scipy.integrate

import hpcfermi
from analysis.study import exact_line
from hpcfermi.report.page import build_section
from hpcfermi.scans.summary import summarize_scan
from tests.stats.synthetic import healthy, warned, write_synthetic_scan
from tests.support import ROOT, write_job
from tests.support import hpcfermi as command

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
FREE = {
    "fermions": {"geometry": "cartesian", "dim": 1, "mass": 0.5, "p_fermi": 1.0, "mu": 0.8}
    | {"spacing": 0.2, "sites": 41},
    "time": {"temperature": 0.5, "slices": 2},
    "field": {"contact_coupling": 0.0},
    "run": {"seed": 1, "chains": 1, "thermalize": 0, "sweeps": 5, "audit": False},
}


def bulk(function, mu=0.8, zeeman=0.0):
    """∫dp/2π over both spins, of a function of ε/T and p."""
    return sum(
        scipy.integrate.quad(lambda p, h=h: function((p * p - mu - h) / 0.5, p), -7, 7)[0]
        for h in (zeeman, -zeeman)
    ) / (2 * math.pi)


def filled(x, _=None):
    return 1 / (1 + math.exp(x))


def table(rows):
    return pandas.DataFrame(rows).set_index("observable")


def test_the_units_of_a_free_gas(tmp_path):
    found = hpcfermi.run(FREE, tmp_path).summary()["observables"]
    density = bulk(filled)
    fermi_energy, response = (
        (math.pi * density / 2) ** 2,
        bulk(lambda x, _: 2 * filled(x) * filled(-x)),
    )
    expected = {"t_over_t_fermi": 0.5 / fermi_energy, "density_over_free": 1.0}
    expected["energy_over_free"] = 3 * bulk(lambda x, p: p * p * filled(x)) / density / fermi_energy
    expected |= dict.fromkeys(
        ("chi_over_free", "kappa_over_free"), 2 * fermi_energy * response / density
    )
    assert next(iter(found)) == "t_over_t_fermi"
    assert {name: found[name]["value"] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_the_pressure_and_the_entropy_of_a_polarized_free_gas(tmp_path):
    mus = np.arange(-2, 1.1, 0.25)
    rows = table(hpcfermi.scan(FREE, tmp_path, {"fermions.mu": mus}, {"fermions.zeeman": 0.3}))

    def mixing(x, _):
        return np.logaddexp(0, -x) + x * filled(x)

    pressures = [0.5 * bulk(lambda x, _: np.logaddexp(0, -x), mu, 0.3) for mu in mus]
    exact = {"pressure": pressures, "pressure_over_free": np.ones(len(mus))}
    exact["entropy_per_particle"] = [bulk(mixing, mu, 0.3) / bulk(filled, mu, 0.3) for mu in mus]
    for name, values in exact.items():
        own = rows.loc[name]
        assert (np.abs(own["value"] - values) < own["systematic_error"]).all(), name
        assert (own["systematic_error"] < 1e-3 * np.array(values)).all()


def test_a_hubbard_model_has_its_entropy_and_a_late_start_has_none(tmp_path):
    """Without hopping to speak of, each site is alone."""
    job = FREE | {"fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 1e6}}
    keys = {"field.coupling": 0.6, "run.sweeps": 60, "run.thermalize": 5}
    mus = np.arange(-1.8, 0.3, 0.5)
    found = table(hpcfermi.scan(job, tmp_path, {"fermions.mu": mus}, keys)).loc["entropy_density"]
    weights = np.exp((mus[-1] * np.array([0, 1, 1, 2]) + 0.3 * np.array([0, 1, 1, 0])) / 0.5)
    exact = -(weights / weights.sum()) @ np.log(weights / weights.sum())
    assert abs(found["value"].iloc[-1] - exact) < 4 * found["error"].iloc[-1] < 0.15
    late = summarize_scan(tmp_path, exclude=[f"mu={mu}" for mu in mus[:3]])[0]
    assert not late["thermodynamics"] and warned(late, "scan a lower fermions.mu")


@pytest.mark.large
def test_the_pressure_of_the_gas_in_one_dimension(tmp_path):
    keys = {"fermions.spacing": 0.35, "fermions.sites": 21, "field.matching": "step"}
    keys |= {"time.step_at_cutoff": 1.5, "run.sweeps": 120, "run.chains": 1, "run.seed": 1}
    vary = {"fermions.mu": [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0]}
    rows = hpcfermi.scan(ROOT / "jobs/gas-1d.toml", tmp_path, vary, keys | {"run.audit": False})
    found, exact = table(rows).loc["pressure"].iloc[-1], exact_line.pressure(-2.0, 1.0, 0.0, 0.5)
    assert abs(found["value"] - exact) < 4 * found["error"] < 0.02 * exact


def test_the_mean_over_the_boundaries_is_a_box_twice_as_wide(tmp_path):
    keys = {"fermions.dim": 2, "fermions.spacing": 1.0, "fermions.sites": 8, "time.slices": 3}
    rows = table(
        hpcfermi.scan(FREE, tmp_path / "scan", {"fermions.antiperiodic_axes": range(3)}, keys)
    )
    squares = np.add.outer(*[np.arange(-4, 4, 0.5) ** 2] * 2)
    wide = (2 / (1 + np.exp((squares - 0.8) / 0.5))).sum() / (4 * math.pi) ** 2
    mean, each = rows.loc["density_boundary_mean"], rows.loc["density"]["value"]
    assert mean["value"] == pytest.approx(wide, rel=1e-9)
    assert mean["systematic_error"] == pytest.approx(np.std(np.repeat(each, [1, 2, 1])), rel=1e-3)
    part = summarize_scan(tmp_path / "scan", exclude=["antiperiodic_axes=2"])[0]
    assert not part["boundary_means"] and warned(part, "from 0 to 2")


def test_a_scan_holds_the_density_and_measures_your_observables(tmp_path):
    own = {"holes": lambda up, down: np.trace(up + down)}
    options = {"settings": {"fermions.sites": 15, "fermions.spacing": 0.5}, "density": 0.5}
    for temperatures in ([0.5], [0.5, 0.8]):
        vary = {"time.temperature": temperatures}
        rows = table(hpcfermi.scan(FREE, tmp_path, vary, **options, observables=own))
    np.testing.assert_allclose(rows.loc["density"]["value"], [0.5, 0.5], rtol=1e-6)
    np.testing.assert_allclose(rows.loc["holes"]["value"], [30 - 2 * math.pi] * 2, rtol=1e-6)
    for density, words in ((None, "begun with a density"), (0.6, "holds 0.5")):
        with pytest.raises(hpcfermi.InputError, match=words):
            hpcfermi.scan(FREE, tmp_path, vary, **options | {"density": density})


def test_the_commands_put_the_answer_first(tmp_path):
    job, axis = write_job(tmp_path, tables=FREE), "fermions.sites=23,27,31"
    options = ("--vary", axis, "--density", 0.5, "--output", tmp_path / "scan")
    assert "Extrapolation to k_c → ∞" in command("scan", job, *options).stdout
    lines = command("analyze", tmp_path / "scan").stdout.splitlines()
    assert lines[0] == "Extrapolation to k_c → ∞" and lines[4].split()[0] == "T/T_F"
    assert "t_over_t_fermi_continuum" in command("analyze", tmp_path / "scan", "--csv").stdout[:300]


def test_tune_from_python_writes_the_job(tmp_path):
    found = hpcfermi.tune(FREE, tmp_path / "tuned.toml", density=bulk(filled, 0.3))
    assert hpcfermi.Model(found["job"]).job["fermions"]["mu"] == pytest.approx(0.3, abs=1e-5)
    assert pandas.DataFrame(found["runs"])["mu"][0] == 0.8


@pytest.mark.parametrize("vary", [{}, {"fermions.mu": 1.0}, {("fermions.mu", "time.slices"): [1]}])
def test_scan_refuses_what_is_no_list_of_values(vary, tmp_path):
    with pytest.raises(hpcfermi.InputError, match="vary"):
        hpcfermi.scan(FREE, tmp_path, vary)


@pytest.mark.parametrize("critical", [0.16, 0.4])
def test_curves_that_obey_scaling_cross_at_their_critical_temperature(critical, tmp_path):
    def series_of(job):
        random, count = np.random.default_rng(job.run.seed), sum(job.theory.particles)
        scaled = 0.5 - 2 * (job.time.temperature - critical) * count ** (1 / (3 * 0.67))
        pairs = random.normal(scaled * count ** (1 - 1.038 / 3) / 2, 0.1, (2, 100)) + count**2 / 500
        series = {"filling": np.full((2, 100), count / job.theory.modes), "pairs_at_rest": pairs}
        return (
            healthy(random, (2, 100))
            | series
            | {"momentum_distribution": np.full((2, 100, 125), count / 250)}
        )

    boxes = ",".join(f"{n}:{(8 * math.pi / 3 / n) ** (1 / 3)}" for n in (14, 38, 66))
    axes = [f"ensemble.particles,fermions.spacing={boxes}", "time.temperature=0.12,0.15,0.18,0.21"]
    keys = {"fermions.dim": 3, "fermions.sites": 5, "field.contact_coupling": -1.0, "run.seed": 1}
    keys["time.slices"] = 40
    scan = summarize_scan(write_synthetic_scan(tmp_path, axes, series_of, keys, FREE))[0]
    fits = [entry["fit"] for entry in scan["condensate_crossings"]]
    if critical > 0.21:
        assert fits == [None] * 3 and warned(scan, "does not clearly cross")
    else:
        for fit in itertools.islice(fits, 1, None):
            assert abs(fit["value"] - critical) < 4 * fit["error"] < 0.003
        assert build_section(tmp_path, 0).plots[0].name == "crossing"


def test_a_scan_over_pairs_of_numbers_is_drawn(tmp_path):
    vary = {"ensemble.particles": [(2, 1), 4, (3, 1)]}
    hpcfermi.scan(FREE, tmp_path, vary, {"fermions.sites": 9, "run.thermalize": 3})
    assert [plot.name for plot in build_section(tmp_path, 0).plots] == ["scan-ensemble.particles"]
