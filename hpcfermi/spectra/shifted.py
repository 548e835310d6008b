"""The fast search for the eigenvalues nearest zero, from shifts beside their clouds.

The eigenvalues lie in a cloud at each Matsubara frequency. Seen from zero, hundreds of those in the
two lowest clouds are almost equally near; seen from just beside a cloud, the wanted ones stand out.
SLEPc finds them from there, and `exclusion.py` shows that the disc through the last one holds no
other. The shifts and the numbers below decide how long that takes, but not the result.
"""

from collections.abc import Sequence

import numpy as np

from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.spectra.eigensolver import (
    RESIDUAL_TOLERANCE,
    SPARE,
    Goal,
    NoConvergenceError,
    eigenvalues_on,
    no_vectors,
    search,
)
from hpcfermi.spectra.exclusion import Arnoldi, HalfDisc
from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.spectra.relations import CUT_WIDTH, by_modulus
from hpcfermi.support.arrays import Array

_SURVEY_STEPS = 24
# An eigenvalue that the survey has to this relative error stands apart from the cloud.
_APART = 1e-3
# The shift, as a share of the distance from zero to the cloud.
_APPROACH = 0.85
# SLEPc ranks the eigenvalues by their distance from this share of the shift. That is nearly their
# order by modulus, but puts last those of the opposite cloud, which it cannot tell apart.
_TARGET = 0.1
_ROOM = 64
_RESTARTS = 20
_MOST_STEPS = 400
_STEPS_BETWEEN_CHECKS = 20
# A Ritz value counts as an eigenvalue inside the disc if its error is this share of its depth.
_SETTLED = 0.01
# Real and imaginary parts count as independent vectors above this singular value.
_INDEPENDENT = 1e-5


def choose_shifts(at_zero: ReducedSolver) -> list[complex]:
    """A shift above zero and one below; only the first if the pencil is real. Collective."""
    survey = Arnoldi(at_zero, no_vectors(at_zero), np.random.default_rng(0), _SURVEY_STEPS)
    survey.extend(_SURVEY_STEPS)
    ritz, shifts = survey.ritz_values(), []
    moduli = np.abs(ritz.values)
    for side in (1,) if at_zero.pencil.is_real else (1, -1):
        cloud = moduli[(ritz.errors > _APART * moduli) & (side * ritz.values.imag > 0)]
        shifts.append(1j * side * _APPROACH * float(cloud[0] if len(cloud) else moduli[0]))
    return shifts


def search_from_shifts(factors: Sequence[ReducedSolver], count: int) -> Array | None:
    """At least `count` eigenvalues, among them every one inside the modulus of that many.

    None if that could not be shown. There is a solver for each of `choose_shifts`. Collective.
    """
    found = _Found(factors[0], count)
    try:
        for factor in factors:
            found.seek(factor, count // 2 + SPARE, _TARGET * factor.shift)
        if len(found.values) < count:
            found.seek(factors[0], count - len(found.values), _TARGET * factors[0].shift)
        for factor in factors:
            found.complete(factor)
    except NoConvergenceError:
        return None
    return found.values


class _Found:
    """An invariant subspace, and its eigenvalues by rising modulus.

    For a real pencil it is kept equal to its conjugate. What is missing below the real axis is
    then the mirror image of what is missing above, and one half disc covers both.
    """

    def __init__(self, factor: ReducedSolver, count: int) -> None:
        self._pencil, self._count, self._rng = factor.pencil, count, np.random.default_rng(1)
        self._space, self.values = no_vectors(factor), np.empty(0, dtype=complex)

    def seek(
        self, factor: ReducedSolver, wanted: int, target: complex, start: Array | None = None
    ) -> None:
        """Add the eigenvalues nearest the target that are still unknown."""
        pencil = self._pencil
        if 2 * (wanted + SPARE) > pencil.dimension - len(self._space):
            raise NoConvergenceError
        if start is None:
            start = pencil.layout.random_vector(len(pencil.rows), self._rng)
        goal = Goal(wanted, target - factor.shift, _ROOM, _RESTARTS)
        _, vectors = search(factor, goal, self._space, start)
        if pencil.is_real:
            vectors = _with_conjugates(pencil.layout, vectors, self._space)
        self._space = np.concatenate([self._space, vectors])
        offsets, residual = eigenvalues_on(factor, self._space)
        # The residual is on the scale of the eigenvalue nearest the shift, and must suit them all.
        if not residual * np.abs(offsets).max() / np.abs(offsets).min() <= RESIDUAL_TOLERANCE:
            raise NoConvergenceError
        self.values = by_modulus(factor.shift + offsets)

    def complete(self, factor: ReducedSolver) -> None:
        """Add what is missing inside the cut on this shift's side, until nothing is."""
        for _ in range(self._count + SPARE):
            if not (missing := self._missing(factor)):
                return
            values, start = missing
            self.seek(factor, min(len(values), self._count), values[0], start)
        raise NoConvergenceError

    def _missing(self, factor: ReducedSolver) -> tuple[Array, Array] | None:
        """Unknown eigenvalues up to the cut, roughly, with the sum of their vectors; or None.

        On the cut itself one copy of each value is enough, since it only serves as a partner.
        """
        cut, side = abs(self.values[self._count - 1]), 1 if factor.shift.imag > 0 else -1
        inner, outer = (HalfDisc(cut * (1 + way * CUT_WIDTH), side) for way in (-1, 1))
        on_cut = self.values[np.abs(np.abs(self.values) - cut) <= cut * CUT_WIDTH]

        def are_new(values: Array) -> Array:
            copies = np.abs(values[:, None] - on_cut).min(axis=1) < cut * CUT_WIDTH / 2
            return outer.holds(values) & ~copies

        arnoldi = Arnoldi(factor, self._space, self._rng, _MOST_STEPS)
        while arnoldi.extend(max(_STEPS_BETWEEN_CHECKS, arnoldi.steps // 6)):
            roots = arnoldi.roots()
            if not are_new(roots).any():
                if arnoldi.excludes(inner, roots):
                    return None
                continue
            ritz = arnoldi.ritz_values()
            # Others may yet move out of the disc.
            depths = outer.radius - np.abs(ritz.values)
            if (settled := are_new(ritz.values) & (ritz.errors < _SETTLED * depths)).any():
                return ritz.values[settled], arnoldi.vector(ritz.coefficients[settled].sum(axis=0))
        raise NoConvergenceError


def _with_conjugates(layout: Layout, vectors: Array, known: Array) -> Array:
    """A real orthonormal basis of the vectors and their conjugates, outside a real subspace.

    The vector of a real eigenvalue is its own conjugate, and gives one where others give two.
    """
    parts = np.concatenate([vectors.real, vectors.imag])
    # The second pass mends what the first loses by squaring the singular values.
    for _ in range(2):
        parts -= layout.total(parts @ known.real.T) @ known.real
        squares, axes = layout.comm.bcast(np.linalg.eigh(layout.total(parts @ parts.T)))
        kept = squares > _INDEPENDENT**2
        parts = (axes[:, kept] / np.sqrt(squares[kept])).T @ parts
    return parts.astype(complex)
