"""`solve` at T = 0, against closed forms and the Bethe ansatz."""

import math
import tomllib

import numpy as np
import pytest

import hpcfermi
from analysis.bethe import ground_energy
from hpcfermi.closed_forms.scattering import effective_range
from hpcfermi.continuum.gas import stated_gases
from hpcfermi.continuum.ground.lattices import GroundEntry, GroundLadder
from hpcfermi.continuum.ground.levels import level_energy, pairing_gap
from hpcfermi.continuum.ground.limit import GroundLimit
from hpcfermi.continuum.ground.planner import GroundPlanner
from hpcfermi.continuum.ground.readings import GroundReading
from hpcfermi.continuum.ground.results import CONTACT, ENERGY, SIZE
from hpcfermi.continuum.orders import Book, Goal
from tests import support

UNITARY = {"dim": 3, "t_over_t_fermi": 0, "inverse_kfa": 0}
LINE = {"dim": 1, "t_over_t_fermi": 0}


def assert_near(found, exact, accuracy):
    assert found["reliable"] and abs(found["value"] - exact) < 3.5 * found["error"]
    assert found["error"] == pytest.approx(math.hypot(*found["budget"].values()))
    assert found["error"] <= accuracy + 1e-9


def test_the_bethe_ansatz_has_its_limits():
    """The mean field; impenetrable particles; and impenetrable molecules."""
    for inverse in (-0.05, 0.05):
        second_order = 1 - 6 / math.pi * inverse - inverse**2
        assert ground_energy(inverse) == pytest.approx(second_order, abs=2e-4)
    assert ground_energy(-12) == pytest.approx(
        4 / (1 + 2 * math.log(2) / (12 * math.pi)) ** 2, 3e-3
    )
    assert ground_energy(20) + 3 * 20**2 == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize(("dim", "free"), [(1, 0), (2, 0), (3, -math.inf)])
def test_the_free_gas_loses_the_shells_of_its_box(dim, free, tmp_path):
    found = hpcfermi.solve({"dim": dim, "t_over_t_fermi": 0, "inverse_kfa": free}, tmp_path, seed=1)
    assert found["reached"] and found["warnings"] == []
    assert_near(found["observables"]["energy_over_free"], 1, 1e-4)
    assert_near(found["observables"]["mu_over_e_fermi"], 1, 1e-4)


def test_a_line_of_pairs_and_its_figures(tmp_path):
    found = hpcfermi.solve(LINE | {"inverse_kfa": 0.4}, tmp_path / "gas", 0.06, seed=1)
    assert_near(found["observables"]["energy_over_free"], ground_energy(0.4), 0.06)
    assert support.hpcfermi_json("analyze", tmp_path / "gas")["observables"] == found["observables"]
    assert "projection" in support.hpcfermi("analyze", tmp_path / "gas").stdout
    assert "energy_over_free" in support.hpcfermi("analyze", tmp_path / "gas", "--csv").stdout
    support.hpcfermi("report", tmp_path / "gas", "--output", page := tmp_path / "page.html")
    assert "The approach to the continuum" in page.read_text(encoding="utf-8")


@pytest.mark.large
def test_the_second_particle_in_a_trap_adds_the_energy_of_busch_and_others(tmp_path):
    """On a line, √2·Γ(3/4 − E/2)/Γ(1/4 − E/2) = 1/a for the relative motion, with m = ω = 1."""
    relative = 0.1
    inverse = math.sqrt(2) * math.gamma(0.75 - relative / 2) / math.gamma(0.25 - relative / 2)
    # One particle of the majority has k_F = √(2mω).
    gas = LINE | {
        "inverse_kfa": inverse / math.sqrt(2),
        "particles": [[1, 0], [1, 1]],
        "trap": True,
    }
    found = hpcfermi.solve(gas, tmp_path, 0.06, seed=1)
    assert found["of"] == "energy_difference" and found["reached"]
    assert_near(found["observables"]["energy_difference"], relative, 0.06)
    assert_near(found["observables"]["energy_over_omega"], relative + 0.5, 0.06)


def planned(keys, accuracy, read):
    """The last planner, if `read` gives an entry's E/E_FG and the further parts of its reading."""
    (gas,), book = stated_gases({"gas": keys}), Book()
    while True:
        readings = []
        for index, entry in enumerate(book.entries):
            energy, further = read(gas, entry)
            noise = np.random.default_rng(index).normal(0, 0.05, entry.sweeps).mean()
            state = np.eye(SIZE)[ENERGY] * 0.6 * (energy + noise) + np.eye(SIZE)[CONTACT] * 4.8
            plain = {"leftovers": np.zeros(SIZE), "sign": 1.0, "is_mixed": False}
            given = entry, state, np.eye(SIZE) * 0.03**2 / entry.sweeps, entry.sweeps, 0.5, 0.01
            readings.append(GroundReading(*given, **plain | {"orbitals": entry.orbitals} | further))
        planner = GroundPlanner(gas, Goal("energy_over_free", accuracy, True), 1, book, readings)
        if list((following := planner.next_round().book).entries) == list(book.entries):
            return planner
        book = following


def with_range(gas, entry):
    """ξ = 0.37 and ζ = 0.09, as the energy's estimator ∂(τE)/∂τ sees them."""
    lattice, step = entry.lattice, entry.projection / entry.lattice.slices
    ends = [own * effective_range(1.0, lattice.side, own) for own in (0.999 * step, 1.001 * step)]
    shells = level_energy(3, lattice.box, pairing_gap(gas)) / 0.6
    return 0.37 + 0.09 * math.sqrt(2) * (ends[1] - ends[0]) / (0.002 * step) + shells, {}


