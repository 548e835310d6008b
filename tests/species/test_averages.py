"""Chains with unequal spins, antiperiodic axes or fixed numbers, against exact averages."""

import itertools

import numpy as np
import pytest
import scipy.linalg

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.machine.world import world
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from tests.exact import Fock
from tests.support import assert_same_run, reference, reference_field, write_job
from tests.support import hpcfermi as command

CASES = {
    case["name"]: case
    for kind in ("step", "potential", "species")
    for case in reference(f"{kind}-averages")
}
RUN = {"run.seed": 1, "run.chains": 2, "run.thermalize": 30, "run.audit": False}
# Every case on one engine. The other pairs are large.
QUICK = {"zeeman-attractive": "low-rank", "antiperiodic-odd": "low-rank", "fixed-pairs": "low-rank"}


@pytest.mark.parametrize(
    ("name", "engine", "sweeps"),
    [
        pytest.param(name, engine, sweeps, marks=[pytest.mark.large] * (sweeps > 1000))
        for name, engine in itertools.product(CASES, ("local", "low-rank", "petsc"))
        if engine != "low-rank" or "sites" in CASES[name]["job"]["fermions"]
        for sweeps in (120, 1500)
        if sweeps > 1000 or engine == QUICK.get(name, "local")
    ],
)
@pytest.mark.filterwarnings("ignore:.*not reliable")
def test_the_reference_averages(name, engine, sweeps, tmp_path):
    """A product of two Green functions can have a heavy tail, for which a short run is marked."""
    settings = RUN | {"run.engine": engine, "run.sweeps": sweeps, "run.measure": "structure"}
    run = hpcfermi.run(CASES[name]["job"], tmp_path, settings)
    phase = run.observable("average_phase").value
    for key, exact in CASES[name]["exact"].items():
        found = np.ravel(run.observable(key))
        values, errors = np.transpose([(own.value, own.dvalue) for own in found])
        np.testing.assert_array_less(np.abs(values - exact), 4 * errors + 1e-9, err_msg=key)
        assert errors.max() < 2 / (phase * sweeps**0.5), key


@pytest.mark.large
def test_the_cold_ring_of_fixed_numbers_is_reliable(tmp_path):
    """`observable` warns of a value that is not, and a warning fails a test."""
    settings = RUN | {"run.sweeps": 2000, "run.measure": "structure"}
    run = hpcfermi.run(CASES["fixed-cold-ring"]["job"], tmp_path, settings)
    assert all(np.size(run.observable(key)) for key in CASES["fixed-cold-ring"]["exact"])
    assert run.summary()["warnings"] == run.summary()["cautions"]


def bond_currents(side, twists=(0, 0)):
    """One particle's hopping on a square, and its current along x at the least k_x and k_y."""
    unit, waves = np.eye(side), np.diag(np.exp(2j * np.pi * np.arange(side) / side))
    x, y = (np.roll(unit, 1, axis=0) * np.append(np.ones(side - 1), 1 - 2 * t) for t in twists)
    hopping = -np.kron(x + x.T, unit) - np.kron(unit, y + y.T)
    along, across = np.kron(x @ waves - waves @ x.T, unit), np.kron(x - x.T, waves)
    return hopping, along, across


def stiffness(steps, currents, time_step, state):
    """m(Λ_L − Λ_T)·V from many-body transfer matrices, with m = ½."""
    early = list(itertools.accumulate(steps, lambda a, b: b @ a, initial=state))
    late = list(itertools.accumulate(steps[::-1], np.matmul, initial=state))[::-1]
    along, across = (
        np.array([((u @ j).T * (v @ j.conj().T)).sum() for u, v in zip(late, early, strict=True)])
        for j in currents
    )
    both = (along - across) / np.trace(early[-1])
    return (both[1:] + both[:-1]).sum() * time_step / 4


SQUARE = {
    "fermions": {"geometry": "cubic", "sites": 3, "mass": 0.5, "mu": 3.0},
    "time": {"temperature": 0.8, "slices": 4},
    "field": {"coupling": -4.0},
    "run": {"measure": "all"},
}


@pytest.mark.parametrize("axes", [0, 1, 2])
def test_the_superfluid_density_of_one_field_is_a_trace_in_fock_space(axes):
    job = load_job(SQUARE, {"fermions.sites": 2, "fermions.antiperiodic_axes": axes})
    fock, field = Fock(job), reference_field(job.theory.field_shape)
    sites = np.array(list(np.ndindex(2, 2)))
    waves = np.exp(-1j * np.pi * fock.modes.momenta @ sites.T) / 2
    _, *currents = bond_currents(2, (axes > 0, axes > 1))
    currents = [fock.both(waves @ current @ waves.conj().T) for current in currents]
    exact = stiffness(fock.field_steps(field), currents, job.time_step, fock.unit) / 4
    found = Measurer(build_engine(job)).time_displaced(field)["superfluid_density"]
    assert found == pytest.approx(exact, rel=1e-9) and abs(exact) > 0.01


