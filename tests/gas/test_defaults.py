"""What a gas gets for the keys that it leaves out, and that a stored run keeps its own."""

import math

import numpy as np
import pytest
import scipy.optimize

import hpcfermi
from hpcfermi.closed_forms.scattering import effective_range, match_step
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables.catalogue import observables_of
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.scanning import plan_scan
from hpcfermi.storage.scans import write_scan
from hpcfermi.support.errors import InputError
from tests.few_body import FewBody
from tests.hard_jobs import COLD_HUBBARD, MOLECULES, NO_MU, RANGED, UNITARY, fixed, gas
from tests.support import (
    assert_same_run,
    case_name,
    expected_determinants,
    hpcfermi_json,
    reference,
    reference_field,
    write_job,
)

LINE = gas(1, 9, 0.5, 0.5, 2.0, 2.0, p_fermi=1.0)


@pytest.mark.parametrize("engine", ["local", "low-rank"])
@pytest.mark.parametrize("case", reference("pair-determinants"), ids=case_name)
def test_the_default_matching_has_the_determinants_of_pair(case, engine):
    keys = {"field.matching": None, "run.engine": engine, "run.rank_tolerance": 1e-10}
    job = load_job(case["job"], keys)
    found = build_engine(job).checked_determinants(reference_field(job.theory.field_shape))
    assert job["field.matching"] == "pair" and found.distance(expected_determinants(case)) < 1e-8


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("length", "step"), [(1.5, 0.1), (3.0, 0.3), (0.7, 0.4)])
def test_a_lone_pair_has_its_binding_energy_and_its_contact(dim, length, step):
    # Gauss's rule over the zone of an infinite lattice, whose sites are 1 apart.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    free = 2 * step * sum(np.ix_(*[(np.pi * (nodes + 1) / 2) ** 2] * dim))
    weights = math.prod(np.ix_(*[weights / 2] * dim))
    match, binding = match_step(dim, 0.5, length, 1.0, step, bound=True), 2 / length**2
    meeting = math.expm1(-step * match.coupling)

    def secular(energy):
        return meeting * np.sum(weights / np.expm1(free + step * energy)) - 1

    assert scipy.optimize.brentq(secular, 1e-3, 1e2) == pytest.approx(binding, rel=1e-6)
    # The chance of one site, next to the interaction, from the level's slope by U.
    grown = np.exp(free + step * binding)
    together = (1 + meeting) / (meeting**2 * np.sum(weights * grown / (grown - 1) ** 2))
    contact = (4 / length**3, 4 * np.pi / length**2, 8 * np.pi / length)[dim - 1]
    assert match.pair_contact * together == pytest.approx(contact, rel=1e-5)


@pytest.mark.parametrize(("dim", "length"), [(1, -2.0), (2, 0.05), (3, -2.0), (3, "unitary")])
def test_without_a_bound_pair_it_is_the_matching_at_the_step(dim, length):
    job = load_job(gas(dim, 5, 0.8, 0.5, 20, length, mu=0.0))
    assert (
        job.theory.on_site_coupling
        == load_job(job, {"field.matching": "step"}).theory.on_site_coupling
    )


def test_check_prints_the_effective_range_and_the_binding_energy(tmp_path):
    cutoff = 1.221374803903 * np.pi
    ranges = [effective_range(0.5, 1.0, step / cutoff**2) for step in (1e-3, 1.5, 3, 4.5)]
    np.testing.assert_allclose(ranges, [0.337, 0.407, 0.531, 0.645], atol=5e-4)
    physics = hpcfermi_json("check", write_job(tmp_path, tables=MOLECULES))["physics"]
    assert physics["binding_energy"] == pytest.approx(0.5)
    assert physics["effective_range"] == pytest.approx(0.407 * 2 * np.pi / 7 / 0.8426, rel=0.01)
    assert load_job(MOLECULES, {"field.matching": "step"}).geometry.binding > 1.2 * 0.5


@pytest.mark.large
def test_the_contact_of_molecules(tmp_path):
    found = hpcfermi.run(MOLECULES, tmp_path, {"run.rank_tolerance": 0.01}).summary()
    contact = found["observables"]["reduced_contact"]
    assert contact["reliable"] and abs(contact["value"] - 7.4) < 0.3


@pytest.mark.parametrize("tables", [NO_MU, LINE, gas(2, 5, 0.8, 0.3, 2.0, 0.05, p_fermi=1.0)])
def test_a_gas_without_mu_has_the_density_of_p_fermi_and_keeps_its_mu(tables, tmp_path):
    job, keys = load_job(tables), {"run.rank_tolerance": 0.01, "run.sweeps": 100}
    run = hpcfermi.run(tables, tmp_path, keys)
    density = run.observable("density")
    # The search misses by about as much as the run.
    assert abs(density.value - job.theory.gas.nominal_density) < 6 * density.dvalue
    assert density.dvalue < 0.06 * density.value
    searched = sorted((tmp_path / "tuning").rglob("*"))
    longer = hpcfermi.run(tables, tmp_path, keys | {"run.sweeps": 102})
    assert longer.job["fermions"]["mu"] == run.job["fermions"]["mu"] != job["fermions.mu"]
    assert sorted((tmp_path / "tuning").rglob("*")) == searched


def test_the_mu_that_is_found_gives_the_exact_density(tmp_path):
    tables = gas(1, 5, 0.8, 0.6, 2.0, 2.0, p_fermi=1.0)
    exact = FewBody(load_job(hpcfermi.run(tables, tmp_path, {"run.sweeps": 400}).job)).averages()
    assert exact["density"] == pytest.approx(2 / np.pi, rel=0.04)


