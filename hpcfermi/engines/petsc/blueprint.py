"""The cost of the `petsc` engine, and the limits that ScaLAPACK sets it."""

import importlib.util
import math
from functools import cached_property
from typing import Any, ClassVar

from hpcfermi.engines.base import Pass
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.petsc.engine import petsc_engine
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.engines.petsc.trial import require_layout, require_lu
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding


class PetscBlueprint(DenseBlueprint):
    """PETSc is complex, so the real basis would gain it nothing."""

    name, needs_mpi = "petsc", True
    passes = frozenset(Pass) - {Pass.SITES}
    # It only factors what the `local` engine inverts.
    solve_work = 1 / 3
    # For each flop; each byte built; each byte that passes within a team; and each slice.
    weights: ClassVar[dict[str, float]] = {
        "petsc arithmetic": 1.18,
        "petsc building": 126.0,
        "petsc sending": 994.0,
        "petsc calls": 6.78e7,
    }

    def build(self, comm: Any, complex_only: bool = False) -> DenseEngine:
        return petsc_engine(self, comm)

    @cached_property
    def is_installed(self) -> bool:  # type: ignore[override]
        return bool(importlib.util.find_spec("petsc4py"))

    @cached_property
    def blocks(self) -> int:
        length = self.run.slices_per_block
        return math.ceil(self.theory.time.slices / length) if length else super().blocks

    @property
    def determinant_work(self) -> float:
        # The blocks are closed by an LU of them all.
        return super().determinant_work + self.species * self.blocks**3 / 3

    @property
    def determinant_bytes(self) -> float:
        cyclic = 4 + 2 * self.blocks + 2 * self.blocks**2
        return super().determinant_bytes + (cyclic + self.species * self.blocks) * self.matrix_bytes

    def time_terms(self) -> dict[str, float]:
        slices, halvings = self.theory.time.slices, math.ceil(math.log2(self.run.teams))
        own = math.ceil(slices / self.run.teams)
        work, steps = self.determinant_work * own / slices + halvings, own + halvings + 1
        return self._team_terms() | {
            "petsc arithmetic": work * self.unit_flops / self.ranks,
            "petsc building": steps * self.matrix_bytes,
            # On a square grid, a rank gets the others' tiles in its row and its column.
            "petsc sending": steps * self.matrix_bytes * (math.sqrt(self.ranks) - 1),
            "petsc calls": steps * (1 + math.log2(self.ranks)),
        }

    def check(self) -> list[Finding]:
        if self.run.slices_per_block and self.run.teams > 1:
            raise InputError(
                "run.slices_per_block: all the ranks of a chain factor that matrix together; "
                "remove this key, or run.ranks_per_matrix"
            )
        return []

    def limit(
        self, whole_matrix: bool = False, cure: str | None = None, grid: Grid | None = None
    ) -> str | None:
        """Without a grid, PETSc's default is assumed."""
        theory, keys = self.theory, "set run.ranks_per_chain = {0}"
        keys += " and run.ranks_per_matrix = {0}" if self.run.ranks_per_matrix else ""
        blocks = theory.time.slices if whole_matrix else self.blocks
        refusal = (grid or Grid(self.ranks)).refusal(theory.modes, blocks, cure or keys)
        return refusal and f"{theory.size_keys}: {refusal}"

    def prepare(self, whole_matrix: bool = False, cure: str | None = None) -> None:
        if refusal := self.limit(whole_matrix, cure, require_lu(self.ranks)):
            raise InputError(refusal)
        require_layout(self.ranks, self.run.teams)
