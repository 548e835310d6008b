"""Showing that a half disc around zero holds no eigenvalue but the known ones.

Let A be the operator with the eigenvalues θ = 1/(z − shift), on the complement of the known
invariant subspace, and v a random vector with Gaussian entries. Arnoldi's method gives the
polynomial p whose roots are its Ritz values, and the norm of p(A)v. If θ is an eigenvalue of A with
the left eigenvector w of norm 1, then w†p(A)v = p(θ)·w†v, and so

    |w†v| ≤ ‖p(A)v‖ / |p(θ)|.

Once the right side is below δ all over the half disc, an eigenvalue in it has |w†v| < δ. As v is
independent of w, that happens with a probability below δ²/2. Nothing is assumed of A: it may be far
from normal, and a further copy of a known eigenvalue is an eigenvalue of A like any other.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.support.arrays import Array
from hpcfermi.support.ranks import on_leader

# The δ above.
_OVERLAP = 1e-6
# A half disc reaches this share of its radius across the real axis, so that real eigenvalues lie
# well inside of it.
_MARGIN = 0.02
_FIRST_ARCS = 64
_MOST_ARCS = 4096


@dataclass(frozen=True)
class HalfDisc:
    """The z with |z| ≤ radius above the real axis for side = 1, and below it for side = −1."""

    radius: float
    side: int

    def holds(self, points: Array) -> Array:
        """For each point, whether it lies inside."""
        return (np.abs(points) <= self.radius) & (self.side * points.imag >= -_MARGIN * self.radius)

    def border(self, angles: Array) -> Array:
        """Points on the border. They move by at most `radius` times the change of the angle."""
        heights = np.maximum(np.sin(angles), -_MARGIN)
        return self.radius * (np.cos(angles) + 1j * self.side * heights)


@dataclass(frozen=True)
class RitzValues:
    """Approximate eigenvalues z by rising modulus, the same on every rank."""

    values: Array
    # To first order, if the operator is normal.
    errors: Array
    # In rows, the combination of Arnoldi's vectors that belongs to each.
    coefficients: Array


class Arnoldi:
    """Arnoldi's method from a random vector, for at most so many steps. Collective throughout."""

    def __init__(
        self, factor: ReducedSolver, known: Array, rng: np.random.Generator, most_steps: int
    ) -> None:
        pencil, self._factor, self._known = factor.pencil, factor, len(known)
        self._layout, self.steps = pencil.layout, 0
        self._most_steps = min(most_steps, pencil.dimension - len(known))
        self._basis = np.empty((len(known) + self._most_steps + 1, known.shape[1]), dtype=complex)
        self._basis[: len(known)] = known
        self._hessenberg = np.zeros((self._most_steps + 1, self._most_steps), dtype=complex)
        start = pencil.layout.random_vector(len(pencil.rows), rng)
        # The logarithm of ‖p(A)v‖, for the p whose leading coefficient is 1.
        self._log_norm = math.log(self._append(start, len(known))[-1].real)

    def _append(self, vector: Array, place: int) -> Array:
        """Make a vector the next of the basis, and return its components along all of them."""
        earlier, components = self._basis[:place], np.zeros(place + 1, dtype=complex)
        for _ in range(2):
            overlaps = self._layout.total((earlier @ vector.conj()).conj())
            vector = vector - overlaps @ earlier
            components[:place] += overlaps
        norm = math.sqrt(self._layout.total(np.vdot(vector, vector).real))
        # Rounding leaves a remainder even where the Krylov space is exhausted.
        components[place] = max(norm, np.finfo(float).eps * np.abs(components).max(initial=0.0))
        self._basis[place] = vector / components[place]
        return components

    def extend(self, steps: int) -> bool:
        """Take up to so many more steps. False if none was left."""
        first, self.steps = self.steps, min(self.steps + steps, self._most_steps)
        for step in range(first, self.steps):
            place = self._known + step
            column = self._append(self._factor.apply(self._basis[place]), place + 1)
            self._hessenberg[: step + 2, step] = column[self._known :]
            self._log_norm += math.log(column[-1].real)
        return self.steps > first

    def roots(self) -> Array:
        """The roots of the polynomial p, as values of z."""
        square = self._hessenberg[: self.steps, : self.steps]
        return on_leader(self._layout.comm, lambda: self._values(scipy.linalg.eigvals(square)))

    def ritz_values(self) -> RitzValues:
        """The same with their errors and vectors, which take as long again."""
        square = self._hessenberg[: self.steps, : self.steps]
        inverses, vectors = on_leader(self._layout.comm, lambda: scipy.linalg.eig(square))
        values = self._values(inverses)
        residuals = self._hessenberg[self.steps, self.steps - 1] * vectors[-1]
        errors = np.abs(residuals * (values - self._factor.shift) ** 2)
        order = np.argsort(np.abs(values))
        return self._layout.comm.bcast(RitzValues(values[order], errors[order], vectors.T[order]))

    def _values(self, inverses: Array) -> Array:
        # The infinite eigenvalues of a singular S may come out as exact zeros.
        return self._factor.shift + 1 / np.where(inverses == 0, np.finfo(float).eps, inverses)

    def vector(self, coefficients: Array) -> Array:
        """A combination of Arnoldi's vectors."""
        return coefficients @ self._basis[self._known : self._known + len(coefficients)]

    def excludes(self, region: HalfDisc, roots: Array) -> bool:
        """Whether the bound on |w†v| is below δ everywhere in the region."""
        level, shift = self._log_norm - math.log(_OVERLAP), self._factor.shift
        return on_leader(self._layout.comm, lambda: exceeds(roots, shift, region, level))


def exceeds(roots: Array, shift: complex, region: HalfDisc, level: float) -> bool:
    """Whether log|p| > level all over the region, with p(z) = Π_j [1/(z−shift) − 1/(root_j−shift)].

    Without a root in the region, |p| is least on the border. That is cut into arcs, and an arc is
    halved until a lower bound on all of it lies above the level.
    """
    if region.holds(roots).any():
        return False
    level += np.log(np.abs(roots - shift)).sum()

    def least(points: Array, reach: float) -> Array:
        """A lower bound on Σ_j log(|z − root_j| / |z − shift|) for z within reach of each point."""
        near = np.maximum(np.abs(points[:, None] - roots) - reach, 0)
        with np.errstate(divide="ignore"):
            return np.log(near / (np.abs(points[:, None] - shift) + reach)).sum(axis=1)

    half_width = math.pi / _FIRST_ARCS
    angles = half_width * np.arange(1, 2 * _FIRST_ARCS, 2)
    while len(angles):
        points = region.border(angles)
        if len(angles) > _MOST_ARCS or not (least(points, 0.0) > level).all():
            return False
        angles = angles[~(least(points, region.radius * half_width) > level)]
        half_width /= 2
        angles = np.concatenate([angles - half_width, angles + half_width])
    return True
