"""Small cold lattices, whose verdicts once were too kind or too harsh."""

import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from tests.sectors import exact_averages
from tests.stats.synthetic import warned
from tests.support import large


def lattice(dim, sites, mu, temperature, slices, coupling, distribution="ising", **run):
    return load_job(
        {
            "fermions": {"geometry": "cubic", "dim": dim, "sites": sites, "mass": 0.5, "mu": mu},
            "time": {"temperature": temperature, "slices": slices},
            "field": {"coupling": coupling, "distribution": distribution},
            "run": {"chains": 1, "thermalize": 40, "audit": False} | run,
        }
    )


def right_and_reliable(job, summary):
    """The names of the reliable values, which must all be right."""
    found = {name: summary["observables"][name] for name in exact_averages(job)}
    for name, truth in exact_averages(job).items():
        entry = found[name]
        assert not entry["reliable"] or abs(entry["value"] - truth) < 4 * entry["error"], name
    return {name for name, entry in found.items() if entry["reliable"]}


ONE_PAIR = lattice(2, 2, 3.05, 0.36, 12, -5.0, seed=110, sweeps=300)
GAUSSIAN = {"update": "slice", "seed": 722426, "chains": 2, "thermalize": 50, "sweeps": 400}


@pytest.mark.parametrize(
    ("job", "truth"),
    [
        (ONE_PAIR, 0.121825),
        large(lattice(2, 2, 3.0, 0.4, 12, -5.0, "gaussian", **GAUSSIAN), 0.124801),
    ],
    ids=["ising", "gaussian"],
)
def test_a_missed_number_of_particles_spoils_what_depends_on_it(job, truth, tmp_path):
    assert exact_averages(job)["double_occupancy"] == pytest.approx(truth, abs=1e-6)
    summary = hpcfermi.run(job, tmp_path).summary()
    assert not right_and_reliable(job, summary)
    assert summary["observables"]["double_occupancy"]["failed_rules"] == ["missed-sectors"]
    assert summary["observables"]["average_phase"]["reliable"]


def test_a_slow_number_of_particles_spoils_a_value_that_looks_fast(tmp_path):
    job = lattice(1, 7, 1.1424558385359795, 1 / 3, 24, -6.0, seed=228415250, chains=2, sweeps=250)
    summary = hpcfermi.run(job, tmp_path).summary()
    assert "kinetic_energy" not in right_and_reliable(job, summary)


def test_a_number_of_particles_that_only_trembles_is_not_believed(tmp_path):
    """Its series may have a light tail, though a rare pair makes up most of its variance."""
    job = lattice(2, 2, 2.79, 1 / 3.5, 16, -4.2, sweeps=200)
    for seed in range(3):
        summary = hpcfermi.run(job, tmp_path / str(seed), {"run.seed": seed}).summary()
        assert "unvisited" in summary["observables"]["compressibility"]["failed_rules"]
        assert not right_and_reliable(job, summary)


@pytest.mark.large
def test_a_long_run_reaches_those_sectors(tmp_path):
    job = load_job(ONE_PAIR, {"run.sweeps": 20000})
    summary = hpcfermi.run(job, tmp_path).summary()
    assert right_and_reliable(job, summary) >= {"filling", "compressibility", "kinetic_energy"}
    # The test of tails may still mark this one, whose series jumps with N.
    pairs = summary["observables"]["double_occupancy"]
    assert abs(pairs["value"] - 0.121825) < 4 * pairs["error"] < 0.004


def test_chains_that_left_their_sector_are_not_said_to_stay(tmp_path):
    job = lattice(1, 3, 1.7, 0.2, 30, -10.0, seed=518261, chains=2, sweeps=250)
    summary = hpcfermi.run(job, tmp_path).summary()
    assert not warned(summary, "stay in one sector")
    assert right_and_reliable(job, summary) >= {"filling", "kinetic_energy", "double_occupancy"}


def test_a_dilute_gas_has_a_small_double_occupancy_and_no_gap(tmp_path):
    job = lattice(1, 4, -5.0, 0.5, 10, 4.0, seed=7, thermalize=30, sweeps=200)
    assert exact_averages(job)["double_occupancy"] < 1e-7
    assert len(right_and_reliable(job, hpcfermi.run(job, tmp_path).summary())) == 5


def test_two_sites_a_side_carry_no_current(tmp_path):
    job = lattice(2, 2, 3.0, 1.0, 8, -4.0, seed=7, sweeps=200, measure="all")
    summary = hpcfermi.run(job, tmp_path).summary()
    assert summary["observables"]["conductivity"]["value"] == 0
    assert summary["warnings"] == summary["cautions"]
