"""Entries of an engine's Σ against their definition in docs/model.md.

Each is summed over the sites of the field as it is written there. Nothing here may come from
`theory/vertex.py`, whose tables, transforms and plane waves are what is being tested.
"""

import math

import numpy as np

from hpcfermi.engines.base import Engine
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.model.job import Job
from hpcfermi.model.potential import form_factor, has_range
from hpcfermi.support.arrays import Array

_ROWS = 12
# In each row: columns at random, and the diagonal with its neighbours, which even a vertex that
# keeps to one wedge couples.
_FAR_COLUMNS = 16
_NEAR_COLUMNS = np.arange(-2, 3)


def vertex_error(engine: Engine) -> float | None:
    """The largest error in a sample of this rank's entries of Y, relative to the largest of them.

    Σ is linear in the field, and a Gaussian slice gives every Fourier component a value.
    """
    if not isinstance(engine, DenseEngine):
        # It holds no entries, so there is nothing to check.
        return None
    theory, own, rng = engine.theory, engine.algebra.rows, np.random.default_rng(0)
    job, antipodes = theory.job, theory.structure.antipodes
    values = rng.standard_normal(job.lattice)
    matrix, found, expected = engine.interaction(values), [], []
    for row in rng.permutation(np.arange(own.start, own.stop))[:_ROWS]:
        far = rng.integers(job.modes, size=_FAR_COLUMNS)
        for column in (*far, *((row + _NEAR_COLUMNS) % job.modes)):
            entry = defined_entry(job, values, row, column)
            if engine.real_basis and antipodes is not None:
                entry = entry.real + defined_entry(job, values, row, antipodes[column]).imag
            found.append(matrix[row - own.start, column])
            expected.append(theory.factor * entry)
    error = np.abs(np.subtract(found, expected)).max(initial=0.0)
    # Without a coupling, or without rows, there is nothing to be relative to.
    return float(error / (np.abs(expected).max(initial=0.0) or 1.0))


def defined_entry(job: Job, values: Array, row: int, column: int) -> complex:
    """Σ_PQ = √(w_P w_Q)·F(K_P − K_Q) for one slice of the field, in the basis of modes."""
    geometry, modes = job.geometry, job.geometry.modes
    if geometry.interaction.separate_wedges:
        assert modes.wedges is not None
        if modes.wedges[row] != modes.wedges[column]:
            return 0j
    terms = [
        _windowed(job, values, own[row] - own[column]) for own in geometry.modes.vertex_momenta
    ]
    return math.sqrt(modes.weights[row] * modes.weights[column]) * sum(terms) / len(terms)


def _windowed(job: Job, values: Array, transfer: Array) -> complex:
    """F(q): the component of the field that the job's window gives a momentum transfer."""
    if job.geometry.interaction.window == "exact":
        return _component(values, transfer)
    transfer = np.round(transfer, 9)
    nearest = np.rint(transfer)
    if job.geometry.interaction.window == "disc" and math.dist(transfer, nearest) >= 0.5 - 1e-9:
        return 0j
    if (
        not job.geometry.interaction.umklapp
        and (np.abs(nearest) > np.array(values.shape) // 2).any()
    ):
        return 0j
    if has_range(job):
        shortest = np.minimum(nearest % values.shape, -nearest % values.shape)
        size = np.array([math.hypot(*shortest @ job.geometry.reciprocal)])
        return math.sqrt(form_factor(job, size)[0]) * _component(values, nearest)
    return _component(values, nearest)


def _component(values: Array, transfer: Array) -> complex:
    """σ̂(q) = (1/N_s) Σ_x σ(x) exp(−2πi Σ_a q_a x_a/N_a), summed one axis at a time."""
    for along, side in reversed(list(zip(transfer, values.shape, strict=True))):
        positions = np.arange(side) - side // 2
        values = values @ np.exp(-2j * np.pi * along * positions / side) / side
    return complex(values)
