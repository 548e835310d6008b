"""The memory and the work of the dense engines, from the job alone.

Work is counted in products of two n×n matrices, and memory in bytes a rank.
"""

import abc
import math
from functools import cached_property
from typing import ClassVar

from hpcfermi.engines.base import Blueprint, MeasuringCost
from hpcfermi.fields.chain import GROWTH_LIMIT
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import COMPLEX_BYTES
from hpcfermi.theory.scheme import field_factor
from hpcfermi.theory.symmetry import find_symmetries, independent_species

# The work in measuring one species' Green function.
_READING = 2.5
# That of its correlators on one slice, by `run.wave_vectors`.
_DISPLACED = {"all": 30, "axis": 6}


class DenseBlueprint(Blueprint):
    """What `local` and `petsc` share."""

    # Whether it works in the basis in which Σ is real, where there is one.
    prefers_real = False
    # The work of solving with a slice's 1 + Y/2.
    solve_work: float
    # The time of one of each of `time_terms`, in flops. `analysis/parallel_model.py` fits them.
    weights: ClassVar[dict[str, float]]

    def __init__(self, job: Job, ranks: int | None = None) -> None:
        """So many `ranks` share the rows of each matrix; by default a team of the job's."""
        super().__init__(job)
        self.ranks = ranks or job.ranks_per_matrix
        self.species = independent_species(find_symmetries(job))
        self.real_basis = self.prefers_real and job.structure.has_antipodes
        real = self.real_basis and not isinstance(field_factor(job), complex)
        self.unit_flops = 2 * job.modes**3 * (1 if real else 4)
        self.matrix_bytes = (8 if real else COMPLEX_BYTES) * job.modes**2 / self.ranks
        self._is_exact = job.geometry.interaction.window == "exact"
        self._solves = job.time.slices * (job.time.scheme == "split")

    @cached_property
    def blocks(self) -> int:
        """Roughly how many plain products the slices are multiplied into."""
        job = self.job
        growth = (
            job.geometry.largest_energy + abs(job.on_site_coupling) / 2
        ) / job.time.temperature
        return min(max(math.ceil(growth / math.log(GROWTH_LIMIT)), 1), job.time.slices)

    @property
    def tight_blocks(self) -> int:
        """The same under the lower growth limit of the eigensolver and the audit."""
        return min(2 * self.blocks, self.job.time.slices)

    @property
    def vertex_work(self) -> float:
        """Building Σ on every slice, which takes products only with the exact window."""
        return self.job.time.slices * self.job.sites / self.job.modes * self._is_exact

    @property
    def _product_work(self) -> float:
        """All of a pair of determinants but the solves."""
        return self.vertex_work + self.species * (self.job.time.slices + 3 * (self.blocks - 1))

    @property
    def determinant_work(self) -> float:
        return self._product_work + self.solve_work * self._solves

    @property
    def visit_work(self) -> float:
        """One pass of `visit_slices`."""
        joins = self.job.time.slices * self.species * (7 if self.blocks == 1 else 15)
        return 2 * (self.vertex_work + self.solve_work * self._solves) + joins

    @property
    def whole_matrix_work(self) -> float:
        """Two complex LUs of the whole matrix."""
        return 2 * 8 / 3 * self.job.dimension**3 / self.unit_flops

    @abc.abstractmethod
    def time_terms(self) -> dict[str, float]:
        """What the slowest rank has of each thing in `weights`, for one pair of determinants."""

    def _team_terms(self) -> dict[str, float]:
        """What passes between teams. Each halving sends two products, and then their join."""
        slices, teams = self.job.time.slices, self.job.teams
        messages = 3 * self.species * math.ceil(math.log2(teams)) * (2 if slices % teams else 1)
        return {"bytes sent": messages * self.matrix_bytes, "messages": 4.0 * messages}

    @property
    def determinant_time(self) -> float:
        weights = self.weights | TEAM_WEIGHTS
        return sum(weights[name] * amount for name, amount in self.time_terms().items())

    @property
    def vertex_bytes(self) -> float:
        job, terms = self.job, len(self.job.geometry.modes.vertex_momenta)
        if self._is_exact:
            # A rank's own plane waves, two temporary arrays like them, and a panel of the others'.
            return COMPLEX_BYTES * job.sites * ((terms + 3) * job.modes / self.ranks + 200)
        return 8 * terms * (1 + self.real_basis) * job.modes**2 / self.ranks

    def bytes_with(self, matrices: float) -> float:
        """So many n×n matrices, the vertex, and the field with its transforms."""
        return (
            matrices * self.matrix_bytes + self.vertex_bytes + 100 * math.prod(self.job.field_shape)
        )

    @property
    def determinant_bytes(self) -> float:
        # Teams also hold the products that the halves exchange, and those of the spare slices.
        return self.bytes_with(8 + self.species * (self.blocks + 3 * (self.job.teams > 1)))

    @property
    def whole_matrix_bytes(self) -> float:
        """The LU of the whole matrix: two copies, and the block rows that they come from."""
        slices = self.job.time.slices
        return self.bytes_with(0) + (2 * slices**2 + 3 * slices) * self._complex_bytes

    @property
    def visit_bytes(self) -> float:
        """Each slice's B and a partial product for each, as a pass through time keeps them."""
        return (2 * self.species * self.job.time.slices + 8) * self.matrix_bytes

    @property
    def site_vector_bytes(self) -> float:
        """The sites' vectors, with the temporary arrays that build them."""
        return 4 * COMPLEX_BYTES * self.job.sites * (self.job.modes / self.ranks + 256)

    @property
    def _complex_bytes(self) -> float:
        return COMPLEX_BYTES * self.job.modes**2 / self.ranks

    @property
    def chain_bytes(self) -> float:
        return super().chain_bytes + self.species * self.matrix_bytes

    @property
    def measuring(self) -> MeasuringCost:
        job, join = self.job, self.species * (1 if self.blocks == 1 else 4)
        everything = job.run.measure == "all"
        vectors = self.site_vector_bytes if job.structure.site_rank else 0
        structure = everything or job.run.measure == "structure"
        reading = (_READING + 2 * _DISPLACED[job.run.wave_vectors] / 3 * structure) * self.species
        computed = join + self.species + reading
        correlators = _DISPLACED[job.run.wave_vectors] * job.time.slices * self.species
        return MeasuringCost(
            computed,
            at_hand=reading,
            final=computed + 3 * join,
            displaced=correlators * everything,
            projecting=50 * self.species,
            lasting_bytes={"phase": 0, "basic": 6}.get(job.run.measure, 20) * self._complex_bytes,
            passing_bytes=self.visit_bytes * everything + vectors * structure,
        )

    @property
    def on_one_rank(self) -> Job:
        return super().on_one_rank.with_keys("run", {"engine": "local"})


# For each byte that passes between teams, and for each such message.
TEAM_WEIGHTS = {"bytes sent": 4.2, "messages": 9.86e5}
