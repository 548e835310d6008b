"""Where in a slice the double occupancy is measured matters at order τ², and not in the limit."""

import numpy as np
import pytest

from tests.exact import Fock
from tests.rings import ring
from tests.transfer import hubbard

# Those of the comparison with QUEST.
COUPLING, MU, BETA = 8.0, -2.5, 2


def test_both_places_tend_to_exact_diagonalization():
    # The Hamiltonian from the program's own modes and vertex, not that of the transfer operators.
    fock = Fock(ring(BETA, COUPLING, MU))
    levels, states = np.linalg.eigh(fock.hamiltonian)
    pairs = (fock.unit + fock.density[0] - fock.spin[0] @ fock.spin[0]) / 2
    diagonal = np.diag(states.conj().T @ pairs @ states).real
    truth = np.average(diagonal, weights=np.exp(-BETA * (levels - levels[0])))
    lattice, slices = hubbard(4, COUPLING, MU), (20, 40, 80, 160)
    for next_to_interaction, side in ((False, 1), (True, -1)):
        values = np.array(
            [lattice.averages(BETA, n, next_to_interaction)["double_occupancy"] for n in slices]
        )
        limit = (4 * values[-1] - values[-2]) / 3
        print(f"{values.round(6)} → {limit:.7f}, exact {truth:.7f}")
        errors = side * (values - truth)
        assert errors[1] > 0.01 * truth
        np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.02)
        assert limit == pytest.approx(truth, rel=1e-5)
