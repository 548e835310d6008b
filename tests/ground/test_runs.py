"""Chains at T = 0, against the leading state of the many-body transfer operator."""

import json
import shutil

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.theory.projection import Places
from hpcfermi.theory.trial_state import trial_levels
from tests import support
from tests.hamiltonian.many_body import assert_within_errors, averages, projected
from tests.hamiltonian.wick import System

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
COLD = [case for case in support.reference("hamiltonian") if not case["job"]["time"]["temperature"]]
LATTICES = [case for case in COLD if "lattice" in case["job"]["fermions"]]
RING = {"lattice": "chain", "cells": 6}
GAS = {"dim": 2, "mass": 0.5, "box": 4.0, "sites": 3}


def tables(keys, coupling, particles, projection=None, sweeps=200, **ensemble):
    time = {"temperature": 0, "step": 0.125} | ({"projection": projection} if projection else {})
    return {
        "fermions": keys,
        "time": time,
        "field": {"coupling": coupling},
        "ensemble": {"particles": particles, **ensemble},
        "run": {"seed": 1, "chains": 1, "sweeps": sweeps},
    }


def codes(run):
    return {own["code"]: own for own in run.summary()["findings"]}


def without_noise(tables):
    """What endless chains would give, from the job's own trial state, length and middle."""
    theory = load_job(tables).theory
    system, slices = System(tables["fermions"], theory.on_site_coupling), theory.time.slices
    orbitals = [own.states[:, : own.filled] for own in trial_levels(theory)]
    return projected(system, theory.time_step, orbitals, slices, Places.of(slices).middle)


@pytest.mark.parametrize("case", LATTICES, ids=support.case_name)
def test_the_trial_state_leads_to_the_reference_ground_state(case):
    found = without_noise(case["job"])
    for name, value in case["exact"].items():
        np.testing.assert_allclose(found[name], value, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    "case", [support.large(own) if own in LATTICES else own for own in COLD], ids=support.case_name
)
def test_reference_ground_states(case, tmp_path):
    # Two pairs wander slowly between the sites of an open box.
    sweeps = 1000 if case["name"] == "ground-open" else 300
    job = case["job"] | {"run": {"seed": 1, "sweeps": sweeps}}
    assert_within_errors(hpcfermi.run(job, tmp_path), case["exact"])


HALF_FILLED = RING | {"cells": 4}, 4.0, [2, 2]
HEAVY = RING | {"mass_ratio": 3.0}, -2.0, [1, 1]
TRAPPED = GAS | {"dim": 1, "sites": 5, "trap": 1.5, "mass_ratio": 1.5}, 2.0, [2, 1]


@pytest.mark.parametrize(("keys", "coupling", "particles"), [HALF_FILLED, HEAVY, TRAPPED])
def test_the_default_projection_is_long_enough(keys, coupling, particles):
    found = without_noise(tables(keys, coupling, particles))
    for name, value in averages(keys, coupling, 0, 8, particles).items():
        np.testing.assert_allclose(found[name], value, atol=1e-3, err_msg=name)


@pytest.mark.large
@pytest.mark.parametrize(("keys", "coupling", "particles"), [HALF_FILLED, HEAVY, TRAPPED])
def test_with_the_default_projection(keys, coupling, particles, tmp_path):
    found = hpcfermi.run(tables(keys, coupling, particles, sweeps=300), tmp_path)
    assert_within_errors(found, averages(keys, coupling, 0, 8, particles))


def test_a_matched_gas_has_the_slope_of_its_exact_energy_and_its_contact(tmp_path):
    job = tables(GAS, 0, [1, 1], 6, 1200) | {"field": {"scattering_length": 1.5}}
    run, theory = hpcfermi.run(job, tmp_path), load_job(job).theory
    # One pair at rest, by its relative momentum. A slice is diagonal there, plus a projector.
    levels, match = 2 * theory.one_body[0].bare_levels, theory.interaction.step_match
    half, site = np.exp(-levels / 16), np.full((9, 9), 1 / 9)
    values, vectors = np.linalg.eigh(
        half[:, None] * (np.eye(9) + np.expm1(-match.coupling / 8) * site) * half
    )
    state = vectors[:, -1]
    pairs = np.exp(-match.coupling / 8) * (half @ state) ** 2 / 9 / values[-1]
    exact = {"total_energy": levels @ state**2 + match.pair_energy * pairs}
    exact["contact"] = match.pair_contact * pairs / 9
    for name, value in exact.items():
        found = run.summary()["observables"][name]
        assert abs(found["value"] - value) < 4 * found["error"] < 0.1 * abs(value), name


