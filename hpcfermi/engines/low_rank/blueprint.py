"""What the low-rank engine can do, and at what cost. Work is counted in n×r×r products."""

from functools import cached_property
from typing import Any

from hpcfermi.engines.base import Blueprint, Engine, MeasuringCost, Pass, SweepCost
from hpcfermi.engines.low_rank.arc import KEPT_BYTES
from hpcfermi.engines.low_rank.engine import ARCS, LowRankEngine, first_rank
from hpcfermi.engines.separable.step import FEWEST_COLUMNS
from hpcfermi.fields.setup import Setup
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning
from hpcfermi.theory.symmetry import Symmetry, find_symmetries

# The matrix rank that an interaction needs, over that of free fermions.
_USUAL_GROWTH = 1.1
# Below this size the dense engine is quick, and exact.
_SMALLEST_FOR_AUTO = 300


class LowRankBlueprint(Blueprint):
    name, truncates, projects = "low-rank", True, True
    passes = frozenset({Pass.FIELD, Pass.SITES})

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        theory = self.theory
        self.species = 2 - (Symmetry.EQUAL_DETERMINANTS in find_symmetries(theory))
        self.rank = self._usual_rank
        self.unit_flops = 2 * theory.modes * self.rank**2
        self.bundle_bytes = 8 * theory.modes * self.rank

    @property
    def _usual_rank(self) -> float:
        if self.theory.is_ground_state:
            return max(*self.theory.numbers or (), FEWEST_COLUMNS)
        rank = first_rank(self.theory, self.run.rank_tolerance)
        return min(_USUAL_GROWTH * rank, self.theory.modes)

    def for_ensemble(self) -> Blueprint:
        return GroundStateBlueprint(self) if self.theory.is_ground_state else self

    def build(self, comm: Any, complex_only: bool = False) -> Engine:
        return LowRankEngine(self.theory, self.run)

    @cached_property
    def _refusal(self) -> str | None:
        """The key that rules it out, and what it needs there."""
        theory = self.theory
        channel = "charge" if theory.attractive else "spin"
        basis, real = theory.basis.orthonormal_sites, theory.structure.has_antipodes
        needs = {
            "run.engine: {} needs a Hubbard lattice, or the full gas with a contact": basis,
            "run.engine: {} needs the symmetry of time reversal": real,
            'time.scheme: {} needs "split"': theory.time.scheme == "split",
            'field.distribution: {} needs "ising"': theory.interaction.distribution == "ising",
            f'field.channel: {{}} needs the real field of "{channel}"': not theory.factor.imag,
            'run.update: {} makes only "site"': self.run.update in ("auto", "site"),
        }
        subject = "the ground state" if theory.is_ground_state else 'engine "low-rank"'
        return next((text.format(subject) for text, met in needs.items() if not met), None)

    def check(self) -> list[Finding]:
        if self._refusal:
            raise InputError(f'{self._refusal}; change that, or use run.engine = "auto"')
        cold = 'run.start = "cold" fills the band, so the first sweeps need whole matrices'
        return super().check() + [warning("start", cold, 'use "hot"')] * (self.run.start == "cold")

    @classmethod
    def volunteers(cls, setup: Setup) -> bool:
        theory = setup.theory
        if theory.modes < _SMALLEST_FOR_AUTO or setup.run.start == "cold":
            return False
        if not theory.basis.orthonormal_sites:
            return False
        own = cls(setup)
        return own.rank < theory.modes / 2 and not own._refusal

    def cost_of(self, way: Pass) -> SweepCost:
        if way is Pass.FIELD:
            return super().cost_of(way)
        sites = self.species * (3 + 19.2 * (1 + 1280 / self.rank) / self.rank)
        carrying = self.theory.time.slices * (sites + self.pass_work)
        return SweepCost(carrying + ARCS * self.determinant_work, undivided_share=1.0)

    @property
    def _has_matrices(self) -> bool:
        """Whether the free step is a whole matrix."""
        return not (self.theory.is_diagonal or all(own.axes for own in self.theory.one_body))

    @property
    def pass_work(self) -> float:
        """One slice of all spins, applied to a bundle: its products or FFTs, and its copies."""
        sides = [min(side, 128) for side in self.theory.lattice]
        # With two axes or more, folding halves the products.
        entries = sum(sides) / min(len(sides), 2)
        return (
            self.species * ((self.theory.modes if self._has_matrices else entries) + 30) / self.rank
        )

    @property
    def determinant_work(self) -> float:
        return (2 - 1 / ARCS) * self.theory.time.slices * self.pass_work + 12 * self.species

    @property
    def determinant_bytes(self) -> float:
        slices = self.theory.time.slices / ARCS
        kept = slices if slices * self.bundle_bytes <= KEPT_BYTES else 2 * slices**0.5
        matrices = 8 * 12 * self.theory.modes**2 * self._has_matrices
        return (self.species * (kept + 6) + 4) * self.bundle_bytes + 4 * self.chain_bytes + matrices

    @property
    def measuring(self) -> MeasuringCost:
        theory = self.theory
        # Along one axis an exchange takes two products. At every k it takes two of n×n×r.
        exchange = 2 * (theory.modes / self.rank if theory.wave_vectors == theory.box.cells else 1)
        structure = self.run.includes("structure")
        origin = self.species + 12 * self.pass_work + (self.species + 1) * exchange * structure
        # The correlators need about twice the matrix rank, and half of the slices.
        displaced = (
            self.species * theory.time.slices * (exchange + 25 if structure else 12)
            + 6 * self.determinant_work
        )
        held = 10 * self.species * self.bundle_bytes
        if structure and exchange > 2:
            held += 24 * theory.modes**2 / theory.lattice[0]
        cost = MeasuringCost(origin, origin, self.determinant_work + origin, lasting_bytes=held)
        cost = cost._replace(projecting=100 * self.species * self.rank / theory.modes)
        if self.run.includes("green"):
            cost = cost._replace(
                displaced=displaced, passing_bytes=2 * self.determinant_bytes + 4 * held
            )
        # The noise of a dilute attractive gas is in its number of pairs, which all origins share.
        return cost._replace(common_variance=0.8) if self.theory.attractive else cost


