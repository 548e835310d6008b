"""The leading power of τ that the extrapolation assumes, against exact transfer matrices."""

import itertools
import math

import numpy as np
import pytest

from hpcfermi import Model
from hpcfermi.planning.loading import load_job

CUBIC = {"geometry": "cubic", "dim": 1, "sites": 3, "mu": 0.7}
SHELL = {"dim": 1, "p_fermi": 1.3, "spacing": 1.0, "n_radial": 0}


def fock_operator(matrix):
    """The operator on all particle numbers: its entries are the minors of the matrix."""
    size, blocks = len(matrix), [np.ones((1, 1))]
    for count in range(1, size + 1):
        sets = np.array(list(itertools.combinations(range(size), count)))
        blocks.append(np.linalg.det(matrix[sets[:, None, :, None], sets[None, :, None, :]]))
    return blocks


def squared_spin(tables, slices):
    """⟨(N↑ − N↓)²⟩ at T = 1. The sum over all fields is a power of one transfer matrix."""
    model = Model(tables, {"time.slices": 2, "time.temperature": slices / 2})
    size, lattice = len(model.energies), model.field_shape[1:]
    transfer = {}
    for values in itertools.product([-1.0, 1.0], repeat=math.prod(lattice)):
        field = np.broadcast_to(np.reshape(values, lattice), model.field_shape)
        species = []
        for matrix in model.matrices(field):
            now, following = matrix[:size, :size], matrix[:size, size:]
            step = -np.linalg.solve(following, now)
            species.append([np.linalg.det(following) * block for block in fock_operator(step)])
        for up, holes in np.ndindex(size + 1, size + 1):
            block = np.kron(species[0][up], species[1][holes]) / 2 ** len(values)
            transfer[up, holes] = transfer.get((up, holes), 0) + block
    traces = [np.trace(np.linalg.matrix_power(block, slices)) for block in transfer.values()]
    return np.average([(sum(sector) - size) ** 2 for sector in transfer], weights=np.real(traces))


@pytest.mark.parametrize(
    ("fermions", "field", "scheme"),
    [
        (CUBIC, {}, "split"),
        (CUBIC, {"channel": "charge"}, "split"),
        (CUBIC, {}, "forward"),
        (SHELL, {"window": "exact"}, "split"),
        (SHELL, {"window": "nearest", "sites": 5}, "split"),
    ],
)
def test_leading_power(fermions, field, scheme):
    time = {"temperature": 1.0, "slices": 2, "scheme": scheme}

    tables = {"fermions": fermions, "time": time, "field": field | {"coupling": 2.0}}
    coarse, middle, fine = (squared_spin(tables, slices) for slices in (128, 256, 512))
    power = math.log2((coarse - middle) / (middle - fine))
    assert power == pytest.approx(load_job(tables).theory.time_step_order, abs=0.1)
