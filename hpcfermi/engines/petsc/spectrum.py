"""The eigenvalues z of M ψ = z S ψ nearest zero, by SLEPc, and all of them by LAPACK."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import BlockRows, add_diagonal, cyclic_matrix
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.engines.petsc.library import in_words, petsc, slepc
from hpcfermi.engines.petsc.reduced import ReducedSolver
from hpcfermi.errors import RunError
from hpcfermi.model.determinants import Determinants, wrapped
from hpcfermi.model.scheme import Stencil
from hpcfermi.model.spectra import CUT_WIDTH, Neighbours, Spectra, by_modulus

# Symmetries put up to four distinct eigenvalues at one modulus, and the cut may fall among them.
_SPARE = 4
_MAX_KRYLOV = 500
_TOLERANCE = 1e-11
_RESIDUAL_TOLERANCE = 1e-8
# PETSc's code for it.
_OUT_OF_MEMORY = 55


def needs_dense(dimension: int, count: int | None) -> bool:
    """Whether so much of the spectrum is wanted that a Krylov space has no room."""
    return count is None or 4 * (count + _SPARE) > dimension - 32


def compute_spectra(
    engine: PetscEngine,
    field: Array,
    count: int | None,
    height: float = 0.0,
    determinants: Determinants | None = None,
) -> Spectra:
    """The `count` eigenvalues of each species nearest ±i·height, or all for None. Collective.

    At height 0 the same LU gives the determinants. At any other, pass them in.
    """
    found, log_dets = [], []
    for species in (0, 1):
        above, log_det = _offsets(engine, field, species, count, 1j * height)
        below = _offsets(engine, field, species, count, -1j * height)[0] if height else above
        found.append((above, below.conj()))
        log_dets.append(log_det)
    # M↓ is the conjugate of the second matrix, which exchanges above and below.
    up, down = Neighbours(*found[0]), Neighbours(*found[1][::-1])
    if determinants is None:
        assert not height
        determinants = Determinants(wrapped(log_dets[0]), wrapped(log_dets[1].conjugate()))
    return Spectra(up, down, min(count or len(up.above), len(up.above)), height, determinants)


def _offsets(
    engine: PetscEngine, field: Array, species: int, count: int | None, shift: complex
) -> tuple[Array, complex]:
    """The least z − shift, which are the eigenvalues of M − shift·S, and that matrix's log det."""
    job, stencil, rows = engine.theory.job, engine.theory.stencils[species], engine.algebra.rows
    blocks = [
        (
            add_diagonal(after.astype(complex, copy=False), rows, -shift * stencil.s_next),
            add_diagonal(now.astype(complex, copy=False), rows, -shift * stencil.s_now),
        )
        for after, now in engine.block_rows(field, species)
    ]
    try:
        factor = ReducedSolver(engine.algebra, blocks, job.run.slices_per_block)
    except np.linalg.LinAlgError as error:
        raise RunError(f"no spectrum by shift-and-invert: {error}") from None
    with factor:
        if count is None or needs_dense(job.dimension, count):
            values = _all_eigenvalues(factor.layout, blocks, stencil)
        else:
            # Seen from zero the eigenvalues crowd along arcs, which takes a large Krylov space.
            spare = 32 if shift else min(max(job.modes, 48), _MAX_KRYLOV)
            values = _nearest_zero(factor, blocks, stencil, count, spare)
        return by_modulus(values), factor.take_log_det()


def _all_eigenvalues(layout: Layout, blocks: BlockRows, stencil: Stencil) -> Array:
    """On the first rank, since no parallel library solves the non-Hermitian problem."""
    whole, values = [], None
    for pair in blocks:
        # A block at a time, since one message holds at most 2 GiB.
        after, now = map(layout.whole_slice, pair)
        if layout.comm.rank == 0:
            whole.append((after, now))
    if layout.comm.rank == 0:
        source = cyclic_matrix([(np.diag(stencil.s_next), np.diag(stencil.s_now))] * len(blocks))
        factors = scipy.linalg.lu_factor(cyclic_matrix(whole), overwrite_a=True)
        inverses = scipy.linalg.eigvals(scipy.linalg.lu_solve(factors, source), overwrite_a=True)
        # With an odd number of slices, S annihilates the alternating wave of a mode at ε = 0.
        zero_modes = np.isclose(stencil.s_next, stencil.s_now, rtol=1e-12, atol=0)
        values = 1 / by_modulus(inverses)[zero_modes.sum() * (len(blocks) % 2) :]
    return layout.comm.bcast(values)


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


def _apply_source(layout: Layout, stencil: Stencil, vector: Array) -> Array:
    """S times a vector. S is zero on the padding, whose eigenvalues are therefore infinite."""
    now = vector.reshape(layout.share, -1)[: layout.count]
    later = np.concatenate([now[:, 1:], -now[:, :1]], axis=1)
    own = stencil.s_next[layout.rows, None] * later + stencil.s_now[layout.rows, None] * now
    return np.concatenate([own.ravel(), np.zeros(vector.size - own.size)])


