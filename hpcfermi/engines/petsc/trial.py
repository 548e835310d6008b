"""Small trials of PETSc with the user's options, so that a bad one shows before any real work.

A fault may show only on some shapes of the grid of ranks, and only once every rank holds a tile.
Each `require_…` is collective over all ranks, and is made once in a process.
"""

import functools
from typing import Any

import numpy as np

from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.engine import petsc_engine
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.engines.petsc.library import TILE_SIDE, grid, in_words, option_in_force, petsc, solver
from hpcfermi.fields.setup import GivenSetup
from hpcfermi.job.schema import RunKeys
from hpcfermi.machine.resources import threads_at_most
from hpcfermi.machine.world import group_of, world
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.theory.box import Box
from hpcfermi.theory.hopping import Bond, hopping
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.theory import Theory, Time

# In two blocks, this is more than one of ScaLAPACK's tiles.
_MODES = 75
# A grid whose tiles add up to more modes than this is tried with smaller tiles.
_WIDEST = 256
_TOLERANCE = 1e-8
OPTIONS_CURE = "check the options that go to PETSc, and run `hpcfermi doctor`"


@functools.cache
def require_lu(ranks: int) -> Grid:
    """Refuse options with which groups of so many ranks get no determinant; return their grid."""
    solver()
    checked = grid(ranks)
    _refuse(lu_problem(group_of(ranks)))
    return checked


@functools.cache
def require_layout(ranks: int, teams: int = 1) -> None:
    """Refuse so many teams of so many ranks, unless they get a small job's determinants right."""
    if ranks > 1:
        _refuse(layout_problem(group_of(ranks * teams), ranks))


def _refuse(problem: str | None) -> None:
    """Raise on every rank if any has a problem."""
    if problem := next(filter(None, world().allgather(problem)), None):
        raise InputError(f"{problem}; {OPTIONS_CURE}")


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


def layout_problem(comm: Any, ranks_per_matrix: int) -> str | None:
    """What goes wrong if the ranks share a chain in teams of this size, if anything. Collective."""
    try:
        chosen = grid(ranks_per_matrix)
        side = max(chosen.shape())
        tile = max(min(chosen.tile, _WIDEST // side), 1)
        # Every row and column of the grid gets a tile, and the first some more.
        theory = _trial_theory(tile * side + 3)
        field = np.random.default_rng(0).choice([-1.0, 1.0], theory.field_shape)
        run = RunKeys(engine="petsc", ranks_per_chain=comm.size, ranks_per_matrix=ranks_per_matrix)
        with threads_at_most(1), option_in_force(TILE_SIDE, tile):
            serial = DenseEngine(theory, LapackAlgebra(theory.modes), real_basis=True)
            expected = serial.evaluate(field).determinants
            engine = petsc_engine(GivenSetup(theory, run), comm)
            difference = engine.evaluate(field).determinants.distance(expected)
    except (InputError, RunError, np.linalg.LinAlgError) as error:
        return str(error)
    except petsc().Error as error:
        return f"PETSc fails on a test job: {in_words(error)}"
    if difference <= _TOLERANCE:
        return None
    return (
        f"with {ranks_per_matrix} rank(s) to a matrix, the log det of a test job is off from one "
        f"rank's by {difference:.3g}"
    )


def _trial_theory(sites: int) -> Theory:
    """A ring off half filling, so with two species, and so cold that its slices form two blocks."""
    box = Box((sites,), np.eye(1), np.zeros((1, 1)), sites)
    band = hopping(basis := PlaneWaves(box, box.steps), [Bond(0, 0, (1,), 1.0)]).shifted(1.0, 0.0)
    return Theory(basis, (band, band), Interaction(1.0, 1.0, 1.0), Time(0.25, 4), box.cells)
