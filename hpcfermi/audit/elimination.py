"""The determinant of the whole matrix by unitary elimination of one time slice after another.

It forms no transfer matrix and no inverse, and uses no symmetry, so it shares none of a chain's
shortcuts. Unitary steps amplify no error at any temperature. The work is slices·n³.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# LAPACK's workspace, in columns.
_PANEL = 128


def eliminated_determinants(theory: Theory, field: Array) -> Determinants:
    """Both determinants of a field, on this rank alone."""
    engine = DenseEngine(theory, LapackAlgebra(theory.modes), real_basis=False)
    up, second = (
        _log_det(engine.block_row(y, species) for y in engine.interactions(field))
        for species in (0, 1)
    )
    return Determinants(wrapped(up), wrapped(second.conjugate()))


def _log_det(rows: Iterator[tuple[Array, Array]]) -> complex:
    """log det of the matrix whose block row t is A_t ψ_{t+1} + C_t ψ_t, with ψ antiperiodic.

    The rows before t have been reduced to one, X ψ_t + Z ψ_0. With [X; C_t] = Q·[R; 0], Q† takes
    ψ_t out of the lower half of that row and row t. The upper half gives the factor det Q det R.
    """
    latest, first = next(rows)
    size, log_det = len(first), 0j
    for after, now in rows:
        factors, taus, *_ = lapack.zgeqrf(np.vstack([latest, now]), lwork=_PANEL * size)
        # Q is a product of reflectors 1 − τvv†, each of determinant −τ/τ* unless τ = 0.
        log_det += np.log(factors.diagonal()).sum() + 2j * np.angle(1j * taus[taus != 0]).sum()
        # The columns of ψ_t have moved before those of ψ_0.
        log_det = wrapped(log_det + 1j * math.pi * (size % 2))
        lower = np.eye(2 * size, size, -size, complex, order="F")
        lower = lapack.zunmqr("L", "N", factors, taus, lower, _PANEL * size, overwrite_c=True)[0]
        np.conjugate(lower, out=lower)
        latest, first = lower[size:].T @ after, lower[:size].T @ first
    sign, log_abs = np.linalg.slogdet(first - latest)
    return log_det + complex(log_abs, np.angle(sign))
