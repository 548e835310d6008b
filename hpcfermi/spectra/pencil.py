"""One species' pair of matrices M and S, whose eigenvalues z solve M ψ = z S ψ."""

from dataclasses import dataclass, replace

import numpy as np

from hpcfermi.engines.dense.algebra import Algebra, BlockRows, add_operator
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.support.arrays import Array
from hpcfermi.theory.stencil import Stencil

# The relative error up to which a matrix counts as real in the real basis.
_ROUNDING = 1e-12


def times(matrix: Array, vector: Array) -> Array:
    """A matrix times a complex vector. NumPy would first make a complex copy of a real matrix."""
    if np.iscomplexobj(matrix):
        return matrix @ vector
    parts = np.ascontiguousarray(vector).view(float).reshape(-1, 2)
    return (matrix @ parts).view(complex).ravel()


@dataclass(frozen=True)
class Pencil:
    """M by its block rows, and S by its stencil. A vector is this rank's padded part."""

    layout: Layout
    algebra: Algebra
    stencil: Stencil
    rows: BlockRows
    # The most slices that a solver may multiply into one block.
    slices_per_block: int | None

    @property
    def dimension(self) -> int:
        """The rows of M, without the padding."""
        return self.layout.size * len(self.rows)

    @property
    def is_real(self) -> bool:
        """Whether M is real. The conjugate of an eigenvector is then an eigenvector too."""
        return not any(np.iscomplexobj(block) for block in self.rows[0])

    def shifted_row(self, t: int, shift: complex) -> tuple[Array, Array]:
        """New copies of the blocks A_t and C_t of M − shift·S."""
        (after, now), own, kind = self.rows[t], self.layout.rows, np.result_type(shift, float)
        after, now = (block.astype(np.result_type(block, kind)) for block in (after, now))
        return (
            add_operator(after, own, -shift * self.stencil.s_next),
            add_operator(now, own, -shift * self.stencil.s_now),
        )

    def multiply(self, vector: Array, shift: complex) -> Array:
        """(M − shift·S) times a vector."""
        return self.layout.multiply(self.rows, vector) - shift * self.source(vector)

    def apply(self, operator: Array, part: Array) -> Array:
        """One of the stencil's operators, times this rank's modes of one vector or of several."""
        if operator.ndim == 1:
            return (operator[self.layout.rows] * part.T).T
        return operator[self.layout.rows] @ self.layout.whole_slice(part)

    def source(self, vector: Array) -> Array:
        """S times a vector. S is zero on the padding, whose eigenvalues are therefore infinite."""
        layout, stencil = self.layout, self.stencil
        now = vector.reshape(layout.share, -1)[: layout.count]
        later = np.concatenate([now[:, 1:], -now[:, :1]], axis=1)
        own = self.apply(stencil.s_next, later) + self.apply(stencil.s_now, now)
        return np.concatenate([own.ravel(), np.zeros(vector.size - own.size)])

    def in_real_basis(self, antipodes: Array) -> "Pencil":
        """The pencil in the real basis of `theory/vertex.py`, or itself if it is not real there.

        That takes X* = ΠXΠ of every block X, which is tested on a random vector. Collective.
        """
        layout = self.layout
        probe = np.random.default_rng(0).standard_normal(layout.size)
        probes = np.transpose([probe, probe[antipodes]])
        for block in (block for row in self.rows for block in row):
            image, mirrored = layout.whole_slice(block @ probes).T
            error = np.abs(image.conj()[antipodes] - mirrored).max()
            if error > _ROUNDING * np.abs(image).max():
                return self
        rows = [
            (after.real + after.imag.take(antipodes, 1), now.real + now.imag.take(antipodes, 1))
            for after, now in self.rows
        ]
        return replace(self, rows=rows)


def build_pencil(engine: PetscEngine, field: Array, species: int) -> Pencil:
    """The pencil of M↑ for species 0, and of the conjugate of M↓ for species 1. Collective."""
    theory, layout = engine.theory, engine.algebra.layout
    algebra = LapackAlgebra(layout.size) if layout.comm.size == 1 else engine.algebra
    rows = engine.block_rows(field, species)
    return Pencil(layout, algebra, theory.stencils[species], rows, engine.run.slices_per_block)