def test_a_trial_state_of_another_symmetry_is_marked_and_its_cure_works(tmp_path):
    """The attraction moves the one down spin to the other momentum of its shell."""
    keys = RING | {"cells": 4, "antiperiodic_axes": 1}
    run = hpcfermi.run(tables(keys, -3.0, [3, 1], 5, 300), tmp_path / "default")
    assert not run.summary()["observables"]["total_energy"]["reliable"]
    orbitals = json.loads(codes(run)["trial-state"]["cure"].partition("=")[2])
    cured = hpcfermi.run(tables(keys, -3.0, [3, 1], 10, orbitals=orbitals), tmp_path / "cured")
    found = cured.summary()["observables"]["total_energy"]
    exact = averages(keys, -3.0, 0, 8, [3, 1])["total_energy"]
    # The lowest state of the first symmetry lies 0.42 higher.
    assert found["reliable"] and abs(found["value"] - exact) < 4 * found["error"] < 0.3


@pytest.mark.parametrize(
    ("coupling", "particles", "projection"),
    [(4.0, [3, 3], 1), support.large(0.3, [2, 2], 4), support.large(-0.3, [2, 2], 6)],
)
def test_a_short_projection_marks_what_it_spoils(coupling, particles, projection, tmp_path):
    """The weak couplings split an open shell by less than 1/projection."""
    run = hpcfermi.run(tables(RING, coupling, particles, projection, 400), tmp_path)
    found, exact = run.summary()["observables"], averages(RING, coupling, 0, 8, particles)
    pairs, energy = found["double_occupancy"], found["total_energy"]
    assert abs(pairs["value"] - exact["double_occupancy"]) > 5 * pairs["error"]
    assert pairs["failed_rules"] == ["short-projection"]
    whole = np.hypot(energy["error"], energy["systematic"]["projection"])
    assert abs(energy["value"] - exact["total_energy"]) < 3 * whole
    assert float(codes(run)["short-projection"]["cure"].split()[-1]) >= 2 * projection


@pytest.mark.large
def test_noise_alone_does_not_make_a_projection_short(tmp_path):
    """The free levels of this chain suggest a far slower decay than it has."""
    (case,) = (own for own in COLD if own["name"] == "ground-unequal")
    run = hpcfermi.run(case["job"] | {"run": {"seed": 1, "sweeps": 100}}, tmp_path)
    assert "short-projection" not in codes(run)


def test_what_needs_a_temperature_is_left_out_by_name(tmp_path):
    run = hpcfermi.run(tables(GAS, 0.0, [5, 5], sweeps=10), tmp_path, {"run.measure": "all"})
    summary = run.summary()
    for name in ("t_over_t_fermi", "green_function", "superfluid_fraction", "density_response"):
        assert summary["left_out"][name] == "needs a temperature above 0"
    assert "not fixed" in summary["left_out"]["dn_dmu"]
    # Free fermions in the five lowest of nine plane waves, and the exchange that they have.
    assert run.observable("total_energy").value == pytest.approx(8 * (2 * np.pi / 4) ** 2)
    steps, structure = np.array(list(np.ndindex(3, 3))) - 1, run.bins("spin_structure", 2)["mean"]
    filled = {tuple(own % 3) for own in steps if np.abs(own).sum() < 2}
    for k in np.ndindex(3, 3):
        moved = {tuple(np.add(own, k) % 3) for own in filled}
        assert structure[k] == pytest.approx(2 * len(moved - filled) / 16, abs=1e-12)


def test_a_continued_run_is_the_straight_one_with_an_observable_of_its_own(tmp_path):
    own = {"holes": hpcfermi.on_sites(lambda up, down: (up + down).diagonal().real)}
    job = tables(RING | {"open_axes": 1}, -3.0, [2, 1], 2)
    for name, sweeps in (("straight", 12), ("halves", 5), ("halves", 12)):
        run = hpcfermi.run(job, tmp_path / name, {"run.sweeps": sweeps}, observables=own)
    support.assert_same_run(tmp_path / "straight", tmp_path / "halves")
    holes, particles = (run.bins(name, 2)["mean"] for name in ("holes", "site_density"))
    np.testing.assert_allclose(holes + particles, 2)


@pytest.mark.ranks
def test_two_ranks_make_the_chains_of_one(tmp_path):
    job, settings = tables(GAS, -3.0, [2, 2], 2, 8), {"run.chains": 2}
    hpcfermi.run(job, tmp_path / "one", settings)
    path = support.write_job(tmp_path, settings, job)
    support.hpcfermi("run", path, "--output", tmp_path / "two", ranks=2)
    support.assert_same_run(tmp_path / "one", tmp_path / "two", 1e-9)


