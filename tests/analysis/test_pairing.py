"""The study's BCS theory is right, and its onset is where it says."""

import math

import numpy as np
import pytest
import scipy.integrate

from analysis.study import liquid, liquid_plan, pairing
from hpcfermi.planning.loading import load_job
from tests.exact import Fock, ising_values, site_matrices, slice_matrices


def exact_susceptibility(job):
    """By the transfer operator of the sum over all fields."""
    fock, fields, slices = Fock(job), ising_values(job.theory.sites), job.time.slices
    matrices = slice_matrices(job, np.tensordot(fields, site_matrices(job), 1))
    scales = np.prod([np.linalg.det(a) for a, _ in matrices], axis=0)
    step = np.tensordot(scales, fock.field_steps(fields), 1)
    powers = [np.linalg.matrix_power(step, count) for count in range(slices + 1)]
    pair = sum(fock.down[q] @ fock.up[p] for p, q in enumerate(job.theory.basis.opposites))
    values = [np.trace(powers[slices - t] @ pair @ powers[t] @ pair.T) for t in range(slices + 1)]
    return (
        scipy.integrate.trapezoid(values, dx=job.time_step).real
        / np.trace(powers[-1]).real
        / job.theory.volume
    )


def test_the_ladder_misses_the_transfer_operator_at_second_order():
    fermions = {"geometry": "cartesian", "dim": 1, "mass": 0.5, "p_fermi": 1.0, "spacing": 0.7}
    tables = {"fermions": fermions | {"cutoff": 0.5}, "time": {"temperature": 0.3, "slices": 3}}
    jobs = [
        load_job(tables | {"field": {"contact_coupling": g, "sites": 5}}) for g in (-0.04, -0.02)
    ]
    misses = [exact_susceptibility(job) - pairing.ladder(job).pair_susceptibility for job in jobs]
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("cutoff", "temperature"), [(0.2, 0.02), (0.4, 0.05)])
def test_in_a_large_box_the_distance_is_the_logarithm_of_bcs_theory(cutoff, temperature):
    def distance(slices):
        keys = liquid_plan.shell(30, -0.25, cutoff * 30, slices)
        job = liquid.shell_job(
            keys | {"time.temperature": temperature, "fermions.dispersion": "linear"}
        )
        return pairing.distance(-0.25, pairing.ladder(job).pair_susceptibility)

    # With v_F Λ in the place of Debye's energy.
    critical = 2 * math.exp(np.euler_gamma) / math.pi * 2 * cutoff * math.exp(-1 / 0.25)
    limit = 2 * distance(200) - distance(100)
    assert limit == pytest.approx(math.log(temperature / critical), abs=0.02)


def test_runs_that_follow_the_ladder_have_its_onset():
    coupling = pairing.running_coupling(0.2, 1.0)
    records = []
    for point in pairing.plan():
        if point.name.startswith("pairing/0.2-1.0/") and not point.name.endswith("20"):
            job = liquid.shell_job(dict(point.settings))
            records.append(
                {"name": str(job.time.slices), "cutoff": 0.2, "coupling": coupling}
                | {"temperature": job.time.temperature, "slices": job.time.slices}
                | {"pair_susceptibility": [pairing.ladder(job).pair_susceptibility, 0.01]}
            )
    (found, _), theory = pairing.onsets(records)
    assert found == pytest.approx(theory)
    assert pairing.by_ladder(records[0], 11) > pairing.ONSET > pairing.by_ladder(records[0], 12)
    assert 1 / 12 < found < 1 / 11
