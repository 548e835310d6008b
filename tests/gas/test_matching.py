"""`field.matching = "step"`, against two-body solutions, exact log Z and the references."""

import functools

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize

import hpcfermi
from hpcfermi.closed_forms.scattering import ZONE_FACTOR, bare_coupling, match_step
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables.catalogue import catalogue
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.support.errors import InputError
from tests.exact import Fock, ising_values, site_matrices
from tests.stats.synthetic import measured, warned, write_synthetic_scan
from tests.support import case_name, cautions, expected_determinants, reference, reference_field

(STEP,) = reference("step-averages")
UNITARY = {
    "fermions": STEP["job"]["fermions"] | {"dim": 3, "spacing": 0.5, "sites": 7},
    "time": {"temperature": 0.2681, "step_at_cutoff": 1.5},
    "field": {"scattering_length": "unitary", "matching": "step"},
}


@pytest.mark.parametrize(
    ("dim", "length", "coupling"),
    [
        *[(3, "unitary", -9.59917024), (3, -2.0, -7.97628429), (3, 3.0, -11.14985005)],
        *[(2, 3.0, -5.17304119), (2, 0.05, 8.23522499)],
        *[(1, -2.0, 1.83894492), (1, 3.0, -1.42147589)],
    ],
)
def test_the_coupling_is_the_reference_and_tends_to_that_of_continuous_time(dim, length, coupling):
    assert match_step(dim, 0.5, length, 1.0, 0.1).coupling == pytest.approx(coupling, abs=1e-8)
    continuous = bare_coupling(dim, 0.5, length, ZONE_FACTOR[dim] * np.pi)
    assert match_step(dim, 0.5, length, 1.0, 1e-4).coupling == pytest.approx(continuous, rel=1e-5)


@pytest.mark.parametrize("engine", ["local", "low-rank"])
@pytest.mark.parametrize("case", reference("step-determinants"), ids=case_name)
def test_determinants_are_the_reference(case, engine):
    job = load_job(case["job"], {"run.engine": engine, "run.rank_tolerance": 1e-10})
    found = build_engine(job).checked_determinants(reference_field(job.theory.field_shape))
    assert found.distance(expected_determinants(case)) < 1e-8


def test_averages_are_the_reference(tmp_path):
    settings = {"run.seed": 1, "run.chains": 1, "run.sweeps": 1500, "run.audit": False}
    found = hpcfermi.run(STEP["job"], tmp_path, settings).summary()["observables"]
    for name in ("density", "kinetic_energy", "dn_dmu", "dm_dh"):
        value, error = found[name]["value"], found[name]["error"]
        assert abs(value - STEP["exact"][name]) < 4 * error < 0.3 * abs(value), name


def squares(sites):
    """p² along one axis, for a cell of side 1."""
    return (2 * np.pi * np.fft.fftfreq(sites)) ** 2


def test_one_pairs_level_approaches_lueschers():
    """With 2m = 1, it is −0.0959007·2(2π/L)²."""
    step, misses = 0.1, []
    attraction = np.expm1(-step * match_step(3, 0.5, "unitary", 1.0, step).coupling)
    for sites in (9, 19, 39):
        free, unit = 2 * sum(np.ix_(*[squares(sites)] * 3)), 2 * (2 * np.pi / sites) ** 2

        def secular(level, free=free, unit=unit):
            return attraction * np.mean(1 / np.expm1(step * (free - level * unit))) - 1

        misses.append(abs(scipy.optimize.brentq(secular, -1, -1e-6) + 0.0959007) * sites)
    # What is left is the effective range, which falls as 1/L.
    assert misses[1:] == pytest.approx(misses[:-1], rel=0.1) and misses[-1] / 39 < 1e-3


