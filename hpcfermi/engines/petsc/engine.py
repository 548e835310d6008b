"""Determinants by parallel LU of a cyclic matrix whose blocks are products of slices."""

import math
from typing import Any

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.products import SliceProduct
from hpcfermi.model.theory import Theory


class PetscEngine(Engine):
    """An engine on the ranks of `comm`."""

    algebra: PetscAlgebra

    def __init__(self, theory: Theory, comm: Any) -> None:
        super().__init__(theory, PetscAlgebra(comm, theory.job.modes), real_basis=False)

    def evaluate(self, field: Array) -> Evaluation:
        length = self.theory.job.run.slices_per_block
        if length == 1:
            return Evaluation(self.whole_determinants(field))
        blocks = (
            self.stable_products(field) if length is None else self._fixed_blocks(field, length)
        )
        count = max(map(len, blocks))
        determinants = self.determinants([self._cyclic_log_det(chain) for chain in blocks])
        full = [chain[0] for chain in blocks] if count == 1 else None
        return Evaluation(determinants, full, len(field) / count)

    def _fixed_blocks(self, field: Array, length: int) -> list[list[SliceProduct]]:
        """Blocks of the given length, stabilized inside if they are too long to be plain."""
        products = [
            self.multiply_slices(field[t : t + length]) for t in range(0, len(field), length)
        ]
        return [list(chain) for chain in zip(*products, strict=True)]

    def _cyclic_log_det(self, blocks: list[SliceProduct]) -> complex:
        """log [Π det A_t · det(1 + ΠB_t)], from the block rows Q·ψ_out − N·ψ_in."""
        pencils = map(self.stabilizer.left_fraction, blocks)
        log_det = self.algebra.cyclic_log_det([(start, -end) for start, end in pencils])
        sign = 1j * math.pi * (len(blocks) * self.theory.job.modes % 2)
        return log_det + sign + sum(block.log_det for block in blocks)
