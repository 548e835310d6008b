"""Trying PETSc and SLEPc with the user's options, before a launch spends any time.

Each trial is collective over all ranks, and is made once in a process.
"""

import functools

from hpcfermi.engines.petsc.eigensolver import eigensolver_problem
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.engines.petsc.library import grid, solver
from hpcfermi.engines.petsc.trial import lu_problem
from hpcfermi.errors import InputError
from hpcfermi.runtime.layout_trial import layout_problem
from hpcfermi.runtime.world import group_of, world

_CURE = "check the options that go to PETSc, and run `hpcfermi doctor`"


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
        raise InputError(f"{problem}; {_CURE}")


@functools.cache
def require_eigensolver(count: int) -> None:
    """Refuse options with which SLEPc cannot start to seek so many eigenvalues."""
    if problem := eigensolver_problem(world(), count):
        raise InputError(f"SLEPc cannot start: {problem}; {_CURE}")
