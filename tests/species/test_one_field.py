"""Unequal spins, antiperiodic axes and fixed numbers on one field, against traces in Fock space."""

import functools
import itertools

import numpy as np
import pytest

from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.fixed_numbers import FixedNumberEngine
from hpcfermi.engines.low_rank import correlators
from hpcfermi.fields.fixed_numbers import Circle
from hpcfermi.machine.world import world
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.theory.box import reflected
from tests.engines.test_low_rank import BARE, CASES, DENSE, PLANE, TIGHT
from tests.exact import Fock
from tests.sampling.branching import branches
from tests.support import case_name, expected_determinants, reference, reference_field

RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 4, "mass": 0.5, "mu": 1.4},
    "time": {"temperature": 0.8, "slices": 3},
    "field": {"coupling": -3.0},
    "run": {"measure": "all", "rank_tolerance": 1e-9},
}
GAS = {"fermions.geometry": "cartesian", "fermions.p_fermi": 1.0, "fermions.spacing": 0.7}
SHELL = GAS | {"fermions.sites": None, "fermions.cutoff": 0.5, "field.contact_coupling": 3.0}
TWISTED, FIXED = {"fermions.antiperiodic_axes": 1}, {"ensemble.particles": [2, 1]}
SMALL = {
    "zeeman": {"fermions.zeeman": 0.4},
    "zeeman, half filled": {"fermions.zeeman": 0.4, "fermions.mu": 2.0, "field.coupling": 3.0},
    "antiperiodic": TWISTED | GAS | {"fermions.sites": 3},
    "fixed": FIXED | TWISTED,
    "fixed pairs": GAS | {"ensemble.particles": 2, "fermions.sites": 3, "time.slices": 4},
    "fixed, half filled": {"ensemble.particles": 4, "fermions.mu": 2.0, "field.coupling": 3.0},
    "fixed, one spin": {"ensemble.particles": [0, 3], "fermions.sites": 3},
    "fixed shell": SHELL | {"ensemble.particles": [3, 2], "field.channel": "charge"},
    "antiperiodic range": SHELL | TWISTED | {"field.potential": "yukawa", "field.range": 0.9},
}
PAIRS = [
    (name, engine)
    for name, engine in itertools.product(SMALL, ("local", "petsc", "low-rank"))
    if (engine != "low-rank" or "fermions.cutoff" not in SMALL[name])
    and (engine != "petsc" or "fixed" not in name or name == "fixed pairs")
]


def engine_of(job):
    build = functools.partial(build_engine, comm=world())
    return FixedNumberEngine(job, build) if job.theory.particles else build(job)


def measured(job, field, origins=1):
    measurer = Measurer(engine := engine_of(job))
    return measurer.equal_time(field, engine.evaluate(field), origins) | measurer.time_displaced(
        field
    )


def over_all_draws(job, field, monkeypatch):
    """The mean of the estimates over the terms that fixed numbers draw."""
    if not job.theory.particles:
        return measured(job, field)
    circles, total = engine_of(job).evaluate(field).circles, {}
    for draws in itertools.product(*map(all_draws, (circles[0], circles[-1]))):
        chance, each = draws[0][1] * draws[1][1], itertools.cycle(own for own, _ in draws)
        monkeypatch.setattr(Circle, "draw", lambda *_, each=each: next(each))
        total = {n: total.get(n, 0) + chance * v for n, v in measured(job, field).items()}
    return total


def all_draws(circle):
    return list(branches(circle.draw))


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(case, engine, id=f"{case_name(case)}-{engine}")
        for case in reference("species-determinants")
        for engine in ("local", "petsc", "low-rank")
        if engine != "low-rank"
        or not {"cutoff", "channel"} & {*case["job"]["fermions"], *case["job"]["field"]}
    ],
)
def test_the_reference_determinants(case, engine):
    job = load_job(case["job"], {"run.engine": engine, "run.rank_tolerance": 1e-10})
    assert [list(job.theory.field_shape), job.theory.dimension] == [
        case["field_shape"],
        case["dimension"],
    ]
    found = build_engine(job, world()).checked_determinants(reference_field(job.theory.field_shape))
    assert found.distance(expected_determinants(case)) < 1e-8


