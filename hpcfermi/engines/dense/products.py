"""Products of time-slice matrices B that stay accurate at any temperature.

Rounding costs a plain product P about 10⁻¹⁶·|P| in its Green function (1 + P)⁻¹. So a product is
kept plain only while it is small, and is then folded into G = (Z + P)⁻¹. The closure Z is 1 unless
that makes G large, as it does when the states that P favours at its two ends hardly overlap: a
pattern of moments may have turned over between them. Z is then a fixed random matrix, which
connects any state to any other.

Write a product as the fractions N·Q⁻¹ = Q⁻¹·Ñ, with (Q, N, Ñ) = (1, P, P) if plain and
(G, 1 − ZG, 1 − GZ) if folded. Two of them then join through one matrix X:

    (Z + P₂P₁)⁻¹ = Q₁ X⁻¹ Q₂,    X = Q₂ZQ₁ + Ñ₂N₁.

This takes only products and LU factorizations, which PETSc has in parallel, and never inverts a B.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.engines.dense.algebra import Algebra, add_diagonal, add_operator, on_left
from hpcfermi.fields.chain import GROWTH_LIMIT
from hpcfermi.support.arrays import Array

# A join loses digits to large entries of G. Above this size, another closure is tried.
_GREEN_LIMIT = 100.0
_CLOSURES = 5


@dataclass(frozen=True)
class SliceProduct:
    """The product P of the matrices B of consecutive slices, the latest on the left."""

    # P if plain, (Z + P)⁻¹ if folded.
    matrix: Array
    # log Π det A_t − log det Q, so that det M is exp(log_det)·det(Q + N) up to a fixed sign.
    log_det: complex
    # The largest entry of P; None if folded.
    size: float | None
    # Which Z a folded product has; 0 for Z = 1.
    closure: int = 0
    # How many plain products were folded into it.
    pieces: int = 1

    @property
    def folded(self) -> bool:
        """Whether `matrix` is (Z + P)⁻¹, rather than P itself."""
        return self.size is None


class DisplacedGreens(NamedTuple):
    """G(t, t), G(t, 0) and G(0, t), where G(t, t') is ⟨ψ(t) ψ†(t')⟩ ordered in time.

    They may be stacks over t, and the first is None where it is not wanted.
    """

    equal_time: Any
    forward: Array
    backward: Array

    def at(self, index: int) -> "DisplacedGreens":
        """Those of one time of the stacks."""
        equal_time = None if self.equal_time is None else self.equal_time[index]
        return DisplacedGreens(equal_time, self.forward[index], self.backward[index])


class Stabilizer:
    """Multiplies `SliceProduct`s, and folds one whose entries would pass `growth_limit`."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.growth_limit = GROWTH_LIMIT
        self._closures: dict[tuple[int, str], Array] = {}

    def plain(self, matrix: Array, log_det: complex) -> SliceProduct:
        """A matrix as it stands, as a plain product."""
        return SliceProduct(matrix, log_det, self._algebra.largest(matrix))

    def identity(self, like: Array) -> SliceProduct:
        """The product of no slices."""
        return SliceProduct(self._plus_one(np.zeros_like(like)), 0j, 1.0)

    def fold(self, factor: SliceProduct) -> SliceProduct:
        """The product in the form of its Green function (1 + P)⁻¹, however large that is."""
        if factor.folded and not factor.closure:
            return factor
        return self._refolded(factor, 0)

    def closed_log_det(self, factor: SliceProduct) -> complex:
        """log [Π det A_t · det(1 + P)]."""
        if factor.folded and not factor.closure:
            return factor.log_det
        return factor.log_det + self._algebra.log_det(self._closed(factor, 0))

    def fraction(self, factor: SliceProduct) -> tuple[Array, Array]:
        """The matrices Q and N."""
        if factor.folded:
            return factor.matrix, self._numerator(factor)
        return self.identity(factor.matrix).matrix, factor.matrix

    def left_fraction(self, factor: SliceProduct) -> tuple[Array, Array]:
        """The matrices Q and Ñ."""
        if factor.folded:
            return factor.matrix, self._left_numerator(factor)
        return self.fraction(factor)

    def join(self, later: SliceProduct, earlier: SliceProduct) -> SliceProduct:
        """The product later·earlier."""
        if self.may_multiply(later, earlier):
            matrix = self._algebra.product(later.matrix, earlier.matrix)
            return self.plain(matrix, later.log_det + earlier.log_det)
        earlier = self._fit_to_join(later, earlier)
        return self._bounded(functools.partial(self._folded_join, later, earlier))

    def scaled(self, operator: Array, factor: SliceProduct) -> SliceProduct:
        """The product operator·P."""
        if not factor.folded:
            return self.plain(on_left(self._algebra, operator, factor.matrix), factor.log_det)
        later = add_operator(np.zeros_like(factor.matrix), self._rows, operator)
        return self.join(self.plain(later, 0j), factor)

    def join_all(self, factors: Iterable[SliceProduct]) -> SliceProduct:
        """The product of factors given in order of time."""
        return functools.reduce(lambda earlier, later: self.join(later, earlier), factors)

    def extend(self, products: list[SliceProduct], factor: SliceProduct) -> None:
        """Multiply the next slice onto the last product, or start a new one if that is unstable."""
        if products and self.may_multiply(factor, products[-1]):
            products[-1] = self.join(factor, products[-1])
        else:
            products.append(factor)

    def displaced(self, later: SliceProduct, earlier: SliceProduct) -> DisplacedGreens:
        """The Green functions at the time between two products that together close the circle."""
        earlier = self._fit_to_join(later, earlier)
        inverse, _ = self._algebra.invert(self._bridge(later, earlier, 0))
        product, closing = self._algebra.product, self._left_numerator(later)
        ahead = product(self._numerator(earlier), inverse)
        behind = product(earlier.matrix, inverse) if earlier.folded else inverse
        return DisplacedGreens(
            equal_time=self._plus_one(-product(ahead, closing)),
            forward=product(ahead, later.matrix) if later.folded else ahead,
            backward=-product(behind, closing),
        )

    def may_multiply(self, later: SliceProduct, earlier: SliceProduct, margin: float = 1.0) -> bool:
        """Whether their plain product stays below the limit, by this factor."""
        if later.size is None or earlier.size is None:
            return False
        return margin * later.size * earlier.size <= self.growth_limit

    def _fit_to_join(self, later: SliceProduct, earlier: SliceProduct) -> SliceProduct:
        """The earlier product, folded if both are plain and too large to be multiplied."""
        if later.folded or earlier.folded or self.may_multiply(later, earlier):
            return earlier
        return self._bounded(functools.partial(self._refolded, earlier))

    def _bounded(self, folded_with: Callable[[int], SliceProduct]) -> SliceProduct:
        """A product folded with the first closure that keeps G small, or else with the best."""
        best, smallest = None, math.inf
        for closure in range(_CLOSURES):
            with contextlib.suppress(np.linalg.LinAlgError):
                folded = folded_with(closure)
                if (size := self._algebra.largest(folded.matrix)) <= _GREEN_LIMIT:
                    return folded
                if size < smallest:
                    best, smallest = folded, size
        return best or folded_with(0)

    def _refolded(self, factor: SliceProduct, closure: int) -> SliceProduct:
        """(Z + P)⁻¹ = Q·(ZQ + N)⁻¹."""
        green, log_det = self._algebra.invert(self._closed(factor, closure))
        if factor.folded:
            green = self._algebra.product(factor.matrix, green)
        return SliceProduct(green, factor.log_det + log_det, None, closure, factor.pieces)

    def _closed(self, factor: SliceProduct, closure: int) -> Array:
        """ZQ + N."""
        if factor.folded:
            return self._times_closure(closure, factor.matrix) + self._numerator(factor)
        if closure:
            return self._closure(closure, factor.matrix) + factor.matrix
        return self._plus_one(factor.matrix.copy())

    def _folded_join(
        self, later: SliceProduct, earlier: SliceProduct, closure: int
    ) -> SliceProduct:
        green, log_det = self._algebra.invert(self._bridge(later, earlier, closure))
        if earlier.folded:
            green = self._algebra.product(earlier.matrix, green)
        if later.folded:
            green = self._algebra.product(green, later.matrix)
        log_det = later.log_det + earlier.log_det + log_det
        return SliceProduct(green, log_det, None, closure, later.pieces + earlier.pieces)

    def _bridge(self, later: SliceProduct, earlier: SliceProduct, closure: int) -> Array:
        """The matrix X. Two plain products can only have Z = 1."""
        product = self._algebra.product
        bridge = product(self._left_numerator(later), self._numerator(earlier))
        if not (later.folded or earlier.folded):
            return self._plus_one(bridge)
        if not earlier.folded:
            bridge += self._times_closure(closure, later.matrix, on_right=True)
        elif not later.folded:
            bridge += self._times_closure(closure, earlier.matrix)
        elif closure or later.closure or earlier.closure:
            bridge += product(later.matrix, self._times_closure(closure, earlier.matrix))
        else:
            # G₂G₁ = N₂N₁ + G₂ + G₁ − 1, which saves a product.
            bridge = add_diagonal(2 * bridge + later.matrix + earlier.matrix, self._rows, -1.0)
        return bridge

    def _times_closure(self, closure: int, matrix: Array, on_right: bool = False) -> Array:
        """Z·matrix, or matrix·Z."""
        if not closure:
            return matrix
        own, product = self._closure(closure, matrix), self._algebra.product
        return product(matrix, own) if on_right else product(own, matrix)

    def _closure(self, closure: int, like: Array) -> Array:
        """This rank's rows of a random Z. Each row has its own seed, so all layouts agree."""
        if (key := (closure, like.dtype.kind)) not in self._closures:
            matrix, size = np.empty_like(like, order="C"), like.shape[1]
            for index, row in enumerate(matrix, self._rows.start):
                row[:] = np.random.default_rng([closure, index]).normal(0, size**-0.5, size)
            self._closures[key] = matrix
        return self._closures[key]

    @property
    def _rows(self) -> slice:
        return self._algebra.rows

    def _numerator(self, factor: SliceProduct) -> Array:
        if not factor.folded:
            return factor.matrix
        return self._plus_one(-self._times_closure(factor.closure, factor.matrix))

    def _left_numerator(self, factor: SliceProduct) -> Array:
        if not factor.folded:
            return factor.matrix
        return self._plus_one(-self._times_closure(factor.closure, factor.matrix, on_right=True))

    def _plus_one(self, matrix: Array) -> Array:
        return add_diagonal(matrix, self._rows, 1.0)
