"""Exact responses of a job with a few modes and sites, from its many-body transfer matrix."""

import itertools

import numpy as np

import hpcfermi
from hpcfermi.support.arrays import Array


def _sectors(matrix: Array, modes: int) -> list[Array]:
    """What one slice of a species' matrix does to the states of 0, 1, 2 … particles."""
    now, after = matrix[:modes, :modes], matrix[:modes, modes : 2 * modes]
    step, sectors = -np.linalg.solve(after, now), []
    for count in range(modes + 1):
        states = np.array(list(itertools.combinations(range(modes), count)), dtype=int)
        minors = np.linalg.det(step[states[:, None, :, None], states[None, :, None, :]])
        sectors.append(np.linalg.det(after) * minors)
    return sectors


def exact_responses(model: hpcfermi.Model) -> dict[str, float]:
    """`spin_susceptibility` and `compressibility` of an Ising job, at its own time step."""
    (slices, *lattice), modes = model.field_shape, len(model.energies)
    steps = []
    for values in itertools.product((1.0, -1.0), repeat=int(np.prod(lattice))):
        field = np.broadcast_to(np.reshape(values, lattice), model.field_shape)
        steps.append([_sectors(matrix, modes) for matrix in model.matrices(field)])
    weights = np.zeros((modes + 1, modes + 1))
    for particles, holes in np.ndindex(weights.shape):
        transfer = np.mean([np.kron(up[particles], down[holes]) for up, down in steps], axis=0)
        weights[particles, holes] = np.trace(np.linalg.matrix_power(transfer, slices)).real
    weights /= weights.sum()
    # The down species is written as holes.
    ups, downs = np.arange(modes + 1)[:, None], modes - np.arange(modes + 1)
    numbers = {"spin_susceptibility": ups - downs, "compressibility": ups + downs}
    scale = modes * model.job["time"]["temperature"]
    return {
        name: float((weights * (number - (weights * number).sum()) ** 2).sum() / scale)
        for name, number in numbers.items()
    }
