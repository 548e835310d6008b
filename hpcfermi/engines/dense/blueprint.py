"""The memory and the work of the dense engines, from the theory alone.

Work is counted in products of two n×n matrices, and memory in bytes a rank.
"""

import abc
import math
from functools import cached_property
from typing import Any, ClassVar

from hpcfermi.engines.base import Blueprint, MeasuringCost, Pass, SweepCost
from hpcfermi.engines.dense import two_times
from hpcfermi.engines.dense.exchange import TableExchange, form_for
from hpcfermi.engines.dense.segments import entry_bytes, keeps_between_sweeps, room_for
from hpcfermi.fields.chain import GROWTH_LIMIT
from hpcfermi.fields.setup import Setup
from hpcfermi.support.arrays import COMPLEX_BYTES
from hpcfermi.theory.symmetry import find_symmetries, has_gentle_slices, independent_species

# The work in measuring one species' Green function.
_READING = 2.5
# That of its correlators on one slice, by `run.wave_vectors`.
_DISPLACED = {"all": 30, "axis": 6}
_FURTHER_ORIGIN = 3
# In complex matrices: the tables of `TableExchange`, and what contracting two times takes.
_TABLES, _CONTRACTING = 0.75, 5.0


class DenseBlueprint(Blueprint):
    """What `local` and `petsc` share."""

    # Whether it works in the basis in which Σ is real, where there is one.
    prefers_real = False
    # The work of solving with a slice's 1 + Y/2.
    solve_work: float
    # The time of one of each of `time_terms`, in flops. `analysis/parallel_model.py` fits them.
    weights: ClassVar[dict[str, float]]

    def __init__(self, setup: Setup, ranks: int | None = None) -> None:
        """So many `ranks` share the rows of each matrix; by default a team of the theory's."""
        super().__init__(setup)
        theory, self.ranks = self.theory, ranks or self.run.team_size
        self.species = independent_species(find_symmetries(theory))
        self.real_basis = self.prefers_real and theory.structure.has_antipodes
        entry = entry_bytes(theory, self.real_basis)
        self.unit_flops = 2 * theory.modes**3 * (4 if entry == COMPLEX_BYTES else 1)
        self.matrix_bytes = entry * theory.modes**2 / self.ranks
        self._vertex = theory.basis.vertex_cost(self.ranks, self.real_basis)
        self._solves = theory.time.slices * (theory.time.scheme == "split")

    @cached_property
    def blocks(self) -> int:
        """Roughly how many plain products the slices are multiplied into."""
        theory = self.theory
        # A shell feels only the part of the field that couples its own modes.
        felt = abs(theory.on_site_coupling) * min(theory.modes / theory.sites, 1 / 2)
        growth = (theory.largest_energy + felt) / theory.time.temperature
        return min(max(math.ceil(growth / math.log(GROWTH_LIMIT)), 1), theory.time.slices)

    @property
    def tight_blocks(self) -> int:
        """The same under the lower growth limit of the eigensolver and the audit."""
        return min(2 * self.blocks, self.theory.time.slices)

    @property
    def vertex_work(self) -> float:
        """Building Σ on every slice."""
        return self.theory.time.slices * self._vertex.work

    @property
    def _product_work(self) -> float:
        """All of a pair of determinants but the solves."""
        # A free step that is no diagonal takes two more products.
        slices = self.theory.time.slices * (1 if self.theory.is_diagonal else 3)
        return self.vertex_work + self.species * (slices + 3 * (self.blocks - 1))

    @property
    def determinant_work(self) -> float:
        return self._product_work + self.solve_work * self._solves

    @property
    def visit_work(self) -> float:
        """One pass of `visit_slices`."""
        joins = self.theory.time.slices * self.species * (7 if self.blocks == 1 else 15)
        return 2 * (self.vertex_work + self.solve_work * self._solves) + joins

    @property
    def whole_matrix_work(self) -> float:
        """Two complex LUs of the whole matrix."""
        return 2 * 8 / 3 * self.theory.dimension**3 / self.unit_flops

    @abc.abstractmethod
    def time_terms(self) -> dict[str, float]:
        """What the slowest rank has of each thing in `weights`, for one pair of determinants."""

    def _team_terms(self) -> dict[str, float]:
        """What passes between teams. Each halving sends two products, and then their join."""
        slices, teams = self.theory.time.slices, self.run.teams
        messages = 3 * self.species * math.ceil(math.log2(teams)) * (2 if slices % teams else 1)
        return {"bytes sent": messages * self.matrix_bytes, "messages": 4.0 * messages}

    @property
    def determinant_time(self) -> float:
        weights = self.weights | TEAM_WEIGHTS
        return sum(weights[name] * amount for name, amount in self.time_terms().items())

    @property
    def vertex_bytes(self) -> float:
        # Every rank holds the functions of a one-body matrix whole.
        return self._vertex.bytes + 16 * 8 * self.theory.modes**2 * (not self.theory.is_diagonal)

    def bytes_with(self, matrices: float) -> float:
        """So many n×n matrices, the vertex, and the field with its transforms."""
        return (
            matrices * self.matrix_bytes
            + self.vertex_bytes
            + 200 * math.prod(self.theory.field_shape)
        )

    @property
    def determinant_bytes(self) -> float:
        # A folded join takes ten matrices with its closures, and each species has three products.
        # Teams also hold the products that the halves exchange, and those of the spare slices.
        return self.bytes_with(10 + self.species * (3 + 3 * (self.run.teams > 1)))

    @property
    def whole_matrix_bytes(self) -> float:
        """The LU of the whole matrix: two copies, and the block rows that they come from."""
        slices = self.theory.time.slices
        return self.bytes_with(0) + (2 * slices**2 + 3 * slices) * self._complex_bytes

    @property
    def visit_bytes(self) -> float:
        """The products that a pass through time has room for, and those of the open segment."""
        products = min(self._room, 2 * self.theory.time.slices) + 2
        return self.species * products * self.matrix_bytes

    @property
    def _room(self) -> int:
        return room_for(self.theory, self.real_basis, self.species)

    @property
    def site_vector_bytes(self) -> float:
        """The sites' vectors, with the temporary arrays that build them."""
        return 4 * COMPLEX_BYTES * self.theory.sites * (self.theory.modes / self.ranks + 256)

    @property
    def _complex_bytes(self) -> float:
        return COMPLEX_BYTES * self.theory.modes**2 / self.ranks

    @property
    def chain_bytes(self) -> float:
        return super().chain_bytes + self.species * self.matrix_bytes

    @property
    def measuring(self) -> MeasuringCost:
        theory, join = self.theory, self.species * (1 if self.blocks == 1 else 4)
        by_table = form_for(theory, theory.wave_vectors) is TableExchange
        vectors = self.site_vector_bytes if theory.basis.site_rank and not by_table else 0
        structure, in_time = self.run.includes("structure"), self.run.includes("green")
        # Pairs on bonds take four terms each.
        kinds = 1 + 2 * len(theory.pair_forms)
        reading = (
            _READING + 2 * _DISPLACED[self.run.wave_vectors] / 3 * structure * kinds
        ) * self.species
        computed = join + self.species + reading
        further = _FURTHER_ORIGIN * (two_times.origin_count(theory) - 1) * (not theory.particles)
        first: float = _DISPLACED[self.run.wave_vectors]
        if by_table:
            # A wave vector joins fewer pairs of modes where the field has more sites.
            first = max(first * min(4 * theory.modes / theory.sites, 1), _DISPLACED["axis"])
        correlators = (
            ((first if structure else _FURTHER_ORIGIN) + further)
            * theory.time.slices
            * self.species
        )
        # A shell's Green functions are read as they stand, in memory that the pass has just freed.
        plain = theory.is_diagonal and not (theory.basis.orthonormal_sites or theory.particles)
        lasting: float = 20 if structure else 6 * self.run.includes("basic")
        if plain and (by_table or not structure):
            lasting = _TABLES * structure
        # Between two times the memory of a pair of determinants is free.
        between = self.species * two_times.held_matrices(theory) * self.matrix_bytes
        between += _CONTRACTING * self._complex_bytes - self.determinant_bytes + self.bytes_with(0)
        return MeasuringCost(
            computed,
            at_hand=reading,
            final=computed + 3 * join,
            displaced=correlators * in_time,
            projecting=50 * self.species,
            lasting_bytes=lasting * self._complex_bytes,
            passing_bytes=between * in_time + vectors * structure,
            final_bytes=self.visit_bytes * (self.run.measure != "phase"),
        )

    def cost_of(self, way: Pass) -> SweepCost:
        theory, slices = self.theory, self.theory.time.slices
        if way is Pass.WHOLE_MATRIX:
            sites, held = math.prod(theory.field_shape), self.whole_matrix_bytes
            return SweepCost(sites * self.whole_matrix_work, held, 1.0, sites, whole_matrix=True)
        if way is Pass.SITES:
            work = self.visit_work + slices * self.species * 2 * theory.sites / theory.modes
            held = self.visit_bytes
            if has_gentle_slices(theory):
                # Carrying G through a slice, the sites, and the products.
                work = self.species * (5 * slices + 12 * self.blocks)
                # It keeps two products for each stretch, which may shrink to one slice.
                held = (2 * self.species * slices + 8) * self.matrix_bytes
            return SweepCost(work, held + self.site_vector_bytes, undivided_share=1.0)
        if way is Pass.FIELD:
            return super().cost_of(way)
        if way is Pass.SLICES:
            return SweepCost(self.visit_work, self.visit_bytes)
        kept = min(self._room, slices) * keeps_between_sweeps(self, self.real_basis)
        kept_bytes = kept * self.species * self.matrix_bytes
        return SweepCost(2 * self.determinant_work, self.visit_bytes, kept_bytes=kept_bytes)

    @property
    def one_rank_keys(self) -> dict[str, Any]:
        return super().one_rank_keys | {"engine": "local"}


# For each byte that passes between teams, and for each such message.
TEAM_WEIGHTS = {"bytes sent": 4.2, "messages": 9.86e5}
