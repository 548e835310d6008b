"""The eigenvalues z of M ψ = z S ψ nearest zero, by SLEPc, and all of them by LAPACK."""

import contextlib

import numpy as np
import scipy.linalg

from hpcfermi.engines.dense.algebra import cyclic_matrix
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.spectra.eigensolver import (
    RESIDUAL_TOLERANCE,
    SPARE,
    Goal,
    eigenvalues_on,
    no_vectors,
    search,
)
from hpcfermi.spectra.pencil import Pencil, build_pencil
from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.spectra.relations import CUT_WIDTH, Neighbours, Spectra, by_modulus
from hpcfermi.spectra.shifted import choose_shifts, search_from_shifts
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError
from hpcfermi.theory.one_body import as_matrix
from hpcfermi.theory.symmetry import PAIRING_TOLERANCE, Symmetry, find_symmetries

_MAX_KRYLOV = 500


def needs_dense(dimension: int, count: int | None) -> bool:
    """Whether so much of the spectrum is wanted that a Krylov space has no room."""
    return count is None or 4 * (count + SPARE) > dimension - 32


def compute_spectra(engine: PetscEngine, field: Array, count: int | None) -> Spectra:
    """The `count` eigenvalues of each species nearest zero, or all for None. Collective."""
    up, log_det = _species(engine, field, 0, count, None)
    second, second_log_det = _species(engine, field, 1, count, (up, log_det))
    determinants = Determinants(wrapped(log_det), wrapped(second_log_det.conjugate()))
    species = Neighbours(up, up.conj()), Neighbours(second.conj(), second)
    return Spectra(*species, min(count or len(up), len(up)), 0.0, determinants)


def spectra_at_height(
    engine: PetscEngine, field: Array, count: int, height: float, determinants: Determinants
) -> Spectra:
    """The `count` eigenvalues of each species nearest ±i·height. Collective.

    No symmetry is used, so that the result can test them all.
    """
    found = []
    for species in (0, 1):
        pencil = build_pencil(engine, field, species)
        above, below = (_offsets(pencil, side * height, count) for side in (1j, -1j))
        found.append((above, below.conj()))
        del pencil
    # M↓ is the conjugate of the second matrix, which exchanges above and below.
    up, down = Neighbours(*found[0]), Neighbours(*found[1][::-1])
    return Spectra(up, down, min(count, len(up.above)), height, determinants)


def _species(
    engine: PetscEngine,
    field: Array,
    species: int,
    count: int | None,
    first: tuple[Array, complex] | None,
) -> tuple[Array, complex]:
    """The eigenvalues nearest zero and the log det. `first` holds those of M↑, for the second."""
    theory, pencil = engine.theory, build_pencil(engine, field, species)
    symmetries = find_symmetries(theory)
    if count is None or needs_dense(pencil.dimension, count):
        with _factored(pencil, 0.0) as factor:
            return _all_eigenvalues(pencil, 0.0), factor.take_log_det()
    if Symmetry.CONJUGATE_PAIRS in symmetries and theory.structure.antipodes is not None:
        pencil = pencil.in_real_basis(theory.structure.antipodes)
    with _factored(pencil, 0.0) as factor:
        shifts, log_det = choose_shifts(factor), factor.take_log_det()
    # A relation between the species is relied on only if their determinants bear it out.
    if first is not None:
        values, up = first
        if Symmetry.CONJUGATE_SPECIES in symmetries and _agree(log_det, up):
            return values, log_det
        # M·S⁻¹ of the second matrix is then minus the adjoint of that of M↑.
        if engine.equal_determinants and _agree(log_det.conjugate(), up):
            return -values.conj(), log_det
    found = _from_shifts(pencil, shifts, count)
    return _offsets(pencil, 0.0, count) if found is None else found, log_det


def _agree(log_det: complex, other: complex) -> bool:
    return abs(wrapped(log_det - other)) < PAIRING_TOLERANCE


def _factored(pencil: Pencil, shift: complex) -> ReducedSolver:
    try:
        return ReducedSolver(pencil, shift)
    except np.linalg.LinAlgError as error:
        raise RunError(f"no spectrum by shift-and-invert: {error}") from None


def _from_shifts(pencil: Pencil, shifts: list[complex], count: int) -> Array | None:
    """The result of the fast search, if it has one."""
    with contextlib.ExitStack() as stack:
        try:
            factors = [stack.enter_context(ReducedSolver(pencil, shift)) for shift in shifts]
        except np.linalg.LinAlgError:
            return None
        return search_from_shifts(factors, count)


def _offsets(pencil: Pencil, shift: complex, count: int) -> Array:
    """At least `count` of the least z − shift, among them every one inside the modulus of the last.

    A Krylov space sees only one copy of a degenerate eigenvalue. So the search is repeated with
    all that was found deflated, until it brings nothing new from inside the cut.
    """
    layout, rng = pencil.layout, np.random.default_rng(0)
    # Seen from zero the eigenvalues crowd along arcs, which takes a large Krylov space.
    room = 32 if shift else min(max(layout.size, 48), _MAX_KRYLOV)
    with _factored(pencil, shift) as factor:
        if needs_dense(pencil.dimension, count):
            return _all_eigenvalues(pencil, shift)
        start = layout.random_vector(len(pencil.rows), rng)
        found, space = search(factor, Goal(count + SPARE, room=room), no_vectors(factor), start)
        while True:
            cut = np.sort(np.abs(found))[count - 1]
            start = layout.random_vector(len(pencil.rows), rng)
            more, vectors = search(factor, Goal(1, room=room), space, start)
            found, space = np.concatenate([found, more]), np.concatenate([space, vectors])
            if np.abs(more).min() > cut * (1 - CUT_WIDTH):
                break
        found, residual = eigenvalues_on(factor, space)
    if not residual <= RESIDUAL_TOLERANCE:
        raise RunError(
            f"SLEPc's eigenvalues fail their check, with a residual of {residual:.1e}; "
            "lower -eps_tol, or set run.slices_per_block = 1"
        )
    return by_modulus(found)


def _all_eigenvalues(pencil: Pencil, shift: complex) -> Array:
    """Every z − shift, on the first rank: no parallel library solves the non-Hermitian problem."""
    layout, stencil, slices = pencil.layout, pencil.stencil, len(pencil.rows)
    whole, values = [], None
    for t in range(slices):
        # A block at a time, since one message holds at most 2 GiB.
        after, now = map(layout.whole_slice, pencil.shifted_row(t, shift))
        if layout.comm.rank == 0:
            whole.append((after, now))
    if layout.comm.rank == 0:
        source = cyclic_matrix([(as_matrix(stencil.s_next), as_matrix(stencil.s_now))] * slices)
        factors = scipy.linalg.lu_factor(cyclic_matrix(whole), overwrite_a=True)
        inverses = scipy.linalg.eigvals(scipy.linalg.lu_solve(factors, source), overwrite_a=True)
        # With an odd number of slices, S annihilates the alternating wave of a mode at ε = 0.
        zero_modes = (np.abs(stencil.exponents) < 1e-12) & stencil.s_next.any()
        values = by_modulus(1 / by_modulus(inverses)[zero_modes.sum() * (slices % 2) :])
    return layout.comm.bcast(values)
