"""Sharing the time slices of one chain among teams of ranks.

A team is the ranks that hold an n×n matrix between them: one rank with the `local` engine, and any
number with `petsc`. The teams are halved again and again. Each half multiplies its own slices, the
halves exchange their products, and join them together. So slices·n³ of work takes a few n×n
messages for each halving. Where two species are computed, each half joins and closes one of them.

Every team ends with every result, so the updates and the measurements need not know of all this.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.shared_algebra import SharedAlgebra
from hpcfermi.fields.determinants import Determinants
from hpcfermi.support.arrays import Array
from hpcfermi.support.ranks import for_large_objects, subgroup

Result = TypeVar("Result")


class SharedEngine(DenseEngine):
    """The engine of two or more teams. `comm` joins the ranks that own the same rows in each."""

    def __init__(self, team: DenseEngine, comm: Any) -> None:
        algebra = SharedAlgebra(team.algebra, comm)
        super().__init__(team.theory, algebra, team.real_basis, team.run, team.vertex)
        self.team, self.teams = comm.rank, comm.size
        self._comm, self._middle = for_large_objects(comm), (comm.size + 1) // 2
        half = subgroup(comm, self._middle)
        self._half = team if half.size == 1 else SharedEngine(team, half)

    def _by_halves(self, work: Callable[[DenseEngine, int], Result]) -> list[Result]:
        """Both results of `work(engine, side)`, of which each half computes one."""
        self._half.stabilizer.growth_limit = self.stabilizer.growth_limit
        own = work(self._half, self.team // self._middle)
        return [self._comm.bcast(own, root) for root in (0, self._middle)]

    def _parts(self, count: int) -> tuple[slice, slice]:
        """Two or more tasks, divided in proportion to the halves, and so that each has one."""
        cut = min(round(count * self._middle / self.teams), count - 1)
        return slice(cut), slice(cut, count)

    def multiply_slices(self, slices: Array) -> list[SliceProduct]:
        if len(slices) == 1:
            return super().multiply_slices(slices)
        if len(slices) > self.teams and (spare := len(slices) % self.teams):
            # All teams work on the spare slices, rather than wait for the few that would get them.
            return self.join(*map(self.multiply_slices, (slices[-spare:], slices[:-spare])))
        parts = self._parts(len(slices))
        earlier, later = self._by_halves(lambda half, s: half.multiply_slices(slices[parts[s]]))
        return self.join(later, earlier)

    def multiply_each(self, segments: Sequence[Array]) -> list[list[SliceProduct]]:
        if len(segments) == 1:
            return super().multiply_each(segments)
        parts = self._parts(len(segments))
        earlier, later = self._by_halves(lambda half, s: half.multiply_each(segments[parts[s]]))
        return earlier + later

    def slice_matrices(self, field: Array) -> list[list[SliceProduct]]:
        return self.multiply_each(np.split(field, len(field)))

    def join(self, later: list[SliceProduct], earlier: list[SliceProduct]) -> list[SliceProduct]:
        if len(later) == 1:
            return super().join(later, earlier)
        return self._by_halves(lambda half, s: half.stabilizer.join(later[s], earlier[s]))

    def closed(self, full_products: Sequence[SliceProduct]) -> Determinants:
        if len(full_products) == 1:
            return super().closed(full_products)
        log_dets = self._by_halves(lambda half, s: half.stabilizer.closed_log_det(full_products[s]))
        return self.determinants(log_dets)

    def total_of_teams(self, share: Any) -> Any:
        return self._comm.bcast(self._comm.reduce(share))


def in_teams(team: DenseEngine, comm: Any) -> DenseEngine:
    """The engine of a chain on the ranks of `comm`, from that of one of its teams. Collective."""
    if team.run.teams == 1:
        return team
    return SharedEngine(team, subgroup(comm, team.run.team_size, across=True))
