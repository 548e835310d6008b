"""The machinery of the dense engines: each slice is an n×n matrix, and they are multiplied.

Block row t of M is A_t ψ_{t+1} + C_t ψ_t. With the transfer matrices B_t = −A_t⁻¹C_t,

    det M = (−1)^(n·slices) · Π_t det A_t · det(1 + B_last ⋯ B_0).

A list "for each species" has one entry where a symmetry gives the second species from the first.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcfermi.engines.dense.algebra import Algebra, add_diagonal, add_operator, on_left, on_right
from hpcfermi.engines.dense.products import SliceProduct, Stabilizer
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.job.schema import RunKeys
from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Vertex
from hpcfermi.theory.stencil import Stencil
from hpcfermi.theory.symmetry import Symmetry, find_symmetries, independent_species
from hpcfermi.theory.theory import Theory

# With larger entries in (1 + Y/2)⁻¹, a slice counts as being at a pole of B.
POLE = 1e3


class Slices:
    """Builds the matrices of a field's time slices, and multiplies them."""

    # This rank's team, of so many that share the chain; see `shared.py`.
    team, teams = 0, 1
    # Where `exchange.py` keeps its tables.
    exchange: Any = None

    def __init__(
        self,
        theory: Theory,
        algebra: Algebra,
        real_basis: bool,
        run: RunKeys | None = None,
        vertex: Vertex | None = None,
    ) -> None:
        self.theory, self.run = theory, run or RunKeys()
        self.algebra = algebra
        self.real_basis = real_basis and theory.structure.antipodes is not None
        self.vertex = vertex or theory.basis.vertex(algebra.rows, self.real_basis)
        self.stabilizer = Stabilizer(algebra)
        # One for each species that is computed.
        self.stencils = theory.stencils[
            : independent_species(symmetries := find_symmetries(theory))
        ]
        self.equal_determinants = Symmetry.EQUAL_DETERMINANTS in symmetries

    def interaction(self, values: Array) -> Array:
        """The matrix Y for one slice of the field."""
        return self._interaction(self.vertex.transform(values))

    def interactions(self, field: Array) -> Iterator[Array]:
        """Y for each slice in turn."""
        return map(self._interaction, self.algebra.transform_slices(self.vertex.transform, field))

    def _interaction(self, transformed: Array) -> Array:
        factor = self.theory.factor
        if isinstance(factor, complex) or not self.real_basis:
            return complex(factor) * self.vertex.matrix(transformed)
        return self.vertex.matrix(factor * transformed)

    def block_row(self, interaction: Array, species: int) -> tuple[Array, Array]:
        """The matrices A_t and C_t of a slice with this Y."""
        stencil, rows = self.theory.stencils[species], self.algebra.rows
        return (
            add_operator(
                on_right(interaction, stencil.sign * stencil.s_next), rows, stencil.d_next
            ),
            add_operator(on_right(interaction, stencil.sign * stencil.s_now), rows, stencil.d_now),
        )

    def block_rows(self, field: Array, species: int) -> list[tuple[Array, Array]]:
        """The whole matrix: M↑ for species 0, and the conjugate of M↓ for species 1."""
        return [self.block_row(interaction, species) for interaction in self.interactions(field)]

    def transfer_matrices(self, interaction: Array) -> list[SliceProduct]:
        """For each species, the B of a slice with this Y."""
        rows, plain = self.algebra.rows, self.stabilizer.plain
        if self.theory.time.scheme == "forward":
            return [plain(add_diagonal(-interaction, rows, -s.d_now), 0j) for s in self.stencils]
        matrices, transforms = [], {}
        for stencil in self.stencils:
            if stencil.view not in transforms:
                if (transform := self._half_cayley(interaction, stencil)) is None:
                    return self._folded_at_pole(interaction)
                transforms[stencil.view] = transform
            half_cayley, log_det = transforms[stencil.view]
            matrix = on_right(half_cayley, 2 * stencil.inverse_half)
            matrix = on_left(self.algebra, stencil.inverse_half, matrix)
            matrices.append(plain(matrix, log_det + stencil.log_half))
        return matrices

    def _half_cayley(self, interaction: Array, stencil: Stencil) -> tuple[Array, complex] | None:
        """½(1 + Y/2)⁻¹(1 − Y/2) and log det(1 + Y/2) for a species' own Y; None near a pole."""
        algebra, rows = self.algebra, self.algebra.rows
        invert = algebra.invert_symmetric if self.real_basis else algebra.invert
        try:
            inverse, log_det = invert(self._denominator(interaction, stencil))
        except np.linalg.LinAlgError:
            return None
        if algebra.largest(inverse) > POLE:
            return None
        return add_diagonal(inverse, rows, -0.5), log_det

    def _denominator(self, interaction: Array, stencil: Stencil) -> Array:
        """1 + Y/2, for a species' own Y."""
        half = interaction * (stencil.sign / 2)
        return add_diagonal(half, self.algebra.rows, 1 + stencil.offset / 2)

    def _folded_at_pole(self, interaction: Array) -> list[SliceProduct]:
        """B is infinite where A is singular, but (1 + B)⁻¹ = (A − C)⁻¹A is not."""
        folded = []
        for species in range(len(self.stencils)):
            after, now = self.block_row(interaction, species)
            inverse, log_det = self.algebra.invert(after - now)
            folded.append(SliceProduct(self.algebra.product(inverse, after), log_det, None))
        return folded

    def multiply_slices(self, slices: Array) -> list[SliceProduct]:
        """For each species, the product over some consecutive slices of a field."""
        # The slices that are already joined, and the plain product that is growing after them.
        products: list[list[SliceProduct]] = [[] for _ in self.stencils]
        for factors in self._factors(self.interactions(slices)):
            for own in products:
                self.stabilizer.extend(own, factors.pop(0))
                if len(own) > 2:
                    own[:2] = [self.stabilizer.join_all(own[:2])]
        return list(map(self.stabilizer.join_all, products))

    def _factors(self, interactions: Iterator[Array]) -> Iterator[list[SliceProduct]]:
        """The B of each slice in turn, or of two at once where that saves a product."""
        if self.theory.time.scheme != "forward" or len(self.stencils) == 1:
            yield from map(self.transfer_matrices, interactions)
            return
        free = max(np.abs(stencil.d_now).max() for stencil in self.stencils)
        for earlier in interactions:
            pair = [earlier, *itertools.islice(interactions, 1)]
            size = math.prod(free + self.algebra.largest(interaction) for interaction in pair)
            if len(pair) == 2 and size <= self.stabilizer.growth_limit:
                yield self._forward_pair(*pair)
            else:
                yield from map(self.transfer_matrices, pair)

    def _forward_pair(self, earlier: Array, later: Array) -> list[SliceProduct]:
        """B₂B₁ = (d + Y₂)(d + Y₁) for each species, which differ only in the diagonal d."""
        rows, shared, pairs = self.algebra.rows, self.algebra.product(later, earlier), []
        for stencil in self.stencils:
            matrix = later * stencil.d_now
            matrix += stencil.d_now[rows, None] * earlier
            matrix += shared
            pairs.append(self.stabilizer.plain(add_diagonal(matrix, rows, stencil.d_now**2), 0j))
        return pairs

    def multiply_each(self, segments: Sequence[Array]) -> list[list[SliceProduct]]:
        """`multiply_slices` for each of several segments of a field."""
        return list(map(self.multiply_slices, segments))

    def slice_matrices(self, field: Array) -> list[list[SliceProduct]]:
        """For each slice, each species' B."""
        return list(map(self.transfer_matrices, self.interactions(field)))

    def total_of_teams(self, share: Any) -> Any:
        """The sum over the teams, of work that they have divided by `team`."""
        return share

    def join(self, later: list[SliceProduct], earlier: list[SliceProduct]) -> list[SliceProduct]:
        """For each species, the product later·earlier."""
        return list(map(self.stabilizer.join, later, earlier))

    def gradient(self, responses: list[Array]) -> Array:
        """∂ log|det M↑ det M↓|/∂σ(x) on a slice, from what `OpenSlice.responses` gives."""
        both = self.theory.factor * (responses[0] + responses[-1])
        traces = self.algebra.total(self.vertex.traces(both.real if self.real_basis else both).real)
        return self.theory.basis.smeared(traces)

    def closed(self, full_products: Sequence[SliceProduct]) -> Determinants:
        """The determinants, from each species' product of all slices."""
        return self.determinants(list(map(self.stabilizer.closed_log_det, full_products)))

    def determinants(self, log_dets: Sequence[complex]) -> Determinants:
        """Both determinants, from each species' log [Π det A_t · det(1 + ΠB_t)]."""
        sign = 1j * math.pi * (self.theory.dimension % 2)
        up, second = log_dets[0] + sign, log_dets[-1] + sign
        down = up if self.equal_determinants else second.conjugate()
        return Determinants(wrapped(up), wrapped(down))

    def whole_determinants(self, field: Array) -> Determinants:
        """The determinants from two LUs of the whole complex matrix, with no symmetry used."""
        up, second = (self.algebra.cyclic_log_det(self.block_rows(field, s)) for s in (0, 1))
        return Determinants(wrapped(up), wrapped(second.conjugate()))