@pytest.mark.parametrize("engine", ["local", pytest.param("low-rank", marks=pytest.mark.large)])
def test_the_superfluid_density_of_one_pair_is_that_of_exact_diagonalization(engine, tmp_path):
    keys = {"ensemble.particles": 2, "run.sweeps": 120, "run.engine": engine}
    job, unit = load_job(SQUARE, RUN | keys), np.eye(9)
    hopping, *currents = (np.kron(own, unit) + np.kron(unit, own) for own in bond_currents(3))
    half = scipy.linalg.expm(-job.time_step * hopping / 2)
    step = half * np.exp(4 * job.time_step * unit.ravel()) @ half
    exact = stiffness([step] * 4, currents, job.time_step, np.eye(81)) / 9
    found = hpcfermi.run(job, tmp_path).observable("superfluid_density")
    assert abs(found.value - exact) < 4 * found.dvalue < exact / 3


@pytest.mark.parametrize(("engine", "sites"), [("local", 8), ("petsc", 7), ("low-rank", 9)])
def test_the_superfluid_density_of_a_free_gas_has_its_closed_form(engine, sites):
    """Each pair of modes a step apart adds f(1 − f')·v² times a geometric series over time."""
    keys = {"fermions.geometry": "cartesian", "fermions.p_fermi": 1.0, "fermions.spacing": 1.0}
    keys |= {"fermions.sites": sites, "fermions.mu": 1.2, "fermions.antiperiodic_axes": 1}
    keys |= {"field.coupling": 0.0, "time.temperature": 0.4, "time.slices": 10}
    job = load_job(SQUARE, keys | {"run.engine": engine})
    momenta, responses = np.mgrid[-5.5:6, -5:6].reshape(2, -1), []
    for step in np.eye(2)[:, :, None]:
        first, second = ((p**2).sum(axis=0) - 1.2 for p in (momenta, momenta + step))
        gap = np.where(first == second, 1e-7, second - first) * job.time_step
        series = -np.expm1(-10 * gap) * job.time_step / (2 * np.tanh(gap / 2))
        weights = series / (1 + np.exp(first / 0.4)) / (1 + np.exp(-second / 0.4))
        responses.append(2 * weights @ (2 * momenta[0] + step[0]) ** 2 / job.theory.volume)
    engine = build_engine(job, world())
    found = Measurer(engine).time_displaced(np.ones(job.theory.field_shape))["superfluid_density"]
    assert found == pytest.approx((responses[0] - responses[1]) / 2, rel=2e-3)


FIXED = CASES["fixed-unequal"]["job"]


@pytest.mark.parametrize("engine", ["local", "low-rank"])
def test_fixed_numbers_continue_exactly_and_pass_their_audit(engine, tmp_path):
    settings = RUN | {"run.engine": engine, "run.thermalize": 6, "run.measure": "all"}
    whole = hpcfermi.run(FIXED, tmp_path / "whole", settings | {"run.sweeps": 6, "run.audit": True})
    for sweeps in (0, 3, 6):
        hpcfermi.run(FIXED, tmp_path / "parts", settings | {"run.sweeps": sweeps})
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert whole.summary()["audit"]["status"] == "passed"


def test_only_the_energies_of_fixed_numbers_depend_on_mu(tmp_path):
    keys = RUN | {"run.sweeps": 60, "fermions.zeeman": 0.0}
    runs = [
        hpcfermi.run(FIXED, tmp_path / f"{mu}", keys | {"fermions.mu": mu}) for mu in (0.4, 9.4)
    ]
    low, high = ({n: o["value"] for n, o in run.summary()["observables"].items()} for run in runs)
    assert low["kinetic_energy"] - high["kinetic_energy"] == pytest.approx(9 * 3 / 5, abs=0.1)
    assert low["energy_density"] == pytest.approx(high["energy_density"], abs=0.06)


@pytest.mark.ranks
@pytest.mark.parametrize("layout", ["run.engine=petsc", "run.engine=local"])
def test_ranks_that_share_a_chain_give_the_run_of_one(layout, tmp_path):
    keys = {
        "run.chains": 1,
        "run.thermalize": 1,
        "run.sweeps": 1,
        "time.slices": 2,
        "run.update": "slice",
    }
    keys |= {"run.measure": "all", "fermions.antiperiodic_axes": 1, "ensemble.particles": [3, 2]}
    path = write_job(tmp_path, RUN | keys, SQUARE)
    hpcfermi.run(path, tmp_path / "one")
    shared = ("--set", layout, "--set", "run.ranks_per_chain=2")
    command("run", path, "--output", tmp_path / "two", *shared, ranks=2)
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-8)