class GroundStateBlueprint(LowRankBlueprint):
    """The same engine at T = 0."""

    truncates = False

    def build(self, comm: Any, complex_only: bool = False) -> Engine:
        # It imports the compiler, which takes a second that planning need not wait.
        from hpcfermi.engines.low_rank.ground_state import GroundStateEngine

        return GroundStateEngine(self.theory, self.run)

    def check(self) -> list[Finding]:
        if self._refusal:
            raise InputError(f"{self._refusal}; remove the key")
        return Blueprint.check(self)

    def cost_of(self, way: Pass) -> SweepCost:
        if way is Pass.FIELD:
            return super().cost_of(way)
        sites = self.species * (1.5 + 60 * (1 + 25 / self.rank) / self.rank)
        work = self.theory.time.slices * (sites + 2 * self.pass_work) + self.determinant_work
        return SweepCost(work, undivided_share=1.0)

    @property
    def determinant_work(self) -> float:
        return self.theory.time.slices * (self.pass_work + self.species / 2)

    @property
    def determinant_bytes(self) -> float:
        kept = min(self.theory.time.slices * self.bundle_bytes, KEPT_BYTES)
        # Beyond that it holds the ends of the stretches, which may be short.
        kept += self.theory.time.slices / 4 * self.bundle_bytes
        return super().determinant_bytes + self.species * kept + 4 * self.chain_bytes

    @property
    def measuring(self) -> MeasuringCost:
        """An origin is four fields of the `Bridge`."""
        cost = super().measuring
        each, held = 4 * cost.at_hand, 4 * cost.lasting_bytes
        # A gas has its energy from every slice, however few the origins are.
        common = 0.7 if self.theory.interaction.step_match else 0.1
        return MeasuringCost(each, each, each, lasting_bytes=held, common_variance=common)
