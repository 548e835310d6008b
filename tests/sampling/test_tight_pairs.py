"""Tight pairs move, keep their numbers, and have no reliable value that the chains cannot reach."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.pairs import tight_pair
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling import path_loops
from hpcfermi.sampling.moments import MomentFlips
from tests.exact import all_determinants, ising_values
from tests.few_body import FewBody
from tests.hard_jobs import LOW_RANK, MOLECULES, ONE_MOLECULE, STEP, TWO_MOLECULES, fixed, gas
from tests.sampling.branching import Branching, branches
from tests.sectors import exact_averages
from tests.support import large


class Choosing(Branching):
    def integers(self, low, high=None):
        return self.choice(range(low) if high is None else range(low, high))

    def choice(self, values):
        return values[self.branch([1 / len(values)] * len(values))]


def test_the_exact_sums_are_those_of_another_route():
    job = load_job(gas(1, 5, 0.75, 0.6, 10, 2.0, mu=0.2), {"field.matching": "continuous"})
    found, expected = FewBody(job).averages(), exact_averages(job)
    assert found["double_occupancy"] == pytest.approx(expected["double_occupancy"])
    assert found["dn_dmu"] * job.theory.volume == pytest.approx(
        expected["compressibility"] * job.theory.modes
    )


def test_a_shift_is_reversible(monkeypatch):
    monkeypatch.setattr(path_loops, "draw_path", path_loops.draw_path.__wrapped__.py_func)
    monkeypatch.setattr("tests.sampling.branching.Branching", Choosing)
    job = load_job(gas(1, 4, 1.2, 1.0, 2, 0.6, mu=-2.5))
    moves = MomentFlips(build_engine(job).theory)
    moves._reach = 1
    fields = ising_values(8).reshape(-1, 2, 4)
    places = {field.tobytes(): place for place, field in enumerate(fields)}
    weights, flows = np.abs(all_determinants(job)), np.zeros((256, 256))
    # Shifts keep the number of positive values on each slice.
    for place in np.flatnonzero((fields.sum(axis=2) == [-2, 0]).all(axis=1)):
        for (offer, log_odds), chance in branches(
            lambda rng, p=place: moves.propose_shift(fields[p], rng)
        ):
            other = places[offer.tobytes()]
            flows[place, other] += chance * min(weights[place], weights[other] * np.exp(log_odds))
    assert np.count_nonzero(flows) > 100
    np.testing.assert_allclose(flows, flows.T, rtol=1e-9)


@pytest.mark.parametrize("engine", ["local", large("low-rank")])
def test_two_molecules_change_their_distance(engine, tmp_path):
    keys = STEP | {"run.engine": engine, "run.measure": "structure", "run.sweeps": 300}
    exact = FewBody(load_job(TWO_MOLECULES, keys)).averages()["density_structure"][1]
    found = hpcfermi.run(TWO_MOLECULES, tmp_path, keys).observable("density_structure", 1)
    assert exact == pytest.approx(0.599, abs=1e-3)
    assert abs(found.value - exact) < 4 * found.dvalue < 0.25


def test_one_molecule_has_its_contact_and_no_reliable_condensate(tmp_path):
    found = hpcfermi.run(ONE_MOLECULE, tmp_path, {"run.sweeps": 40}).summary()
    contact, volume = found["observables"]["contact"], load_job(ONE_MOLECULE).theory.volume
    assert contact["reliable"]
    assert (
        abs(contact["value"] - 8 * np.pi / volume) < 4 * contact["error"] + 0.05 * contact["value"]
    )
    assert "tight-pairs" in found["observables"]["condensate_fraction"]["failed_rules"]


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        large(MOLECULES, STEP | {"field.scattering_length": 1.0, "fermions.sites": 9}),
        (fixed(gas(2, 11, 0.5, 0.05, 4.0, 1.0), [3, 2]), LOW_RANK),
    ],
)
def test_tight_pairs_keep_their_numbers(tables, keys, tmp_path):
    keys = keys | {"run.chains": 2, "run.sweeps": 5, "run.audit": False}
    assert tight_pair(load_job(tables, keys).theory)
    summary = hpcfermi.run(tables, tmp_path, keys).summary()
    assert summary["drift"] < 1e-6 and summary["acceptance"] > 0.2


@pytest.mark.parametrize("particles", [[3, 0], [5, 2], [0, 5]])
def test_with_a_spin_empty_or_full_the_double_occupancy_is_exact(particles, tmp_path):
    job = load_job(TWO_MOLECULES, {"ensemble.particles": particles, "field.scattering_length": 3.0})
    summary = hpcfermi.run(job, tmp_path, {"run.sweeps": 40}).summary()
    found = summary["observables"]["double_occupancy"]
    assert found["reliable"] and found["value"] == pytest.approx(np.prod(particles) / 25, abs=1e-9)
    assert not any("never changed" in warning for warning in summary["warnings"])
