"""SLEPc's Krylov–Schur method on a factored pencil, and the check of what it returns.

A subspace is an array whose rows are this rank's parts of orthonormal vectors.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.engines.petsc.library import in_words, petsc, slepc
from hpcfermi.engines.petsc.trial import OPTIONS_CURE
from hpcfermi.machine.world import world
from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError, RunError

# Symmetries put up to four distinct eigenvalues at one modulus, and the cut may fall among them.
SPARE = 4
RESIDUAL_TOLERANCE = 1e-8
_TOLERANCE = 1e-11
# PETSc's code for it.
_OUT_OF_MEMORY = 55


class NoConvergenceError(RunError):
    """SLEPc has used up its restarts, or the fast search gives up, on every rank of the group."""


@dataclass(frozen=True)
class Goal:
    """The `wanted` eigenvalues nearest `target`, which is measured from the solver's shift."""

    wanted: int
    target: complex = 0.0
    # The Krylov space holds twice the wanted vectors, and this many more.
    room: int = 32
    restarts: int = 300


@dataclass
class _Operator:
    """A function on NumPy arrays, in the form of a PETSc matrix or preconditioner."""

    function: Callable[[Array], Array]

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        result.array[:] = self.function(vector.array_r)

    apply = mult


def _operators(layout: Layout, blocks: int, *functions: Callable[[Array], Array]) -> list[Any]:
    """For each function on vectors of so many blocks, a PETSc matrix that applies it."""
    sizes = layout.sizes(blocks)
    return [petsc().Mat().createPython(sizes, _Operator(f), layout.comm) for f in functions]


def _eigensolver(
    comm: Any, operators: list[Any], solve: Callable[[Array], Array], goal: Goal, krylov: int
) -> Any:
    """Shift-and-invert at zero for the operators M and S, where `solve` applies M⁻¹.

    `krylov` is the size of the Krylov space. PETSc's options override all of this.
    """
    for operator in operators:
        operator.setUp()
    solver = slepc().EPS().create(comm)
    solver.setOperators(*operators)
    solver.setProblemType(slepc().EPS.ProblemType.GNHEP)
    solver.setTarget(goal.target)
    solver.setWhichEigenpairs(slepc().EPS.Which.TARGET_MAGNITUDE)
    solver.setDimensions(goal.wanted, krylov)
    solver.setTolerances(_TOLERANCE, goal.restarts)
    # Among crowded eigenvalues SLEPc's default, to orthogonalize twice only when it seems needed,
    # slowly loses the basis and then reports eigenvalues that do not exist.
    solver.getBV().setOrthogonalization(refine=slepc().BV.OrthogRefineType.ALWAYS)
    transform = solver.getST()
    transform.setType("sinvert")
    # Unless it is set, the shift follows the target.
    transform.setShift(0.0)
    transform.setMatMode(slepc().ST.MatMode.SHELL)
    transform.getKSP().setType("preonly")
    inverse = transform.getKSP().getPC()
    inverse.setType("python")
    inverse.setPythonContext(_Operator(solve))
    solver.setFromOptions()
    return solver


@functools.cache
def require_eigensolver(count: int) -> None:
    """Refuse options with which SLEPc cannot start to seek so many eigenvalues. Collective.

    The solver is set up on unit matrices, and solves nothing.
    """
    comm, wanted = world(), count + SPARE
    operators = _operators(Layout(comm, 4 * wanted + 200), 1, np.copy, np.copy)
    try:
        solver = _eigensolver(comm, operators, np.copy, Goal(wanted), 2 * wanted)
        solver.setUp()
    except (petsc().Error, SystemError) as error:
        problem = in_words(_petsc_error(error))
        raise InputError(f"SLEPc cannot start: {problem}; {OPTIONS_CURE}") from None
    for owned in (solver, *operators):
        owned.destroy()


def no_vectors(factor: ReducedSolver) -> Array:
    """The empty subspace."""
    return np.empty((0, factor.pencil.layout.share * len(factor.pencil.rows)), dtype=complex)


def search(factor: ReducedSolver, goal: Goal, known: Array, start: Array) -> tuple[Array, Array]:
    """One Krylov–Schur solve outside a known invariant subspace. Collective.

    Returns z − shift of at least the wanted eigenvalues, and the vectors that join the subspace.
    """
    pencil, layout = factor.pencil, factor.pencil.layout
    functions = lambda vector: pencil.multiply(vector, factor.shift), pencil.source
    operators = _operators(layout, len(pencil.rows), *functions)
    krylov = min(2 * goal.wanted + goal.room, (pencil.dimension - len(known) - 1) // 2)
    try:
        solver = _eigensolver(layout.comm, operators, factor.solve, goal, krylov)
        given = [operators[0].createVecRight() for _ in range(1 + len(known))]
        for vector, values in zip(given, (start, *known), strict=True):
            vector.array[:] = values
        solver.setInitialSpace(given[:1])
        if len(known):
            solver.setDeflationSpace(given[1:])
        # A solver that is interrupted cannot be destroyed, not even as the process ends.
        solver.incRef()
        solver.solve()
        solver.decRef()
    except (petsc().Error, SystemError) as error:
        cause = _petsc_error(error)
        if cause.ierr == _OUT_OF_MEMORY:
            raise MemoryError from None
        raise RunError(f"SLEPc failed: {in_words(cause)}") from None
    converged, restarts = solver.getConverged(), solver.getIterationNumber()
    space = solver.getInvariantSubspace() if converged >= goal.wanted else []
    offsets = np.array([solver.getEigenvalue(index) for index in range(len(space))])
    vectors = np.array([vector.array_r for vector in space])
    for owned in (solver, *operators, *given, *space):
        owned.destroy()
    if converged < goal.wanted:
        raise NoConvergenceError(
            f"SLEPc did not converge: {converged} of {goal.wanted} eigenvalues after "
            f"{restarts} restarts; raise -eps_max_it or -eps_ncv"
        )
    return offsets, vectors


def _petsc_error(error: Any) -> Any:
    """PETSc's own error behind a failure of SLEPc. What an operator raised is raised again.

    That may be a request to stop. PETSc wraps it in its error, and slepc4py 3.24 wraps either kind
    in a SystemError.
    """
    while isinstance(error, petsc().Error | SystemError) and error.__cause__:
        error = error.__cause__
    if not isinstance(error, petsc().Error):
        raise error from None
    return error


def eigenvalues_on(factor: ReducedSolver, space: Array) -> tuple[Array, float]:
    """z − shift on a subspace, and how far that is from being orthonormal and invariant.

    The residual is relative to the size of the operator on the subspace. Collective.
    """
    layout, images = factor.pencil.layout, np.array([factor.apply(vector) for vector in space])
    projected = layout.total(images @ space.conj().T)
    squares = [np.linalg.norm(part) ** 2 for part in (images - projected @ space, images)]
    outside, total = layout.total(np.array(squares))
    return layout.comm.bcast(1 / scipy.linalg.eigvals(projected)), np.sqrt(outside / total)