def test_a_free_gas_needs_no_search(tmp_path):
    run = hpcfermi.run(NO_MU, tmp_path, {"field.scattering_length": 0, "run.sweeps": 5})
    assert run.observable("t_over_t_fermi").value == pytest.approx(0.64, rel=1e-4)
    assert not (tmp_path / "tuning").exists()


def test_a_search_that_is_stopped_goes_on(tmp_path):
    with pytest.raises(hpcfermi.RunError, match="stopped early"):
        hpcfermi.run(LINE, tmp_path / "parts", {"run.walltime": 0.01})
    with pytest.raises(InputError, match="search for its mu"):
        hpcfermi.load_run(tmp_path / "parts")
    assert hpcfermi_json("status", tmp_path / "parts")["state"] == "stopped"
    for name in ("parts", "whole"):
        hpcfermi.run(LINE, tmp_path / name)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_point_of_a_scan_finds_its_mu(tmp_path):
    for sites in ([9, 11], [9, 11, 13]):
        rows = hpcfermi.scan(LINE, tmp_path, {"fermions.sites": sites})
    densities = [row for row in rows if row["observable"] == "density"]
    assert [abs(row["value"] - 2 / np.pi) < 6 * row["error"] for row in densities] == [True] * 3
    assert any(row["observable"] == "reduced_contact_continuum" for row in rows)


@pytest.mark.parametrize("particles", [None, 4])
def test_p_fermi_changes_no_result_beside_mu(particles, tmp_path):
    tables = fixed(gas(1, 9, 0.5, 0.5, 2.0, 2.0, mu=0.3), particles)
    found = [
        hpcfermi.run(tables, tmp_path / f"{k}", {"fermions.p_fermi": k, "run.sweeps": 20}).summary()
        for k in (None, 1.7)
    ]
    for name in ("t_over_t_fermi", "energy_over_free", "reduced_contact"):
        first, second = (own["observables"][name]["value"] for own in found)
        assert first == pytest.approx(second, rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fermions.p_fermi": None}, "p_fermi: missing; say how dense"),
        ({"fermions.p_fermi": 3.0}, "more particles than the lattice holds"),
    ],
)
def test_a_gas_without_a_possible_density_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load_job(LINE, keys)


def test_a_repulsion_with_a_range_takes_the_shifted_field(tmp_path):
    phase = hpcfermi.run(RANGED, tmp_path).summary()["observables"]["average_phase"]
    assert phase["reliable"] and phase["value"] > 0.95
    attraction = load_job(RANGED, {"field.contact_coupling": -2.0})
    for job in (attraction, load_job(RANGED, {"field.distribution": "ising"})):
        assert (job.field.distribution, job.theory.interaction.shift) == ("ising", 0)


@pytest.mark.parametrize(
    ("tables", "made_with"),
    [
        (LINE, {"field.matching": "continuous", "fermions.mu": 0.1}),
        # The default matching refuses this repulsion.
        (gas(2, 5, 0.8, 0.5, 4, 0.3, mu=1.0), {"field.matching": "continuous"}),
        (RANGED, {"field.distribution": "ising"}),
        (RANGED, {"field.shift": 0.0}),
    ],
)
def test_a_run_is_continued_with_its_own_choices(tables, made_with, tmp_path, capfd):
    for name, sweeps in (("whole", 8), ("parts", 4)):
        hpcfermi.run(tables, tmp_path / name, made_with | {"run.sweeps": sweeps})
    hpcfermi.run(tables, tmp_path / "parts", {"run.sweeps": 8})
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert f"the run keeps its {next(iter(made_with))}" in capfd.readouterr().err


def test_a_scan_at_a_fixed_mu_takes_no_point_that_finds_its_own(tmp_path):
    write_scan(tmp_path, *plan_scan(LINE, {"fermions.mu": 0.3}, ["time.slices=8,12"], tmp_path))
    assert plan_scan(LINE, {}, ["time.slices=8,12"], tmp_path)[0][1].job["fermions.mu"] == 0.3
    with pytest.raises(InputError, match=r"write mu = 0\.3"):
        plan_scan(LINE, {}, ["time.slices=8,12,16"], tmp_path)


def test_a_repulsion_that_joins_a_scan_of_attractions_has_its_own_field(tmp_path):
    write_scan(tmp_path, *plan_scan(RANGED, {}, ["field.contact_coupling=-0.5"], tmp_path))
    points = plan_scan(RANGED, {}, ["field.contact_coupling=-0.5,2"], tmp_path)[0]
    assert [point.job.field.distribution for point in points] == ["ising", "gaussian"]


def test_a_sign_too_poor_for_short_runs_leaves_the_search_to_long_ones(tmp_path):
    field = {
        "contact_coupling": 2.5,
        "potential": "gaussian",
        "range": 0.5,
        "distribution": "ising",
    }
    job = gas(1, 9, 0.5, 0.3, 10, None, p_fermi=1.0) | {"field": field}
    keys = {"run.thermalize": 10, "run.sweeps": 40}
    with pytest.raises(hpcfermi.RunError, match=r"too severe to tune.*raise run\.sweeps"):
        hpcfermi.run(job, tmp_path, keys)
    density = hpcfermi.run(job, tmp_path, keys | {"run.sweeps": 600}).observable("density")
    assert abs(density.value - 2 / np.pi) < 6 * density.dvalue < 0.2


def test_only_a_lattice_has_a_conductivity():
    for tables, expected in ((UNITARY, False), (RANGED, False), (COLD_HUBBARD, True)):
        names = [own.name for own in observables_of(load_job(tables, {"run.measure": "all"}))]
        assert ("conductivity" in names) == expected and "current_correlator" in names