def _nearest_zero(
    factor: ReducedSolver, blocks: BlockRows, stencil: Stencil, count: int, spare: int
) -> Array:
    """At least `count` eigenvalues, among them every one inside the modulus of the last.

    A Krylov space sees only one copy of a degenerate eigenvalue. So the search is repeated with
    all that was found deflated, until it brings nothing new from inside the cut.
    """
    layout, rng = factor.layout, np.random.default_rng(0)
    operators = _operators(
        layout,
        len(blocks),
        lambda vector: layout.multiply(blocks, vector),
        lambda vector: _apply_source(layout, stencil, vector),
    )
    found, space = _search(factor, operators, count + _SPARE, spare, [], rng)
    while True:
        cut = np.sort(np.abs(found))[count - 1]
        more, more_space = _search(factor, operators, 1, spare, space, rng)
        found, space = np.concatenate([found, more]), space + more_space
        if np.abs(more).min() > cut * (1 - CUT_WIDTH):
            break
    found = _verified_eigenvalues(factor, operators[1].getPythonContext(), space)
    for owned in (*operators, *space):
        owned.destroy()
    return found


def _verified_eigenvalues(factor: ReducedSolver, source: Any, space: list[Any]) -> Array:
    """The eigenvalues on a subspace, which must prove to be orthonormal and invariant."""
    layout, basis = factor.layout, np.array([vector.array_r for vector in space]).T
    images = np.array([factor.solve(source.function(vector)) for vector in basis.T]).T
    projected = layout.total(basis.conj().T @ images)
    squares = [np.linalg.norm(part) ** 2 for part in (images - basis @ projected, images)]
    outside, total = layout.total(np.array(squares))
    if not (residual := np.sqrt(outside / total)) <= _RESIDUAL_TOLERANCE:
        raise RunError(
            f"SLEPc's eigenvalues fail their check, with a residual of {residual:.1e}; "
            "lower -eps_tol, or set run.slices_per_block = 1"
        )
    return layout.comm.bcast(1 / scipy.linalg.eigvals(projected))


def _eigensolver(
    comm: Any, operators: list[Any], solve: Callable[[Array], Array], wanted: int, krylov: int
) -> Any:
    """Shift-and-invert at zero for the operators M and S, where `solve` applies M⁻¹.

    `krylov` is the size of the Krylov space. PETSc's options override all of this.
    """
    for operator in operators:
        operator.setUp()
    solver = slepc().EPS().create(comm)
    solver.setOperators(*operators)
    solver.setProblemType(slepc().EPS.ProblemType.GNHEP)
    solver.setTarget(0.0)
    solver.setWhichEigenpairs(slepc().EPS.Which.TARGET_MAGNITUDE)
    solver.setDimensions(wanted, krylov)
    solver.setTolerances(_TOLERANCE, 300)
    # Among crowded eigenvalues SLEPc's default, to orthogonalize twice only when it seems needed,
    # slowly loses the basis and then reports eigenvalues that do not exist.
    solver.getBV().setOrthogonalization(refine=slepc().BV.OrthogRefineType.ALWAYS)
    transform = solver.getST()
    transform.setType("sinvert")
    transform.setMatMode(slepc().ST.MatMode.SHELL)
    transform.getKSP().setType("preonly")
    # The inverse is the LU that also gives the determinant.
    inverse = transform.getKSP().getPC()
    inverse.setType("python")
    inverse.setPythonContext(_Operator(solve))
    solver.setFromOptions()
    return solver


def eigensolver_problem(comm: Any, count: int) -> str | None:
    """Why PETSc's options keep SLEPc from seeking so many eigenvalues, if so. Collective.

    The solver is set up on unit matrices, and solves nothing.
    """
    wanted = count + _SPARE
    operators = _operators(Layout(comm, 4 * wanted + 200), 1, np.copy, np.copy)
    try:
        solver = _eigensolver(comm, operators, np.copy, wanted, 2 * wanted)
        solver.setUp()
    except petsc().Error as error:
        return in_words(error)
    for owned in (solver, *operators):
        owned.destroy()
    return None


def _search(
    factor: ReducedSolver,
    operators: list[Any],
    wanted: int,
    spare: int,
    known: list[Any],
    rng: np.random.Generator,
) -> tuple[Array, list[Any]]:
    """One Krylov–Schur solve outside the known invariant subspace."""
    layout = factor.layout
    room = layout.size * factor.blocks - len(known) - 1
    krylov = min(2 * wanted + spare, room // 2)
    try:
        solver = _eigensolver(layout.comm, operators, factor.solve, wanted, krylov)
        start = operators[0].createVecRight()
        start.array[:] = layout.random_vector(factor.blocks, rng)
        solver.setInitialSpace([start])
        if known:
            solver.setDeflationSpace(known)
        solver.solve()
    except petsc().Error as error:
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError from None
        # PETSc wraps what is raised in the operators, such as a request to stop.
        raise error.__cause__ or RunError(f"SLEPc failed: {in_words(error)}") from None
    if (converged := solver.getConverged()) < wanted:
        raise RunError(
            f"SLEPc did not converge: {converged} of {wanted} eigenvalues after "
            f"{solver.getIterationNumber()} restarts; raise -eps_max_it or -eps_ncv"
        )
    space = solver.getInvariantSubspace()
    values = np.array([solver.getEigenvalue(index) for index in range(converged)])
    start.destroy()
    solver.destroy()
    return values, space
