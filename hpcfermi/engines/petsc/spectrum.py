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
from hpcfermi.engines.petsc.library import petsc, slepc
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


def needs_dense(dimension: int, count: int | None) -> bool:
    """Whether so much of the spectrum is wanted that a Krylov space has no room."""
    return count is None or 4 * (count + _SPARE) > dimension - 32


def compute_spectra(
    engine: PetscEngine, field: Array, count: int | None, height: float = 0.0
) -> Spectra:
    """The `count` eigenvalues of each species nearest ±i·height, or all for None. Collective."""
    found, log_dets = [], []
    for species in (0, 1):
        above, log_det = _offsets(engine, field, species, count, 1j * height)
        below = _offsets(engine, field, species, count, -1j * height)[0] if height else above
        found.append((above, below.conj()))
        log_dets.append(log_det)
    # M↓ is the conjugate of the second matrix, which exchanges above and below.
    up, down = Neighbours(*found[0]), Neighbours(*found[1][::-1])
    if height:
        determinants = engine.whole_determinants(field)
    else:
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
    parts, values = layout.comm.gather(blocks), None
    if layout.comm.rank == 0:
        whole = [
            (np.concatenate([a for a, _ in rows]), np.concatenate([c for _, c in rows]))
            for rows in zip(*parts, strict=True)
        ]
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
    operators = [
        petsc().Mat().createPython(layout.sizes(len(blocks)), _Operator(function), layout.comm)
        for function in (
            lambda vector: layout.multiply(blocks, vector),
            lambda vector: _apply_source(layout, stencil, vector),
        )
    ]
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
    for operator in operators:
        operator.setUp()
    solver = slepc().EPS().create(layout.comm)
    solver.setOperators(*operators)
    solver.setProblemType(slepc().EPS.ProblemType.GNHEP)
    solver.setTarget(0.0)
    solver.setWhichEigenpairs(slepc().EPS.Which.TARGET_MAGNITUDE)
    room = layout.size * factor.blocks - len(known) - 1
    solver.setDimensions(wanted, min(2 * wanted + spare, room // 2))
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
    inverse.setPythonContext(_Operator(factor.solve))
    start = operators[0].createVecRight()
    start.array[:] = layout.random_vector(factor.blocks, rng)
    solver.setInitialSpace([start])
    if known:
        solver.setDeflationSpace(known)
    solver.setFromOptions()
    try:
        solver.solve()
    except petsc().Error as error:
        # PETSc wraps what is raised in the operators, such as a request to stop.
        raise error.__cause__ or error from None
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