@pytest.mark.parametrize("reach", [0, 0.3, 0.8])
def test_the_lattices_own_range_gives_the_slope_and_a_true_range(reach):
    limit = planned(UNITARY | {"kf_effective_range": reach}, 0.008, with_range).limit
    fit = limit.fit(limit.direction("energy_over_free"))
    floor = fit.budget.get("range", 0)
    rest = math.sqrt(fit.error**2 - floor**2)
    assert abs(limit.value("energy_over_free", fit) - 0.37 - 0.09 * reach) < 3 * rest < 0.05
    # Forbes, Gandolfi and Gezerlis (2012) found a second order of about −0.055 (k_F r_e)².
    assert floor == pytest.approx(0.055 * reach**2, rel=0.4)
    _, slope, budget = limit.by_products()["range_slope"]
    assert abs(slope - 0.09) < 3 * math.hypot(*budget.values()) < 0.1


def test_a_true_range_binds_a_molecule_more_deeply():
    """The lattice binds it by 1/ma² at any range. A true one adds the share r_e/a to that."""
    keys = UNITARY | {"inverse_kfa": 2.0, "particles": 2, "kf_effective_range": 0.05}
    (gas,), inverse = stated_gases({"gas": keys}), 2 * math.sqrt(2)
    state, readings = np.array([-(inverse**2) / 2, 4 * math.pi * inverse, 1, 0, 0]), []
    ladder = GroundLadder(gas)
    for lattice in ladder.in_box(box := ladder.boxes[0], 5):
        entry = GroundEntry(
            lattice, 0, None, "basic", 1, 0, 100, 0, 1, ladder.projection(box), [None]
        )
        plain = {"leftovers": np.zeros(SIZE), "sign": 1.0, "is_mixed": False, "orbitals": [None]}
        readings.append(GroundReading(entry, state, 1e-10 * np.eye(SIZE), 100, 0.5, 0.01, **plain))
    found = GroundLimit(gas, readings).state
    assert found[ENERGY] / state[ENERGY] == pytest.approx(1 + 0.1, abs=0.005)
    assert found[CONTACT] / state[CONTACT] == pytest.approx(1 + 1.5 * 0.1, abs=0.03)


def test_it_follows_a_better_trial_state_and_shortens_a_projection_that_loses_its_sign():
    better = [[[0, 1], [2]]]

    def read(gas, entry):
        further = {"orbitals": better, "sign": math.exp(-2 * entry.stretch)}
        return 0.5 + (entry.orbitals != better), further

    limit = planned(UNITARY | {"particles": [2, 1]}, 0.1, read).limit
    assert all(own.entry.orbitals == better and own.sign > 0.45 for own in limit.readings)
    assert limit.state[ENERGY] == pytest.approx(0.3, abs=0.1)


def test_it_lengthens_a_projection_that_leaves_too_much():
    def read(gas, entry):
        left = 0.5 * math.exp(-2.5 * entry.stretch)
        return with_range(gas, entry)[0] + left, {"leftovers": np.eye(SIZE)[ENERGY] * 0.6 * left}

    limit = planned(UNITARY, 0.015, read).limit
    fit = limit.fit(limit.direction("energy_over_free"))
    assert limit.ladder.stretch > 1.5
    assert abs(limit.value("energy_over_free", fit) - 0.37) < 2 * fit.error <= 0.03


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"t_over_t_fermi": [0, 0.2]}, "solve it by itself"),
        ({"t_over_t_fermi": 0.2, "particles": 4}, "gas.particles: goes with"),
        ({"t_over_t_fermi": 0.2, "kf_effective_range": 0.1}, "goes with gas.t_over_t_fermi = 0"),
        ({"particles": 3}, "for an odd one"),
        ({"particles": [[2, 2], [2, 2]]}, "two different ones"),
        ({"particles": [0, 0]}, "no empty one"),
        ({"particles": 10**6}, "out of reach"),
        ({"trap": True}, "add gas.particles"),
        ({"trap": 1.0, "particles": 2}, "true or false"),
        ({"kf_effective_range": 3}, "first order"),
        ({"kf_effective_range": "0,8"}, "decimal point"),
        ({"kf_effective_range": 0.1, "dim": 2, "inverse_kfa": 1}, "belongs to dim = 3"),
        ({"kf_effective_range": 0.1, "inverse_kfa": -math.inf}, "a free gas has none"),
        ({"inverse_kfa": 20}, "100 E_F"),
    ],
)
def test_a_bad_ground_state_is_refused_before_any_work(keys, words, tmp_path):
    with pytest.raises(hpcfermi.InputError, match=words):
        hpcfermi.solve(UNITARY | keys, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_result_that_it_lacks_cannot_be_the_goal(tmp_path):
    with pytest.raises(hpcfermi.InputError, match=r"--of.*energy_over_free"):
        hpcfermi.solve(UNITARY, tmp_path / "out", of="entropy_per_particle")


def test_the_example_of_neutron_matter_has_its_numbers():
    path = support.ROOT / "jobs" / "neutron-matter.toml"
    (gas,) = stated_gases(tomllib.loads(path.read_text(encoding="utf-8")))
    assert gas.inverse_length / math.sqrt(2) == pytest.approx(1 / (0.3 * -18.5), rel=2e-3)
    assert gas.ground.effective_range == pytest.approx(0.3 * 2.7)
    assert support.hpcfermi_json("check", path)["points"][0]["t_over_t_fermi"] == 0
