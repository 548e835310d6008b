"""What an error bar leaves out is printed, and warned of wherever the results go."""

import csv
import io
import math

import numpy as np
import pytest
import scipy.integrate

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.report.page import build_section
from hpcfermi.report.spreadsheet import run_csv
from tests.support import cautions, write_job
from tests.support import hpcfermi as command

GAS = {
    "fermions": {"geometry": "cartesian", "mass": 0.5, "p_fermi": 1.0, "spacing": 1 / 3},
    "time": {"temperature": 0.08, "slices": 4},
    "field": {"contact_coupling": 0.0},
    "run": {"seed": 1, "chains": 1, "thermalize": 0, "sweeps": 40, "audit": False},
}
SMALL_BOX = load_job(GAS, {"fermions.cutoff": 0.3})


def filled(energies, temperature):
    return (1 - np.tanh(energies / (2 * temperature))) / 2


def in_the_box(job, reach=60):
    """Density and ∂n/∂μ of all the plane waves, summed one by one."""
    squares = (job["fermions.spacing"] * np.arange(-reach, reach + 1)) ** 2
    energies = sum(np.ix_(*[squares] * job.theory.dim)) - job["fermions.mu"]
    f = filled(energies, temperature := job.time.temperature)
    return np.array([f.sum(), (f * (1 - f)).sum() / temperature]) * 2 / job.theory.volume


def in_the_bulk(job):
    """The same, by an adaptive integral over the energy."""
    dim, temperature, mu = job.theory.dim, job.time.temperature, job["fermions.mu"]

    def integrands(p):
        f = filled(p**2 - mu, temperature)
        return np.array([f, f * (1 - f) / temperature]) * p ** (dim - 1)

    surface = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)
    return 2 * surface * scipy.integrate.quad_vec(integrands, 0, 12)[0] / (2 * math.pi) ** dim


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        ({"fermions.cutoff": 0.3}, "shell"),
        ({"fermions.cutoff": 0.25, "fermions.dim": 1, "fermions.dispersion": "linear"}, "shell"),
        ({"fermions.sites": 4, "fermions.dim": 3, "fermions.spacing": 0.6}, "lattice"),
        ({"fermions.sites": 5, "fermions.mu": -0.4, "time.temperature": 0.3}, "lattice"),
    ],
)
def test_for_free_fermions_the_errors_are_exact(settings, source, tmp_path):
    job = load_job(GAS, settings)
    found = hpcfermi.run(job, tmp_path).summary()["observables"]
    for name, box, bulk in zip(
        ("density", "dn_dmu"), in_the_box(job), in_the_bulk(job), strict=True
    ):
        expected = {source: abs(found[name]["value"] - box), "box": abs(box - bulk)}
        assert found[name]["systematic"] == pytest.approx(expected, rel=1e-6)
        assert found[name]["systematic_error"] == pytest.approx(math.hypot(*expected.values()))


def test_the_box_of_a_hubbard_lattice_against_a_large_one(tmp_path):
    fermions = {"geometry": "cubic", "sites": 4, "mass": 0.5, "mu": 3.0}
    run = hpcfermi.run(GAS | {"fermions": fermions}, tmp_path, {"time.temperature": 0.3})
    band = 2 - 2 * np.cos(2 * np.pi * np.arange(150) / 150)
    energies = np.add.outer(band, band)
    particles = 2 * filled(energies - 3.0, 0.3)
    for name, bulk in (("density", particles), ("energy_density", particles * energies)):
        found = run.summary()["observables"][name]
        assert found["systematic"] == {"box": pytest.approx(abs(found["value"] - bulk.mean()))}


def test_a_small_box_is_warned_of_in_every_output(tmp_path):
    summary = hpcfermi.run(SMALL_BOX, tmp_path).summary()
    found = summary["observables"]["dn_dmu"]
    assert found["reliable"]
    assert found["value"] / in_the_bulk(SMALL_BOX)[1] == pytest.approx(1.32, abs=0.01)
    (caution,) = (text for text in summary["cautions"] if text.startswith("the box adds"))
    assert caution in summary["warnings"]
    shown = command("analyze", tmp_path)
    assert caution in shown.stderr
    assert f"box {found['systematic']['box']:.2g}" in shown.stdout
    rows = {row["observable"]: row for row in csv.DictReader(io.StringIO(run_csv("a", summary)))}
    assert caution in rows["dn_dmu"]["cautions"]
    assert float(rows["dn_dmu"]["systematic_error"]) == found["systematic_error"]
    assert build_section(tmp_path, 0).verdict.level == "doubtful"


