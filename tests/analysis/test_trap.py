"""The pair of analysis/trap.py, against its transfer operator and its continuum limit."""

import math

import numpy as np
import pytest

from analysis.trap import JOB, added_to_b2, b2_in_the_continuum
from hpcfermi.planning.loading import load_job


def test_the_sum_over_meetings_is_the_trace_of_a_pairs_transfer_operator():
    job = load_job(JOB, {"fermions.sites": 3, "fermions.box": 3.0, "time.slices": 4})
    theory, step = job.theory, job.time_step
    levels, states = np.linalg.eigh(theory.one_body[0].between_sites.toarray())
    one = (states * np.exp(-step * levels)) @ states.T
    factors = np.exp(-step * theory.on_site_coupling * np.eye(theory.sites)).reshape(-1, 1)
    single = np.trace(np.linalg.matrix_power(one, 4))
    pair = np.trace(np.linalg.matrix_power(factors * np.kron(one, one), 4))
    assert added_to_b2(job) == pytest.approx((pair - single**2) / (2 * single))


@pytest.mark.large
def test_the_second_virial_coefficient_tends_to_the_exact_one():
    coarse, *_, limit = b2_in_the_continuum(0.5, 6.0, [13, 17, 21]) * 4 * math.cosh(1)
    assert abs(coarse - 1) > 0.05 and limit == pytest.approx(1, abs=0.005)
