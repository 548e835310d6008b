"""The `local` engine: each rank holds whole matrices, and works on them with LAPACK."""

import math
from typing import Any, ClassVar

from hpcfermi.engines.base import Pass
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.dense.shared import in_teams


class LocalBlueprint(DenseBlueprint):
    name, prefers_real, passes = "local", True, frozenset(Pass)
    # It forms the inverse, which takes this long with the building of the slice.
    solve_work = 1.5
    # For each flop, and for each byte of a slice's matrix that is built.
    weights: ClassVar[dict[str, float]] = {"local arithmetic": 1.0, "local building": 187.0}

    def build(self, comm: Any, complex_only: bool = False) -> DenseEngine:
        algebra = LapackAlgebra(self.theory.modes)
        return in_teams(DenseEngine(self.theory, algebra, not complex_only, self.run), comm)

    def time_terms(self) -> dict[str, float]:
        teams = self.run.teams
        arithmetic = self._product_work + self._solves * (0.5 if self.real_basis else 1.5)
        # All the products are divided, but not the last LU.
        work = arithmetic / teams + (self.species if teams == 1 else 1) / 3
        building = math.ceil(self.theory.time.slices / teams) * self.matrix_bytes
        own = {"local arithmetic": work * self.unit_flops, "local building": building}
        return self._team_terms() | own