def virial(dim, length, step, slices, sites=24):
    """What the interaction adds to the second virial coefficient, for 2m = 1 and a cell of 1."""
    attraction = np.expm1(-step * match_step(dim, 0.5, length, 1.0, step).coupling)
    line, times = squares(sites), step * np.arange(1, slices + 1)[:, None, None]
    pairs = line + scipy.linalg.circulant(line)
    # A free pair's chance to meet again after each number of steps, by its total momentum.
    meetings = [
        attraction * functools.reduce(np.multiply.outer, [along] * dim)
        for along in np.exp(-times * pairs).mean(axis=2)
    ]
    returns = [1.0]
    for _ in range(slices - 1):
        returns.append(sum(a * b for a, b in zip(meetings, returns[::-1], strict=False)))
    terms = enumerate(zip(meetings, returns[::-1], strict=True), 1)
    change = sum(count * a * b for count, (a, b) in terms).sum()
    return change / (2 * np.exp(-step * slices * line).sum() ** dim)


def plane_virial(binding_over_t):
    def scattering(t):
        return 2 * np.exp(-binding_over_t * np.exp(2 * t)) / (np.pi**2 + 4 * t**2)

    return np.exp(binding_over_t) - scipy.integrate.quad(scattering, -np.inf, 20)[0]


@pytest.mark.parametrize("slices", [17, 40])
def test_the_advised_step_gives_the_unitary_virial_coefficient(slices):
    assert virial(3, "unitary", 0.1, slices, 36) == pytest.approx(2**-0.5, rel=0.014)


def test_a_larger_step_makes_its_error_far_more_like_a_line_in_the_cell():
    """The cells are 0.7 and 0.35 times 1/√(2mT). A line through them should end at 0."""
    misses = []
    for step, slices in ((0.1, 20), (0.3, 7)):
        coarse, fine = (virial(3, "unitary", step, n * slices, 48) * 2**0.5 - 1 for n in (1, 4))
        misses.append(2 * fine - coarse)
    assert misses == pytest.approx([-0.024, -0.005], abs=1e-3)


@pytest.mark.parametrize(("binding", "slope"), [(0.1, 0.13), (1.0, 2.2)])
def test_in_two_dimensions_its_error_falls_as_the_square_of_the_cutoff(binding, slope):
    energy = (ZONE_FACTOR[2] * np.pi) ** 2
    for slices in (10, 25, 60):
        beta = 2 * slices / energy
        found = virial(2, (2 * beta / binding) ** 0.5, beta / slices, slices, 48)
        assert abs(found / plane_virial(binding) - 1) < slope / (beta * energy)


def log_partition(job):
    """From the many-body transfer operator, with the job's U and nothing else of its matrices."""
    fock, bare = Fock(job), np.diag(job.geometry.momenta()[:, 0] ** 2 - job["fermions.mu"])
    pairs = sum(fock.one(fock.up, phi) @ fock.one(fock.down, phi) for phi in site_matrices(job))
    factors = (fock.both(bare), job.theory.on_site_coupling * pairs)
    step = np.matmul(*(scipy.linalg.expm(-job.time_step * factor) for factor in factors))
    return np.log(np.trace(np.linalg.matrix_power(step, job.time.slices)).real)


@pytest.mark.parametrize(
    ("length", "engine"), [(2.5, "local"), (-2.0, "local"), (-2.0, "low-rank")]
)
def test_contact_and_energy_are_derivatives_of_log_z(length, engine):
    keys = {"fermions.sites": 3, "time.slices": 2, "time.temperature": 0.6, "run.engine": engine}
    job = load_job(STEP["job"], keys | {"field.scattering_length": length})
    measurer, weights, records = Measurer(build_engine(job)), [], []
    for field in ising_values(6).reshape(-1, 2, 3):
        evaluation = measurer.engine.evaluate(field)
        weights.append(np.exp(evaluation.determinants.log_product))
        records.append(measurer.equal_time(field, evaluation))

    def average(name):
        own = catalogue()[name](job.theory)
        return own.average(*(np.average([r[s] for r in records], 0, weights) for s in own.series))

    def slope(key, value):
        above, below = (log_partition(load_job(job, {key: value + d})) for d in (1e-4, -1e-4))
        return (above - below) / (2e-4 * job.theory.volume)

    energy = average("energy_density") - 0.4 * average("density")
    assert energy == pytest.approx(-slope("time.beta", 1 / 0.6), rel=1e-6)
    # In one dimension, ∂Ω/∂a = C·V/2m.
    assert average("contact") == pytest.approx(
        -0.6 * slope("field.scattering_length", length), 1e-6
    )


