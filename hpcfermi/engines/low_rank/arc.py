"""The determinant of one spin as a function of an arc of the circle of time, the rest truncated.

Let V be the product of the slices outside the arc, and Q the lowest free states. With
R = orth(VQ) and L = VᵀR, V ≈ R·Lᵀ, whatever the arc's own field. Carry R forward and L backward
to any slice of the arc. There the product of all slices is U = R·Lᵀ.

When it is cold, the columns of R and L span more scales than a double holds. So after each stretch
of slices they are written as an orthonormal bundle times D·T, with the scales in the diagonal D.
Scales below 1 go back into the bundles, and the rest makes a small matrix C with U = R·C⁻¹·Lᵀ. Then

    det(1 + U) = det(C + LᵀR)/det C,    ⟨c†_y c_x⟩ = ρ_xy,    ρ = R·(C + LᵀR)⁻¹·Lᵀ.

The idea is that of He, Shi and Zhang (arXiv:1906.02247), and of Gilbreth, Jensen and Alhassid
(arXiv:1907.10596).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.support.arrays import Array

# A stretch keeps L for each of its slices up to so many bytes. Beyond, it computes them twice.
KEPT_BYTES = 2e8
# The share of the directions whose particles stand for those that are left out.
_LAST = 1 / 8
# The log of the least scale that is kept. A direction below it holds no particle to speak of.
_LEAST_SCALE = -100.0


def stretches(slices: Array, longest: float) -> list[Array]:
    """Views of some slices of a field, in equal parts of at most about this length."""
    return np.array_split(slices, math.ceil(len(slices) / longest)) if len(slices) else []


def _orthonormal(bundle: Array) -> tuple[Array, Array]:
    """Its QR factors, with Q in C order."""
    vectors, triangle = scipy.linalg.qr(bundle, mode="economic", check_finite=False)
    return np.ascontiguousarray(vectors), triangle


@dataclass(frozen=True)
class _Graded:
    """The bundle `small`·diag(exp `log_large`)·`mixing`. `small` has short, orthogonal columns."""

    small: Array
    log_large: Array
    mixing: Array

    @classmethod
    def of(cls, orthonormal: Array) -> "_Graded":
        rank = orthonormal.shape[1]
        return cls(orthonormal, np.zeros(rank), np.eye(rank))

    def moved(self, image: Array) -> "_Graded":
        """The bundle after some slices, given what they make of `small`."""
        lengths = np.log(np.maximum(np.einsum("xj,xj->j", image, image), 1e-300)) / 2
        order = np.argsort(-(lengths + self.log_large), kind="stable")
        vectors, triangle = _orthonormal(image.take(order, axis=1))
        before, gains = self.log_large[order], np.maximum(np.abs(triangle.diagonal()), 1e-300)
        triangle *= np.exp(np.triu(before - before[:, None])) / gains[:, None]
        after = before + np.log(gains)
        vectors *= np.exp(np.clip(after, _LEAST_SCALE, 0))
        return _Graded(vectors, np.maximum(after, 0), triangle @ self.mixing[order])


def lefts(species: Species, end: Array, stretch: Array) -> Iterator[Array]:
    """L before a stretch and after each of its slices, from that at its end."""
    if not len(stretch):
        yield end
        return
    whole = len(stretch) * end.nbytes <= KEPT_BYTES
    pieces, marks = stretches(stretch, len(stretch) ** (1 if whole else 0.5)), [end]
    for piece in pieces[:0:-1]:
        marks.append(species.backward(marks[-1], piece))
    for index, piece in enumerate(pieces):
        bundles = [marks.pop()]
        for t in range(len(piece) - 1, 0 if index else -1, -1):
            bundles.append(species.backward(bundles[-1], piece[t : t + 1]))
        while bundles:
            yield bundles.pop()


class Arc:
    """One spin's state on the way through an arc. An update changes it in place.

    `right` and `left` are R and L just after the field of the present slice, and `inverse` is
    (C + LᵀR)⁻¹.
    """

    right: Array
    left: Array
    inverse: Array

    def __init__(
        self, species: Species, outside: Array, parts: list[Array], rank: int, longest: float
    ) -> None:
        """`outside` begins after the arc, and `parts` are the arc's stretches."""
        self.species = species
        self._algebra, self.right = LapackAlgebra(rank), species.lowest_states(rank)
        for stretch in stretches(outside, longest):
            self.right = _orthonormal(species.forward(self.right, stretch))[0]
        self._right = left = _Graded.of(self.right)
        for stretch in stretches(outside, longest)[::-1]:
            left = left.moved(species.backward(left.small, stretch))
        # L at the end of each stretch, the first one's last.
        self._ends = [left]
        for stretch in parts[:0:-1]:
            self._ends.append(left := left.moved(species.backward(left.small, stretch)))
        # After the last stretch comes one without slices.
        self._parts, self._ends = [*parts, outside[:0]], [self._ends[0], *self._ends]
        self._opened = 0

    def open_stretch(self) -> complex:
        """Stand before the next stretch, with all computed anew; return log det(1 + U)."""
        if self._opened:
            self._right = self._right.moved(self.right)
        left, right, stretch = self._ends.pop(), self._right, self._parts[self._opened]
        self._opened += 1
        self._lefts = lefts(self.species, left.small, stretch)
        self.right, self.left = right.small, next(self._lefts)
        self._left = left
        self._unmixed, log_mixing = self._algebra.invert(right.mixing @ left.mixing.T)
        self.closure = self._unmixed * np.exp(-np.add.outer(left.log_large, right.log_large))
        self._log_scale = log_mixing + left.log_large.sum() + right.log_large.sum()
        self._overlaps = self.left.T @ self.right
        self.inverse, log_det = self._algebra.invert(self.closure + self._overlaps)
        return log_det + self._log_scale

    def links(self) -> tuple[Array, Array]:
        """Before a stretch, the two halves of C that tie this time to the arc's start.

        With R₀ the bundle there, and B and B′ the slices before and after this time,
        (1 + U)⁻¹·B·R₀ = R·inverse·(the first), and B′·(1 + U)⁻¹ = R₀·(the second)·inverse·Lᵀ.
        """
        left, right = self._left, self._right
        return (
            np.exp(-left.log_large)[:, None] * (self._unmixed @ right.mixing),
            (left.mixing.T @ self._unmixed) * np.exp(-right.log_large),
        )

    def split(self, bundle: Array) -> tuple[Array, Array]:
        """Before a stretch, a bundle as B·R₀·(the first) + (the second), which is normal to R."""
        right = self._right
        along = right.small.T @ bundle / np.einsum("xj,xj->j", right.small, right.small)[:, None]
        unscaled = np.exp(-right.log_large)[:, None] * along
        return np.linalg.solve(right.mixing, unscaled), bundle - right.small @ along

    def log_det(self) -> complex:
        """log det(1 + U) from the present bundles, without the `inverse` that was carried along."""
        return self._algebra.log_det(self.closure + self.left.T @ self.right) + self._log_scale

    def truncation(self) -> tuple[float, float]:
        """Before the first slice: about what truncation leaves out of log det, and what that is to
        be compared with, which is 1 or in a nearly empty box the number of particles.

        A direction adds about its occupation, which has either sign. Those fall quickly, so the
        last few, added in quadrature, outweigh all that are left out.
        """
        sites, rank = self.right.shape
        occupations = np.abs(np.einsum("jk,kj->j", self.inverse, self._overlaps))
        last = occupations[-math.ceil(_LAST * rank) :] * (rank < sites)
        return float(np.linalg.norm(last)), float(np.clip(occupations.sum(), 1e-40, 1))

    def enter_slice(self) -> None:
        """Make the free step of the next slice. `right` lacks its K until `leave_slice`."""
        self.right, self.left = self.species.free(self.right), next(self._lefts)

    def leave_slice(self, values: Array) -> None:
        """Apply the slice's final field."""
        self.right *= self.species.diagonal(values)

    def pass_slice(self, values: Array, ends_stretch: bool = False) -> None:
        """Go through the next slice as it is."""
        self.enter_slice()
        self.leave_slice(values)
        if ends_stretch:
            self.open_stretch()
