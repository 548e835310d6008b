"""Determinants of a theory, by products of its time slices or from its whole matrix."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import Algebra, add_diagonal
from hpcfermi.engines.products import Products, Span
from hpcfermi.model.theory import Theory
from hpcfermi.model.vertex import build_vertex

# With larger entries in (1 + Y/2)⁻¹, a slice counts as being at a pole of B.
_POLE = 1e3
_NEGLIGIBLE_DRIFT = 1e-10


def wrapped(log_value: complex) -> complex:
    """The same logarithm with its phase in [−π, π]."""
    return complex(log_value.real, math.remainder(log_value.imag, 2 * math.pi))


@dataclass(frozen=True)
class Determinants:
    """log det M of each species: the real part is log|det M|, the imaginary part the phase."""

    up: complex
    down: complex

    @property
    def log_product(self) -> complex:
        """log (det M↑ det M↓)."""
        return wrapped(self.up + self.down)

    def distance(self, other: "Determinants") -> float:
        """The larger difference in log det, phases included."""
        return max(abs(wrapped(self.up - other.up)), abs(wrapped(self.down - other.down)))


@dataclass(frozen=True)
class Evaluation:
    """A field's determinants, with what was built on the way and can be used again."""

    determinants: Determinants
    # The product of all slices for each computed species, if it was formed.
    loops: Sequence[Span] | None = None
    # Mean number of slices multiplied between two stabilizations.
    interval: float = 1.0
    # The products over consecutive segments of the slices, if they were kept.
    parts: Sequence[list[Span]] = ()


