"""The interaction's share of the lattice error. analysis/lattice_error.py has the wide test."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.closed_forms.scattering import inverse_strength
from hpcfermi.closed_forms.virial import Lattice, in_continuum
from hpcfermi.planning.loading import load_job
from tests.few_body import FewBody
from tests.hard_jobs import MOLECULES, STEP, UNITARY, gas
from tests.support import ROOT, large


def lattice_of(job):
    own = job.geometry
    pair = job.theory.on_site_coupling, own.binding, own.interaction.step_match
    return Lattice(own.dim, own.mass, own.side, job.time_step, *pair)


def virial_in_a_box(dim, sites, length, matching):
    job = load_job(gas(dim, sites, 2 * np.pi / sites, 1.0, 8, length, mu=-16.0), matching)
    found, free = (
        FewBody(own, most=1).averages()
        for own in (job, load_job(job, {"field.coupling": 0.0, "field.matching": None}))
    )
    contact = job.theory.interaction.step_match
    contact = contact.pair_contact if contact else (job.theory.on_site_coupling / 2) ** 2
    terms = (
        (found["density"] - free["density"]) / 2,
        found["energy_density"] - free["energy_density"],
        contact * found["double_occupancy"],
    )
    return job, np.array(terms) / np.exp(2 * job["fermions.mu"])


@pytest.mark.parametrize("matching", ["pair", "continuous"])
@pytest.mark.parametrize(("dim", "sites", "length"), [(1, 31, 1.5), (1, 31, -2.0), (2, 11, 1.5)])
def test_the_virial_sums_are_those_of_a_pair_in_a_large_box(dim, sites, length, matching):
    (job, small), (_, large) = (
        virial_in_a_box(dim, own, length, {"field.matching": matching})
        for own in (sites, sites + 4)
    )
    # The edge of the zone leaves a box an error in 1/sites².
    limit = large + (large - small) / ((1 + 4 / sites) ** 2 - 1)
    np.testing.assert_allclose(lattice_of(job).virial(8), limit, rtol=0.005)


@pytest.mark.parametrize(
    ("dim", "length"),
    [(1, -1.0), (1, 2.0), (2, 2.0), (2, 1e-3), (3, "unitary"), (3, 2.0), (3, -1.0)],
)
def test_on_a_fine_lattice_they_are_those_of_beth_and_uhlenbeck(dim, length):
    job = load_job(gas(dim, 11, 2 * np.pi / 11 / 0.07, 1.0, 1.5, length, mu=0.0))
    ideal = in_continuum(dim, 0.5, 1.0, inverse_strength(dim, 0.5, length), job.theory.attractive)
    np.testing.assert_allclose(lattice_of(job).virial(job.time.slices), ideal, rtol=0.008)


def test_the_unitary_gas_has_its_known_coefficient():
    assert in_continuum(3, 0.5, 1.0, 0.0, True).log_z == pytest.approx(2**0.5 / (4 * np.pi) ** 1.5)


@pytest.mark.parametrize(
    ("tables", "keys", "name", "truth"),
    [
        large(UNITARY, {}, "density_over_free", 2.407),
        large(UNITARY, {"field.matching": "continuous"}, "reduced_contact", 2.54),
        (ROOT / "jobs" / "unitary.toml", {"run.sweeps": 400}, "density_over_free", 1.937),
        large(MOLECULES, STEP, "reduced_contact", 7.4),
    ],
)
def test_the_stated_error_holds_the_truth_and_says_something(tables, keys, name, truth, tmp_path):
    keys = {"run.seed": 1, "run.audit": False, "run.rank_tolerance": 0.01} | keys
    found = hpcfermi.run(tables, tmp_path, keys).summary()["observables"][name]
    whole, off = np.hypot(found["error"], found["systematic_error"]), abs(found["value"] - truth)
    assert off < 2 * whole
    assert 0.015 * truth < found["systematic"]["lattice"] < max(3 * off, 0.1 * truth)