def test_the_slices_follow_the_cutoff_and_draw_no_warning():
    jobs = [load_job(UNITARY, {"fermions.sites": sites}) for sites in (7, 9, 13)]
    assert [job.time.slices for job in jobs] == [12, 19, 40]
    assert not cautions(jobs[0])
    assert "coarse" in cautions(load_job(UNITARY, {"field.matching": "continuous"}))[0]
    assert "time.slices" in cautions(load_job(UNITARY, {"time.slices": 2}))[0]
    assert "edge of the zone" in cautions(load_job(UNITARY, {"field.scattering_length": 1.5}))[-1]
    assert load_job(jobs[0], {"time.step_at_cutoff": 0.75}).time.slices == 23


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"field.contact_coupling": -1.0}, "field.matching.*scattering_length"),
        ({"fermions.sites": None, "fermions.cutoff": 0.5}, "step_at_cutoff: only the full"),
        ({"time.step_at_cutoff": 1e-9}, "step_at_cutoff: makes"),
        ({"field.scattering_length": 0.5}, "no repulsion.*time.slices"),
        ({"fermions.dim": 1, "field.scattering_length": 0.1}, "bound state is too small"),
        ({"fermions.dim": 2}, "only a gas in three"),
    ],
)
def test_bad_keys_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        load_job(UNITARY, settings)


def test_two_ways_to_give_the_step_are_refused():
    with pytest.raises(InputError, match=r"step_at_cutoff: cannot go with time\.step;"):
        load_job(UNITARY | {"time": UNITARY["time"] | {"step": 0.1}})


@pytest.mark.parametrize(
    ("axis", "step", "failed"),
    [
        ("fermions.sites=9,11,13", 4.5, []),
        ("fermions.sites=7,9,11,13", 1.5, []),
        ("fermions.sites=7,9,11", 1.5, ["too-few-powers"]),
        ("fermions.sites,time.slices=7:30,9:30,11:30,13:30", 1.5, ["time-step"]),
    ],
)
def test_one_scan_gives_the_continuum_limit_at_one_step_at_the_cutoff(axis, step, failed, tmp_path):
    def series_of(job):
        random, density = np.random.default_rng(job.run.seed), 0.03 + 0.01 / job.geometry.cutoff
        filling = random.normal(density, 5e-5, (2, 100)) * job.theory.volume / job.theory.modes
        return measured(random, (2, 100), job) | {"filling": filling}

    settings = {"run.seed": 1, "fermions.dim": 3, "time.step_at_cutoff": step}
    scan = summarize_scan(write_synthetic_scan(tmp_path, [axis], series_of, settings, UNITARY))[0]
    (fit,) = (e["fit"] for e in scan["continuum_limits"] if e["observable"] == "density")
    assert abs(fit["value"] - 0.03) < 4 * fit["budget"]["noise"] < 1e-3
    assert (fit.get("failed_rules", []), warned(scan, "k_c → ∞")) == (failed, bool(failed))


def test_a_scan_of_the_slices_is_not_extrapolated(tmp_path):
    def series_of(job):
        return measured(np.random.default_rng(job.run.seed), (2, 100), job)

    axes = ["time.slices=6,8,12"]
    directory = write_synthetic_scan(tmp_path, axes, series_of, {"run.seed": 1}, STEP["job"])
    assert summarize_scan(directory)[0]["extrapolations"] == []