class Engine:
    """The `local` engine when given LAPACK's algebra, and the base of the `petsc` engine."""

    def __init__(self, theory: Theory, algebra: Algebra, real_basis: bool) -> None:
        self.theory = theory
        self.algebra = algebra
        self.real_basis = real_basis and theory.modes.antipodes is not None
        self.vertex = build_vertex(theory.job, theory.modes, algebra.rows, self.real_basis)
        self.products = Products(algebra)
        twins = theory.symmetries.equal_determinants or theory.symmetries.conjugate_species
        # The species to compute; a symmetry may give the second from the first.
        self.stencils = theory.stencils[:1] if twins else theory.stencils

    def interaction(self, values: Array) -> Array:
        """Y for one slice of the field."""
        return self._interaction(self.vertex.transform(values))

    def interactions(self, field: Array) -> Iterator[Array]:
        """Y for each slice in turn."""
        return map(self._interaction, self.algebra.transform_slices(self.vertex.transform, field))

    def _interaction(self, transformed: Array) -> Array:
        strength = self.theory.strength
        if isinstance(strength, complex):
            return strength * self.vertex.matrix(transformed)
        return self.vertex.matrix(strength * transformed)

    def block_row(self, interaction: Array, species: int) -> tuple[Array, Array]:
        """The matrices A_t and C_t."""
        stencil, rows = self.theory.stencils[species], self.algebra.rows
        return (
            add_diagonal(interaction * stencil.s_next, rows, stencil.d_next),
            add_diagonal(interaction * stencil.s_now, rows, stencil.d_now),
        )

    def block_rows(self, field: Array, species: int) -> list[tuple[Array, Array]]:
        """The whole matrix of a species, as `Theory` defines the second one."""
        return [self.block_row(interaction, species) for interaction in self.interactions(field)]

    def slice_spans(self, interaction: Array) -> list[Span]:
        """B_t = −A_t⁻¹C_t for each computed species."""
        rows, plain = self.algebra.rows, self.products.plain
        if self.theory.job.time.scheme == "forward":
            return [plain(add_diagonal(-interaction, rows, -s.d_now), 0j) for s in self.stencils]
        invert = self.algebra.invert_symmetric if self.real_basis else self.algebra.invert
        try:
            inverse, log_det = invert(add_diagonal(interaction / 2, rows, 1.0))
        except np.linalg.LinAlgError:
            return self._spans_at_pole(interaction)
        if self.algebra.largest(inverse) > _POLE:
            return self._spans_at_pole(interaction)
        # Half the Cayley transform (1 + Y/2)⁻¹(1 − Y/2), which the species share.
        add_diagonal(inverse, rows, -0.5)
        spans = []
        for stencil in self.stencils:
            matrix = inverse * (-2 * stencil.d_now)
            matrix /= stencil.d_next[rows, None]
            spans.append(plain(matrix, log_det + np.log(stencil.d_next).sum()))
        return spans

    def _spans_at_pole(self, interaction: Array) -> list[Span]:
        """B is infinite where A is singular, but (1 + B)⁻¹ = (A − C)⁻¹A is not."""
        spans = []
        for species in range(len(self.stencils)):
            after, now = self.block_row(interaction, species)
            inverse, log_det = self.algebra.invert(after - now)
            spans.append(Span(self.algebra.product(inverse, after), log_det, None))
        return spans

    def stable_blocks(self, field: Array) -> list[list[Span]]:
        """For each computed species, the slices multiplied into as few blocks as are stable."""
        blocks: list[list[Span]] = [[] for _ in self.stencils]
        for spans in self._factors(self.interactions(field)):
            for chain, span in zip(blocks, spans, strict=True):
                self.products.extend(chain, span)
        return blocks

    def _factors(self, interactions: Iterator[Array]) -> Iterator[list[Span]]:
        """The spans of each slice in turn, or of two at once where that saves a product."""
        if self.theory.job.time.scheme != "forward" or len(self.stencils) == 1:
            yield from map(self.slice_spans, interactions)
            return
        free = max(np.abs(stencil.d_now).max() for stencil in self.stencils)
        for earlier in interactions:
            pair = [earlier, *itertools.islice(interactions, 1)]
            size = math.prod(free + self.algebra.largest(interaction) for interaction in pair)
            if len(pair) == 2 and size <= self.products.growth_limit:
                yield self._forward_pair(*pair)
            else:
                yield from map(self.slice_spans, pair)

    def _forward_pair(self, earlier: Array, later: Array) -> list[Span]:
        """B₂B₁ = (d + Y₂)(d + Y₁) for each species, which differ only in the diagonal d."""
        rows, shared, spans = self.algebra.rows, self.algebra.product(later, earlier), []
        for stencil in self.stencils:
            matrix = later * stencil.d_now
            matrix += stencil.d_now[rows, None] * earlier
            matrix += shared
            spans.append(self.products.plain(add_diagonal(matrix, rows, stencil.d_now**2), 0j))
        return spans

    def spans(self, slices: Array) -> list[Span]:
        """For each computed species, the product over some consecutive slices of a field."""
        return list(map(self.products.join_all, self.stable_blocks(slices)))

    def join(self, later: list[Span], earlier: list[Span]) -> list[Span]:
        """For each computed species, the product later·earlier."""
        return list(map(self.products.join, later, earlier))

    def gradient(self, greens: list[Array]) -> Array:
        """∂ log|det M↑ det M↓|/∂σ(x) on a slice, from the g of each computed species."""
        both = self.theory.strength * (greens[0] + greens[-1])
        return self.algebra.total(self.vertex.traces(both.real if self.real_basis else both).real)

    def evaluate(self, field: Array) -> Evaluation:
        """The determinants, the fast way."""
        blocks = self.stable_blocks(field)
        loops = [self.products.join_all(chain) for chain in blocks]
        return Evaluation(self.closed(loops), loops, len(field) / max(map(len, blocks)))

    def drift(self, field: Array, determinants: Determinants) -> tuple[float, float]:
        """The rounding error in a field's log dets, and the stabilization interval it arose at.

        Moving the origin of time changes every rounding error, but not the determinants.
        """
        moved = self.evaluate(np.roll(field, len(field) // 3 + 1, axis=0))
        return moved.determinants.distance(determinants), moved.interval

    def shorten_interval(self) -> bool:
        """Stabilize more often from now on. False if that is already done at every slice."""
        if self.products.growth_limit <= 1:
            return False
        self.products.growth_limit /= 10
        return True

    def checked_determinants(self, field: Array) -> Determinants:
        """The determinants, with the interval shortened until the drift is negligible."""
        while True:
            evaluation = dataclasses.replace(self.evaluate(field), loops=None)
            if (
                evaluation.interval == 1
                or self.drift(field, evaluation.determinants)[0] <= _NEGLIGIBLE_DRIFT
                or not self.shorten_interval()
            ):
                return evaluation.determinants

    def closed(self, loops: Sequence[Span]) -> Determinants:
        """The determinants from products of all slices."""
        return self.determinants([self.products.closed_log_det(loop) for loop in loops])

    def determinants(self, log_dets: Sequence[complex]) -> Determinants:
        """Both determinants from log [Π det A_t · det(1 + ΠB_t)] of the computed species."""
        sign = 1j * math.pi * (self.theory.job.dimension % 2)
        up, second = log_dets[0] + sign, log_dets[-1] + sign
        equal = self.theory.symmetries.equal_determinants
        return Determinants(wrapped(up), wrapped(up if equal else second.conjugate()))

    def whole_determinants(self, field: Array) -> Determinants:
        """The determinants from two LUs of the whole complex matrix, with no symmetry used."""
        up, second = (self.algebra.cyclic_log_det(self.block_rows(field, s)) for s in (0, 1))
        return Determinants(wrapped(up), wrapped(second.conjugate()))
