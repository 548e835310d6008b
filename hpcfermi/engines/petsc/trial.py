"""A small trial of the parallel LU, so that a bad option or build shows before any real work."""

from typing import Any

import numpy as np

from hpcfermi.engines.lapack import LapackAlgebra
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.library import in_words, petsc
from hpcfermi.errors import InputError, RunError

# In two blocks, this is more than one of ScaLAPACK's tiles.
_MODES = 75


def lu_problem(comm: Any) -> str | None:
    """What goes wrong with the determinant of a random cyclic matrix, if anything. Collective."""
    blocks = np.random.default_rng(0).standard_normal((2, 2, _MODES, 2 * _MODES)).view(complex)
    try:
        algebra = PetscAlgebra(comm, _MODES)
        found = algebra.cyclic_log_det([(a[algebra.rows], c[algebra.rows]) for a, c in blocks])
    except (InputError, RunError) as error:
        return str(error)
    except petsc().Error as error:
        return f"PETSc fails on a test determinant: {in_words(error)}"
    difference = found - LapackAlgebra(_MODES).cyclic_log_det(list(map(tuple, blocks)))
    if abs(np.exp(difference) - 1) < 1e-9:
        return None
    return f"a test determinant is off from LAPACK's by {difference:.3g} in its logarithm"
