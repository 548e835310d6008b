"""What the low-rank engine can do, and at what cost. Work is counted in n×r×r products."""

from functools import cached_property
from typing import Any

from hpcfermi.engines.base import Blueprint, MeasuringCost
from hpcfermi.engines.low_rank.engine import WINDOWS, LowRankEngine, first_rank
from hpcfermi.engines.low_rank.slices import axis_energies
from hpcfermi.engines.low_rank.window import KEPT_BYTES
from hpcfermi.model.job import Job
from hpcfermi.support.errors import InputError
from hpcfermi.theory.scheme import field_factor
from hpcfermi.theory.symmetry import Symmetry, find_symmetries
from hpcfermi.theory.theory import build_theory

# The rank that an interaction needs, over that of free fermions.
_USUAL_GROWTH = 1.1
# Below this size the dense engine is quick, and exact.
_SMALLEST_FOR_AUTO = 300


class LowRankBlueprint(Blueprint):
    name, truncates = "low-rank", True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.species = 2 - (Symmetry.EQUAL_DETERMINANTS in find_symmetries(job))
        self.rank = min(_USUAL_GROWTH * first_rank(job), job.modes)
        self.unit_flops = 2 * job.modes * self.rank**2
        self.bundle_bytes = 8 * job.modes * self.rank

    def build(self, comm: Any, complex_only: bool = False) -> LowRankEngine:
        return LowRankEngine(build_theory(self.job))

    @cached_property
    def _refusal(self) -> str | None:
        """The key that rules it out, and what it needs there."""
        job = self.job
        separable = job.structure.orthonormal_sites and all(axis_energies(job, s) for s in (0, 1))
        channel = "charge" if job.attractive else "spin"
        needs = {
            'run.engine: {} needs "cubic", or the full "cartesian" gas with a contact': separable,
            'time.scheme: {} needs "split"': job.time.scheme == "split",
            'field.distribution: {} needs "ising"': job.field.distribution == "ising",
            f'field.channel: {{}} needs the real field of "{channel}"': not field_factor(job).imag,
            'run.update: {} makes only "site"': job.run.update in ("auto", "site"),
        }
        return next(
            (text.format('engine "low-rank"') for text, met in needs.items() if not met), None
        )

    def check(self) -> list[str]:
        if self._refusal:
            raise InputError(f'{self._refusal}; change that, or use run.engine = "auto"')
        cold = (
            'run.start = "cold" fills the band, so the first sweeps need whole matrices: use "hot"'
        )
        return super().check() + [cold] * (self.job.run.start == "cold")

    @classmethod
    def volunteers(cls, job: Job) -> bool:
        if (
            job.modes < _SMALLEST_FOR_AUTO
            or job.run.start == "cold"
            or not job.structure.orthonormal_sites
        ):
            return False
        own = cls(job)
        return own.rank < job.modes / 2 and not own._refusal

    @property
    def pass_work(self) -> float:
        """One slice of all spins, applied to a bundle: its products or FFTs, and its copies."""
        sides = [min(side, 128) for side in self.job.lattice]
        # With two axes or more, folding halves the products.
        return self.species * (sum(sides) / min(len(sides), 2) + 30) / self.rank

    @property
    def determinant_work(self) -> float:
        return (2 - 1 / WINDOWS) * self.job.time.slices * self.pass_work + 12 * self.species

    @property
    def determinant_bytes(self) -> float:
        slices = self.job.time.slices / WINDOWS
        kept = slices if slices * self.bundle_bytes <= KEPT_BYTES else 2 * slices**0.5
        return (self.species * (kept + 6) + 4) * self.bundle_bytes + 4 * self.chain_bytes

    @property
    def measuring(self) -> MeasuringCost:
        job, level = self.job, self.job.run.measure
        # Along one axis an exchange takes two products. At every k it takes two of n×n×r.
        exchange = 2 * (job.modes / self.rank if job.wave_vectors == job.lattice else 1)
        structure = level in ("structure", "all")
        origin = self.species + 12 * self.pass_work + (self.species + 1) * exchange * structure
        # The correlators need about twice the rank, and half of the slices.
        displaced = self.species * job.time.slices * (exchange + 25) + 6 * self.determinant_work
        held = 10 * self.species * self.bundle_bytes
        if structure and exchange > 2:
            held += 24 * job.modes**2 / job.lattice[0]
        cost = MeasuringCost(origin, origin, self.determinant_work + origin, lasting_bytes=held)
        cost = cost._replace(projecting=100 * self.species * self.rank / job.modes)
        if level == "all":
            cost = cost._replace(
                displaced=displaced, passing_bytes=2 * self.determinant_bytes + 4 * held
            )
        # The noise of a dilute attractive gas is in its number of pairs, which all origins share.
        return cost._replace(common_variance=0.8) if self.job.attractive else cost