def test_a_large_warm_box_is_not(tmp_path):
    settings = {"fermions.dim": 1, "fermions.sites": 31, "time.temperature": 1.0}
    settings |= {"run.sweeps": 100}
    assert hpcfermi.run(GAS, tmp_path, settings).summary()["warnings"] == []
    assert build_section(tmp_path, 0).verdict.level == "sound"


def test_a_coarse_time_step_spoils_the_verdict(tmp_path):
    """At τ·k_c²/2m = 4.7 the density of this unitary gas is half as large again as at τ → 0."""
    fermions = GAS["fermions"] | {"dim": 3, "mu": 0.0, "spacing": 1.0, "sites": 5}
    settings = {"field.scattering_length": "unitary", "time.temperature": 1.0}
    settings |= {"field.matching": "continuous"}
    job = load_job(GAS | {"fermions": fermions}, settings | {"time.slices": 2, "run.sweeps": 100})
    assert "time.slices to 10 or more" in hpcfermi.run(job, tmp_path).summary()["cautions"][0]
    assert build_section(tmp_path, 0).verdict.level == "doubtful"
    assert [len(cautions(load_job(job, {"time.slices": n}))) for n in (9, 10)] == [1, 0]


def test_the_fermi_scales_come_from_the_measured_density(tmp_path):
    """This μ gives half as many particles again as p_fermi stands for."""
    settings = {"fermions.mu": 0.6, "fermions.spacing": 0.65, "fermions.sites": 5}
    settings |= {"field.scattering_length": 2.718, "time.temperature": 0.3, "time.slices": 12}
    settings |= {"run.thermalize": 20, "run.sweeps": 150}
    summary = hpcfermi.run(job := load_job(GAS, settings), tmp_path).summary()
    density = summary["observables"]["density"]["value"]
    k_fermi = math.sqrt(2 * math.pi * density)
    assert k_fermi > 1.1
    expected = {"k_fermi": k_fermi, "t_over_t_fermi": 0.3 / k_fermi**2}
    expected |= {"k_fermi_a": 2.718 * k_fermi, "particles": density * job.theory.volume}
    assert {name: summary["physics"][name] for name in expected} == pytest.approx(expected)
    system = dict(build_section(tmp_path, 0).system)
    assert system["T/T_F"] == f"{expected['t_over_t_fermi']:.4g}"
    assert system["T/T_F"] in command("analyze", tmp_path).stdout


@pytest.mark.parametrize(("sites", "words"), [(2, "hop by 2t"), (3, "not half filling"), (4, None)])
def test_check_says_what_is_special_about_a_small_cubic_lattice(sites, words, tmp_path):
    tables = {"fermions": {"geometry": "cubic", "sites": sites}, "field": {"coupling": 4.0}}
    shown = command("check", write_job(tmp_path, {"time.beta": 4, "time.slices": 80}, tables))
    said = [text for text in ("hop by 2t", "half filling") if text in shown.stdout + shown.stderr]
    assert len(said) == bool(words)
    assert (words or "") in shown.stdout + shown.stderr


@pytest.mark.parametrize("coupling", [-6.0, -1.0, 3.0, 30.0])
def test_the_mean_field_level_is_the_lowest_solution(coupling):
    settings = {"fermions.sites": 9, "fermions.mu": 0.5, "field.contact_coupling": coupling}
    job = load_job(GAS, settings | {"time.slices": 40})
    squares, levels = (np.arange(-4, 5) / 3) ** 2, np.linspace(-4, 6, 20001)
    energies = np.add.outer(squares, squares).ravel()
    mean_field = coupling * filled(energies - levels[:, None], 0.08).sum(axis=1) / job.theory.volume
    lowest = levels[np.argmax(levels + mean_field >= 0.5)]
    assert job.geometry._fermi_level == pytest.approx(lowest, abs=1e-3)
