"""Entries of an engine's Σ against their definition in docs/methods.md.

Each is summed over the sites of the field as it is written there, by `Basis.defined_entry`.
"""

import numpy as np

from hpcfermi.engines.base import Engine
from hpcfermi.engines.dense.engine import DenseEngine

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
    antipodes = theory.structure.antipodes
    values = rng.standard_normal(theory.lattice)
    matrix, found, expected = engine.interaction(values), [], []
    for row in rng.permutation(np.arange(own.start, own.stop))[:_ROWS]:
        far = rng.integers(theory.modes, size=_FAR_COLUMNS)
        for column in (*far, *((row + _NEAR_COLUMNS) % theory.modes)):
            entry = theory.basis.defined_entry(values, row, column)
            if engine.real_basis and antipodes is not None:
                entry = entry.real + theory.basis.defined_entry(values, row, antipodes[column]).imag
            found.append(matrix[row - own.start, column])
            expected.append(theory.factor * entry)
    error = np.abs(np.subtract(found, expected)).max(initial=0.0)
    # Without a coupling, or without rows, there is nothing to be relative to.
    return float(error / (np.abs(expected).max(initial=0.0) or 1.0))