@pytest.mark.parametrize(("name", "engine"), PAIRS)
def test_every_series_is_a_trace_in_fock_space(name, engine, monkeypatch):
    job = load_job(RING, SMALL[name] | {"run.engine": engine})
    field, fock = reference_field(job.theory.field_shape), Fock(job)
    found, steps = over_all_draws(job, field, monkeypatch), fock.field_steps(field)
    exact, orbits = (
        fock.observables(steps, both_ways=engine != "low-rank") | fock.structure(steps),
        job.theory.structure.mode_orbits,
    )
    names = {"filling", "kinetic_energy", "energy", "momentum_distribution", "pair_distribution"}
    names |= {f"{kind}_structure" for kind in ("density", "spin", "pair")}
    # The low-rank engine takes the second half of time from another origin.
    half = job.time.slices // 2 + 1 if engine == "low-rank" else None
    names |= set() if half else {"pair_susceptibility"}
    # With a range, the densities of `Fock` are smeared.
    names |= set() if half or "range" in name else {"density_correlation", "spin_correlation"}
    greens = {"green_function", "green_function_up", "green_function_down"} & exact.keys()
    currents = {"current_correlator", "spin_current_correlator"}
    for key in names | greens | currents | {"magnetization"} & exact.keys():
        value, expected = found[key], exact[key]
        if key in (*greens, "momentum_distribution"):
            expected = orbit_mean(expected, orbits)
        elif key in names and expected.ndim:
            expected = (expected + reflected(expected)) / 2
        if key not in names and expected.ndim:
            value, expected = value[:half], expected[:half]
        np.testing.assert_allclose(value, expected, atol=1e-8, err_msg=key)


@pytest.mark.parametrize("name", [name for name in SMALL if "fixed" in name])
def test_the_weight_at_fixed_numbers_is_a_coefficient_of_the_determinant(name):
    job = load_job(RING, SMALL[name])
    field, fock = reference_field(job.theory.field_shape), Fock(job)
    state = functools.reduce(lambda a, b: b @ a, fock.field_steps(field))
    whole = build_engine(job).evaluate(field).determinants.log_product
    found = engine_of(job).evaluate(field).determinants.log_product
    assert np.exp(found - whole) == pytest.approx(np.trace(fock.sector @ state) / np.trace(state))


LARGE = {
    "attraction": {},
    "zeeman": {"fermions.zeeman": 0.3, "fermions.antiperiodic_axes": 2, "run.wave_vectors": "axis"},
    "repulsion": BARE | TWISTED | {"fermions.sites": 10, "time.slices": 15},
    "fixed": {"ensemble.particles": [5, 4], "fermions.sites": 9},
    "unitary": CASES["unitary"] | TWISTED | {"ensemble.particles": 6, "time.slices": 6},
    "long line": CASES["long line"] | TWISTED | {"time.slices": 8},
}
QUICK = {"run.measure": "all", "time.slices": 12, "time.temperature": 0.25}


@pytest.mark.parametrize("name", LARGE)
def test_low_rank_gives_the_correlators_of_the_dense_engine(name, monkeypatch):
    """Over all origins of time the two halves of time are alike, so only the sums can be equal."""
    monkeypatch.setattr(correlators, "SHARED_SOURCES", 1000)
    settings, found = QUICK | LARGE[name] | {"time.slices": 5}, []
    settings |= {"time.temperature": 0.6, "fermions.spacing": 0.1 if "line" in name else 1.2}
    field = start_chain(job := load_job(PLANE, settings | TIGHT), 0).field
    for own in (job, load_job(job, DENSE)):
        each = [measured(own, np.roll(field, t, axis=0)) for t in range(len(field))]
        found.append({key: np.mean([one[key] for one in each], axis=0) for key in each[0]})
    assert found[0].keys() == found[1].keys()
    # Fixed numbers draw from circles of different sizes.
    exact = ("green_function", "pair_susceptibility", "pair_structure", "pair_distribution")
    for key in exact if job.theory.particles else [key for key in found[0] if "profile" not in key]:
        np.testing.assert_allclose(found[0][key], found[1][key], atol=2e-6, err_msg=key)
    assert engine_of(job).theory.modes > build_engine(job).rank


@pytest.mark.parametrize("engine", ["local", "low-rank"])
def test_fixed_numbers_are_measured_at_several_origins_of_a_cold_field(engine):
    keys = {"fermions.sites": 7, "time.temperature": 0.05, "time.slices": 60, "run.engine": engine}
    field = start_chain(job := load_job(PLANE, keys | TIGHT | {"ensemble.particles": 6}), 0).field
    found = measured(job, field, 10)
    each = [measured(load_job(job, DENSE), np.roll(field, -t, axis=0)) for t in range(0, 60, 6)]
    for name in ("kinetic_energy", "double_occupancy", "pairs_at_rest"):
        assert found[name] == pytest.approx(np.mean([own[name] for own in each]), rel=1e-5)
