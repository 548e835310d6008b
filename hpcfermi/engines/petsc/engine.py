"""Determinants by parallel LU of a cyclic matrix whose blocks are products of slices."""

import contextlib
import math
from typing import Any

import numpy as np

from hpcfermi.engines.base import Evaluation
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.shared import in_teams
from hpcfermi.engines.dense.slices import POLE
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.factors import Factor, factor_square
from hpcfermi.engines.petsc.tiled import TiledProducts, probed_size
from hpcfermi.fields.setup import Setup
from hpcfermi.job.schema import RunKeys
from hpcfermi.support.arrays import Array
from hpcfermi.support.ranks import subgroup
from hpcfermi.theory.theory import Theory


class PetscEngine(DenseEngine):
    """An engine on the ranks of `comm`."""

    algebra: PetscAlgebra

    def __init__(self, theory: Theory, comm: Any, run: RunKeys | None = None) -> None:
        super().__init__(theory, PetscAlgebra(comm, theory.modes), False, run)

    def multiply_slices(self, slices: Array) -> list[SliceProduct]:
        return list(map(self.stabilizer.join_all, self.stable_products(slices)))

    def stable_products(self, field: Array) -> list[list[SliceProduct]]:
        """For each species, the slices multiplied into as few plain products as are accurate."""
        species = [TiledProducts(self.algebra.layout, self.stabilizer, s) for s in self.stencils]
        solves = self.theory.time.scheme == "split" and self.theory.is_diagonal
        for interaction in self.interactions(field):
            if not solves or not self._solve(interaction, species):
                for own, factor in zip(species, self.transfer_matrices(interaction), strict=True):
                    own.multiply(factor)
        return [own.finish() for own in species]

    def _solve(self, interaction: Array, species: list[TiledProducts]) -> bool:
        """Put a slice of `split` on each species' product. Near a pole of B, decline."""
        layout = self.algebra.layout
        factors: dict[tuple[int, complex], Factor] = {}
        with contextlib.ExitStack() as stack:
            for view, stencil in {stencil.view: stencil for stencil in self.stencils}.items():
                try:
                    factor = factor_square(layout, self._denominator(interaction, stencil))
                except np.linalg.LinAlgError:
                    return False
                factors[view] = stack.enter_context(factor)
                if probed_size(layout, factor.solve) > POLE:
                    return False
            for own, stencil in zip(species, self.stencils, strict=True):
                own.solve(factors[stencil.view])
            log_dets = {view: factor.take_log_det() for view, factor in factors.items()}
        for own, stencil in zip(species, self.stencils, strict=True):
            own.log_det += log_dets[stencil.view] + stencil.log_half
        return True

    def evaluate(self, field: Array) -> Evaluation:
        length = self.run.slices_per_block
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
        sign = 1j * math.pi * (len(blocks) * self.theory.modes % 2)
        return log_det + sign + sum(block.log_det for block in blocks)


def petsc_engine(setup: Setup, comm: Any) -> DenseEngine:
    """The engine of a chain in the job's teams. Collective."""
    own = subgroup(comm, setup.run.team_size) if setup.run.teams > 1 else comm
    return in_teams(PetscEngine(setup.theory, own, setup.run), comm)