def scanned_dimer(folder, sweeps):
    job = tables({"lattice": "chain", "cells": 2, "open_axes": 1}, 4.0, [1, 1], 4, sweeps)
    hpcfermi.scan(job, folder, {"time.step": [0.25, 0.2, 0.125]})
    return folder


@pytest.mark.large
def test_a_scan_in_the_step_has_the_exact_limit(tmp_path):
    scan = scanned_dimer(tmp_path, 400)
    limits = support.hpcfermi_json("analyze", scan)["extrapolations"]
    (found,) = (own["fit"] for own in limits if own["observable"] == "total_energy")
    assert abs(found["value"] - (2 - 8**0.5)) < 4 * found["error"] < 0.3


def test_each_command_takes_a_ground_state(tmp_path):
    scan, gas = scanned_dimer(tmp_path / "scan", 20), tables(GAS, -3.0, [1, 1], 4, 40)
    hpcfermi.run(gas, run := tmp_path / "gas", {"run.measure": "structure"})
    support.hpcfermi("report", scan, run, "--output", page := tmp_path / "page.html")
    assert "projection" in page.read_text(encoding="utf-8")
    support.hpcfermi(
        "export", run, "--observable", "spin_structure", "--output", tmp_path / "bins.npz"
    )
    checked = support.hpcfermi_json("check", path := support.write_job(tmp_path, tables=gas))
    assert (checked["physics"]["projection"], checked["audit_route"]) == (4, "projection")
    for command in (("spectrum", run), ("positivity", path)):
        assert "is the ground state" in support.hpcfermi(*command, status=2).stderr


def test_a_scan_in_the_temperature_may_begin_at_zero(tmp_path):
    job = tables(RING | {"cells": 4}, 0.0, [1, 1], sweeps=10)
    rows = hpcfermi.scan(job, tmp_path, {"time.temperature": [0, 0.25, 0.5, 1]})
    energies = [own["value"] for own in rows if own["observable"] == "total_energy"]
    assert energies == sorted(energies) and energies[0] == pytest.approx(-4)
    assert any(own["observable"].startswith("heat_capacity") for own in rows)


def test_a_stored_ground_state_opens_and_goes_on(tmp_path):
    stored = support.ROOT / "tests" / "storage" / "ground3"
    expected = json.loads(stored.with_suffix(".json").read_text())
    found = hpcfermi.load_run(stored).summary()["observables"]
    for name, (value, error) in expected.items():
        assert (found[name]["value"], found[name]["error"]) == pytest.approx((value, error))
    copy = shutil.copytree(stored, tmp_path / "run")
    longer = hpcfermi.run(copy / "resolved.toml", copy, {"run.sweeps": 70}).summary()
    assert (longer["measurements"], longer["audit"]["status"]) == (70, "passed")


def test_the_audit_finds_a_wrong_free_step(tmp_path, monkeypatch):
    from hpcfermi.engines.low_rank import slices

    plain = slices._free_step
    monkeypatch.setattr(slices, "_free_step", lambda h, waves, time: plain(h, waves, 1.01 * time))
    with pytest.raises(hpcfermi.RunError, match="the audit failed"):
        hpcfermi.run(tables(RING, 4.0, [3, 3], 2, 2), tmp_path)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ensemble.particles": None}, "add ensemble.particles"),
        ({"time.temperature": 0.5}, "time.projection: goes with time.temperature = 0"),
        ({"time.temperature": -1}, "time.temperature"),
        ({"time.projection": 0.5}, "at least 8"),
        ({"time.projection": 2.1}, "does not divide time.projection"),
        ({"ensemble.orbitals": [[0, 0], [1, 2]]}, "2 different levels"),
        ({"ensemble.orbitals": [[0, 9], [1, 2]]}, "from 0 to 8"),
        ({"ensemble.orbitals": [0, 1]}, "a list of levels for each spin"),
        ({"ensemble.particles": [10, 1], "time.projection": None}, "more than its 9 modes"),
        ({"run.engine": "petsc"}, "has no ground state"),
        ({"run.update": "slice"}, 'makes only "site"'),
        ({"field.channel": "spin"}, "the ground state needs the real field"),
        ({"field.potential": "gaussian", "field.range": 0.5}, "and a contact"),
        ({"fermions.sites": None, "fermions.cutoff": 0.5}, "the full gas"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(hpcfermi.InputError, match=words):
        load_job(tables(GAS, -3.0, [2, 2], 2), settings)


@pytest.mark.parametrize("scale", [1e-3, 50])
def test_the_default_projection_follows_the_unit_of_energy(scale):
    def length(unit):
        job = tables({"lattice": "square", "cells": 6, "hopping": unit}, 8 * unit, [18, 18])
        return load_job(job, {"time.slices": 400}).time.projection * unit

    assert length(scale) == pytest.approx(length(1), rel=0.1)
