"""Products of time-slice matrices B that stay accurate at any temperature.

Rounding costs a plain product P about 10⁻¹⁶·|P| in its Green function (1 + P)⁻¹. So a product is
kept plain only while it is small, and is then folded into that Green function, which is bounded.
Write a product as the fraction N·Q⁻¹, with (Q, N) = (1, P) if plain and (G, 1 − G) if folded. Two
of them then join through one matrix X:

    (1 + P₂P₁)⁻¹ = Q₁ X⁻¹ Q₂,    X = Q₂Q₁ + N₂N₁.

This takes only products and LU factorizations, which PETSc has in parallel, and never inverts a B.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import Algebra, add_diagonal

GROWTH_LIMIT = 1e5


@dataclass(frozen=True)
class SliceProduct:
    """The product P of the matrices B of consecutive slices, the latest on the left."""

    # P if plain, (1 + P)⁻¹ if folded.
    matrix: Array
    # log Π det A_t − log det Q, so that det M is exp(log_det)·det(Q + N) up to a fixed sign.
    log_det: complex
    # The largest entry of P; None if folded.
    size: float | None

    @property
    def folded(self) -> bool:
        """Whether `matrix` is the Green function of P, rather than P itself."""
        return self.size is None


@dataclass(frozen=True)
class DisplacedGreens:
    """G(t, t), G(t, 0) and G(0, t), where G(t, t') is ⟨ψ(t) ψ†(t')⟩ ordered in time."""

    equal_time: Array
    forward: Array
    backward: Array


class Stabilizer:
    """Multiplies `SliceProduct`s, and folds one whose entries would pass `growth_limit`."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.growth_limit = GROWTH_LIMIT

    def plain(self, matrix: Array, log_det: complex) -> SliceProduct:
        """A matrix as it stands, as a plain product."""
        return SliceProduct(matrix, log_det, self._algebra.largest(matrix))

    def identity(self, like: Array) -> SliceProduct:
        """The product of no slices."""
        return SliceProduct(self._plus_one(np.zeros_like(like)), 0j, 1.0)

    def fold(self, factor: SliceProduct) -> SliceProduct:
        """The product in the form of its Green function."""
        if factor.folded:
            return factor
        green, log_det = self._algebra.invert(self._plus_one(factor.matrix.copy()))
        return SliceProduct(green, factor.log_det + log_det, None)

    def closed_log_det(self, factor: SliceProduct) -> complex:
        """log [Π det A_t · det(1 + P)]."""
        if factor.folded:
            return factor.log_det
        return factor.log_det + self._algebra.log_det(self._plus_one(factor.matrix.copy()))

    def fraction(self, factor: SliceProduct) -> tuple[Array, Array]:
        """The matrices Q and N."""
        if factor.folded:
            return factor.matrix, self._numerator(factor)
        return self.identity(factor.matrix).matrix, factor.matrix

    def join(self, later: SliceProduct, earlier: SliceProduct) -> SliceProduct:
        """The product later·earlier."""
        log_det = later.log_det + earlier.log_det
        if self._may_multiply(later, earlier):
            return self.plain(self._algebra.product(later.matrix, earlier.matrix), log_det)
        earlier, inverse, log_det = self._bridge(later, earlier)
        green = inverse
        if earlier.folded:
            green = self._algebra.product(earlier.matrix, green)
        if later.folded:
            green = self._algebra.product(green, later.matrix)
        return SliceProduct(green, log_det, None)

    def scaled(self, diagonal: Array, factor: SliceProduct) -> SliceProduct:
        """The product diag(diagonal)·P."""
        if not factor.folded:
            return self.plain(diagonal[self._rows, None] * factor.matrix, factor.log_det)
        later = add_diagonal(np.zeros_like(factor.matrix), self._rows, diagonal)
        return self.join(self.plain(later, 0j), factor)

    def join_all(self, factors: Iterable[SliceProduct]) -> SliceProduct:
        """The product of factors given in order of time."""
        return functools.reduce(lambda earlier, later: self.join(later, earlier), factors)

    def extend(self, products: list[SliceProduct], factor: SliceProduct) -> None:
        """Multiply the next slice onto the last product, or start a new one if that is unstable."""
        if products and self._may_multiply(factor, products[-1]):
            products[-1] = self.join(factor, products[-1])
        else:
            products.append(factor)

    def displaced(self, later: SliceProduct, earlier: SliceProduct) -> DisplacedGreens:
        """The Green functions at the time between two products that together close the circle."""
        earlier, inverse, _ = self._bridge(later, earlier)
        product, closing = self._algebra.product, self._numerator(later)
        ahead = product(self._numerator(earlier), inverse)
        behind = product(earlier.matrix, inverse) if earlier.folded else inverse
        return DisplacedGreens(
            equal_time=self._plus_one(-product(ahead, closing)),
            forward=product(ahead, later.matrix) if later.folded else ahead,
            backward=-product(behind, closing),
        )

    def _may_multiply(self, later: SliceProduct, earlier: SliceProduct) -> bool:
        if later.size is None or earlier.size is None:
            return False
        return later.size * earlier.size <= self.growth_limit

    def _bridge(
        self, later: SliceProduct, earlier: SliceProduct
    ) -> tuple[SliceProduct, Array, complex]:
        """The earlier product, folded if need be, X⁻¹, and the log_det of the joined product."""
        if not later.folded and not self._may_multiply(later, earlier):
            earlier = self.fold(earlier)
        bridge = self._algebra.product(self._numerator(later), self._numerator(earlier))
        if later.folded and earlier.folded:
            # G₂G₁ = N₂N₁ + G₂ + G₁ − 1, which saves a product.
            bridge = add_diagonal(2 * bridge + later.matrix + earlier.matrix, self._rows, -1.0)
        elif later.folded or earlier.folded:
            bridge += later.matrix if later.folded else earlier.matrix
        else:
            self._plus_one(bridge)
        inverse, log_det = self._algebra.invert(bridge)
        return earlier, inverse, later.log_det + earlier.log_det + log_det

    @property
    def _rows(self) -> slice:
        return self._algebra.rows

    def _numerator(self, factor: SliceProduct) -> Array:
        return self._plus_one(-factor.matrix) if factor.folded else factor.matrix

    def _plus_one(self, matrix: Array) -> Array:
        return add_diagonal(matrix, self._rows, 1.0)
