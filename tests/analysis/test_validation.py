import numpy as np
import pytest

from analysis.gas_validation import LINE_CASES, line_limits
from analysis.validation import CASES, compare
from hpcfermi.planning.loading import load_job
from tests.exact import Fock
from tests.support import large


@pytest.mark.parametrize(
    ("name", "sweeps"), [large("ring", 800), ("warm", 1000), large("cold", 250)]
)
def test_other_codes_results(name, sweeps, tmp_path):
    for quantity, ours, sigmas in compare(name, sweeps, tmp_path):
        assert abs(sigmas) < 4, (quantity, ours)
        assert ours.dvalue < 0.06 * abs(ours.value), (quantity, ours)


def test_the_tests_own_diagonalization_gives_the_published_energy():
    tables = {
        "fermions": {"geometry": "cubic", "dim": 1, "sites": 4, "mass": 0.5},
        "time": {"temperature": 0.5, "slices": 2},
        "field": {"coupling": 4},
    }
    levels = np.linalg.eigvalsh(Fock(load_job(tables)).hamiltonian)
    # H holds −U/2 for each of the four particles.
    energy = np.average(levels, weights=np.exp(-2 * levels)) + 8
    assert energy == pytest.approx(CASES["ring"].published["total_energy"][0], abs=1e-8)


@pytest.mark.large
def test_the_one_dimensional_gas_meets_its_exact_solution(tmp_path):
    found, exact = line_limits(1, 1800, tmp_path), LINE_CASES[1]["exact"]
    for name, tolerance in (("density", 0.005), ("dn_dmu", 0.02), ("dm_dh", 0.02)):
        assert found[name]["value"] == pytest.approx(exact[name], rel=tolerance), found[name]
        assert found[name]["error"] < exact[name] * tolerance / 2.5, found[name]
