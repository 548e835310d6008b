"""Products of time-slice matrices B that stay accurate at any temperature.

Rounding costs a plain product P about 10⁻¹⁶·|P| in its Green function (1 + P)⁻¹. So a product is
kept plain only while it is small, and is then folded into that Green function, which is bounded.
Writing a product as N·D⁻¹, with (D, N) = (1, P) if plain and (G, 1 − G) if folded, two of them
join through one well-conditioned matrix:

    (1 + B₂B₁)⁻¹ = D₁ X⁻¹ D₂,    X = D₂D₁ + N₂N₁.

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
class Span:
    """The product over consecutive slices."""

    # P if plain, (1 + P)⁻¹ if folded.
    matrix: Array
    # log Π det A_t − log det D, so that det M is exp(log_det)·det(D + N) up to a fixed sign.
    log_det: complex
    # The largest entry of P; None if folded.
    size: float | None

    @property
    def folded(self) -> bool:
        return self.size is None


@dataclass(frozen=True)
class DisplacedGreens:
    """G(t, t') = ⟨T ψ(t) ψ†(t')⟩ between the start and one later time t."""

    equal_time: Array
    forward: Array
    backward: Array


class Products:
    """Stable arithmetic on spans."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.growth_limit = GROWTH_LIMIT

    def plain(self, matrix: Array, log_det: complex) -> Span:
        """The span of a matrix as it stands."""
        return Span(matrix, log_det, self._algebra.largest(matrix))

    def identity(self, like: Array) -> Span:
        """The span of no slices."""
        return Span(self._plus_one(np.zeros_like(like)), 0j, 1.0)

    def fold(self, span: Span) -> Span:
        """The span in the form of its Green function."""
        if span.folded:
            return span
        green, log_det = self._algebra.invert(self._plus_one(span.matrix.copy()))
        return Span(green, span.log_det + log_det, None)

    def closed_log_det(self, span: Span) -> complex:
        """log [Π det A_t · det(1 + P)]."""
        if span.folded:
            return span.log_det
        return span.log_det + self._algebra.log_det(self._plus_one(span.matrix.copy()))

    def pencil(self, span: Span) -> tuple[Array, Array]:
        """The matrices D and N."""
        if span.folded:
            return span.matrix, self._numerator(span)
        return self.identity(span.matrix).matrix, span.matrix

    def join(self, later: Span, earlier: Span) -> Span:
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
        return Span(green, log_det, None)

    def scaled(self, diagonal: Array, span: Span) -> Span:
        """The product diag(diagonal)·span."""
        if not span.folded:
            return self.plain(diagonal[self._rows, None] * span.matrix, span.log_det)
        later = add_diagonal(np.zeros_like(span.matrix), self._rows, diagonal)
        return self.join(self.plain(later, 0j), span)

    def join_all(self, spans: Iterable[Span]) -> Span:
        """The product of spans given in order of time."""
        return functools.reduce(lambda earlier, later: self.join(later, earlier), spans)

    def extend(self, blocks: list[Span], span: Span) -> None:
        """Multiply the next slice onto the last block, or start a new one if that is unstable."""
        if blocks and self._may_multiply(span, blocks[-1]):
            blocks[-1] = self.join(span, blocks[-1])
        else:
            blocks.append(span)

    def displaced(self, later: Span, earlier: Span) -> DisplacedGreens:
        """The Green functions at the time between two spans that together close the circle."""
        earlier, inverse, _ = self._bridge(later, earlier)
        product, closing = self._algebra.product, self._numerator(later)
        ahead = product(self._numerator(earlier), inverse)
        behind = product(earlier.matrix, inverse) if earlier.folded else inverse
        return DisplacedGreens(
            equal_time=self._plus_one(-product(ahead, closing)),
            forward=product(ahead, later.matrix) if later.folded else ahead,
            backward=-product(behind, closing),
        )

    def _may_multiply(self, later: Span, earlier: Span) -> bool:
        if later.size is None or earlier.size is None:
            return False
        return later.size * earlier.size <= self.growth_limit

    def _bridge(self, later: Span, earlier: Span) -> tuple[Span, Array, complex]:
        """The earlier span, folded if need be, X⁻¹, and the log_det of the joined span."""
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

    def _numerator(self, span: Span) -> Array:
        return self._plus_one(-span.matrix) if span.folded else span.matrix

    def _plus_one(self, matrix: Array) -> Array:
        return add_diagonal(matrix, self._rows, 1.0)
