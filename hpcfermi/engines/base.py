"""What the rest of the code asks of an engine: weights, Green functions, and its own cost."""

import abc
import dataclasses
import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from hpcfermi.fields.chain import GROWTH_LIMIT, ChainState, Stream, random_stream
from hpcfermi.fields.determinants import Determinants
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.fields.setup import GivenSetup, Setup
from hpcfermi.job.schema import RunKeys
from hpcfermi.observables.sample import Sample, Wanted
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning
from hpcfermi.theory.basis import Vertex
from hpcfermi.theory.theory import Theory

_NEGLIGIBLE_DRIFT = 1e-10
# The most that free propagation may stretch a mode over a segment, as a logarithm. The gradient is
# carried through the segment by that factor, and so are its rounding errors.
SEGMENT_GROWTH = 4.0


@dataclass(frozen=True)
class Evaluation:
    """A field's determinants, with what was built on the way and can be used again."""

    determinants: Determinants
    # For each species the product of all slices, if it was formed.
    full_products: Sequence[Any] | None = None
    # The mean number of slices multiplied between two stabilizations.
    interval: float = 1.0
    # The products over consecutive segments of the slices; None for one that was not kept.
    segment_products: Sequence[Any] = ()
    # The log of a further factor in the weight that the chains sample.
    log_excess: float = 0.0


class Watcher(Protocol):
    """Measures the equal-time Green functions that a pass through time meets on its way."""

    def wanted(self, count: int, at_hand: bool = False) -> set[int]:
        """After which of so many equal segments of time a Green function is worth its cost.

        That is less if the pass has it `at_hand`, and only measuring it remains.
        """

    def factor(self, log_product: complex) -> complex:
        """The weight of the present origin, at which the field has this log(det M↑ det M↓)."""

    def see(self, sample: Sample, factors: Sequence[complex]) -> None:
        """Measure some origins, each with its `factor`."""

    def add(self, zone: str, values: dict[str, Array], factors: Sequence[complex]) -> None:
        """Take some series that the engine has measured itself, in a zone of a projection."""

    def reset(self) -> None:
        """Forget all that was seen, since the sweep is made again."""


class Pass(enum.Enum):
    """The ways in which an engine can take an update through a field, by their methods."""

    FIELD = "evaluate"
    WHOLE_MATRIX = "whole_determinants"
    SEGMENTS = "visit_segments"
    SLICES = "visit_slices"
    SITES = "try_sites"


class OpenPart(Protocol):
    """Some consecutive slices of a field, with all the others held fixed."""

    # A view of them.
    values: Array

    def gradient(self) -> Array:
        """∂ log|det M↑ det M↓|/∂σ where these values are 0. So it does not depend on them."""

    def determinants(self, offer: Array) -> Determinants:
        """Those of the whole field with other values here."""

    def accept(self) -> None:
        """Put the last offer into the field."""


class SiteOffers(NamedTuple):
    """By slice and flat site: a new value, and the gain in log W above which it is taken."""

    values: Array
    thresholds: Array
    # Whether the sites of a slice come from the last to the first.
    backward: bool = False


class Engine(abc.ABC):
    """Computes with the fields of one theory. Every method is collective over a chain's ranks."""

    # How much accuracy it may trade for speed; see `shorten_interval`. A chain remembers this.
    growth_limit: float = GROWTH_LIMIT
    _chain: ChainState | None = None

    def __init__(self, theory: Theory, run: RunKeys | None = None) -> None:
        self.theory, self.run = theory, run or RunKeys()

    def resume(self, chain: ChainState) -> None:
        """Take up what a chain remembers of its engine, before it is swept or measured."""
        self.growth_limit, self._chain = chain.tuning.growth_limit, chain

    def measuring_stream(self, use: int = 0) -> np.random.Generator:
        """Random numbers for a measurement of that chain, the same on all its ranks.

        Each `use` has its own.
        """
        place = (self._chain.index, self._chain.tuning.sweep) if self._chain else (0, 0)
        return random_stream(self.run.seed or 0, *place, Stream.MEASUREMENT + use)

    @abc.abstractmethod
    def evaluate(self, field: Array) -> Evaluation:
        """The determinants of a field, which may have any number of slices."""

    @abc.abstractmethod
    def observe(
        self, field: Array, evaluation: Evaluation | None, count: int, watcher: Watcher
    ) -> None:
        """Show the watcher a field's Green functions, at up to so many origins of time."""

    @property
    def correlator_origins(self) -> int:
        """From how many origins of time it pays to measure between two times."""
        return 1

    def displaced(self, field: Array, wanted: Wanted, mixtures: Sequence[Mixture] = ()) -> Sample:
        """The sample at time 0, with the wanted terms at every distance in time.

        `mixtures` are as in `Sample.projected`.
        """
        engine, level = self.run.chosen_engine, self.run.measure
        raise InputError(f'run.measure: engine "{engine}" lacks "{level}"; use "basic"')

    def own_series(self, field: Array) -> dict[str, Array]:
        """What it measures on a whole field besides the observables, for the verdict."""
        return {}

    # The further passes. A blueprint lists those that its engine has. Each changes the field in
    # place, returns its evaluation, and shows a watcher the Green functions on its way.

    def whole_determinants(self, field: Array) -> Determinants:
        """The determinants from two LUs of the whole complex matrix, with no symmetry used."""
        raise NotImplementedError

    def in_segments(self, field: Array, count: int, current: Evaluation | None) -> Evaluation:
        """An evaluation that `visit_segments` can start from, for so many equal segments."""
        raise NotImplementedError

    def visit_segments(
        self,
        field: Array,
        current: Evaluation,
        visit: Callable[[OpenPart], None],
        watcher: Watcher | None,
    ) -> Evaluation:
        """Open each segment of time in turn. This uses up `current`, to reuse its memory."""
        raise NotImplementedError

    def visit_slices(
        self, field: Array, visit: Callable[[OpenPart], None], watcher: Watcher | None = None
    ) -> Evaluation:
        """Open each slice in turn. Its values have the shape of the lattice."""
        raise NotImplementedError

    def try_sites(
        self,
        chain: ChainState,
        current: Evaluation | None,
        offers: SiteOffers,
        watcher: Watcher | None,
    ) -> tuple[Evaluation, float]:
        """Test each offer in turn with the local Green function; also return the drift.

        The loop over the sites is compiled with the algebra, so the offers come all at once.
        """
        raise NotImplementedError

    def evaluate_for_sites(self, field: Array) -> Evaluation:
        """`evaluate`, with what `try_sites` can use again."""
        return self.evaluate(field)

    @property
    def vertex_share(self) -> tuple[Vertex, slice, Callable[[Array], Array]]:
        """The vertex for some rows of Σ, those rows, and the sum over the ranks with the others."""
        rows = slice(0, self.theory.modes)
        return self.theory.basis.vertex(rows, real=False), rows, lambda share: share

    @property
    def room_for_products(self) -> int:
        """How many `segment_products` all the chains on a rank may keep between their sweeps."""
        return self.theory.time.slices

    def allowed_error(self, field: Array) -> float:
        """What a field's log dets may be off by, beyond rounding."""
        return 0.0

    def drift(self, field: Array, determinants: Determinants) -> tuple[float, float]:
        """The rounding error in a field's log dets, and the stabilization interval it arose at.

        Moving the origin of time changes every rounding error, but not the determinants.
        """
        moved = self.evaluate(np.roll(field, len(field) // 3 + 1, axis=0))
        return moved.determinants.distance(determinants), moved.interval

    def shorten_interval(self) -> bool:
        """Stabilize more often from now on. False if that is already done at every slice."""
        if self.growth_limit <= 1:
            return False
        self.growth_limit /= 10
        return True

    def checked_determinants(self, field: Array) -> Determinants:
        """The determinants, with the interval shortened until the drift is negligible."""
        while True:
            evaluation = dataclasses.replace(self.evaluate(field), full_products=None)
            if (
                evaluation.interval == 1
                or self.drift(field, evaluation.determinants)[0] <= _NEGLIGIBLE_DRIFT
                or not self.shorten_interval()
            ):
                return evaluation.determinants


@dataclass(frozen=True)
class SweepCost:
    """That of one pass through a field."""

    # In the engine's units.
    work: float
    # A rank's memory beyond that for one pair of determinants.
    further_bytes: float = 0.0
    # The share of the work that every team of a chain repeats; see `engines/dense/shared.py`.
    undivided_share: float = 0.4
    # How often Python passes through the slices, which is what a small theory spends its time on.
    passes: int = 1
    # Whether each proposal takes that work again, once thermalization has split the sweep.
    per_proposal: bool = False
    # Whether it factors the whole matrix, in the complex basis of modes.
    whole_matrix: bool = False
    # The part of `further_bytes` that a chain holds on to until its next sweep.
    kept_bytes: float = 0.0


class MeasuringCost(NamedTuple):
    """In the engine's units of work, and in bytes a rank."""

    # One origin during a sweep: if its Green functions must be computed, and if they are at hand.
    computed: float
    at_hand: float
    # Each further origin on the final field, once that has been evaluated again.
    final: float
    # What measuring between two times adds to a sweep.
    displaced: float = 0.0
    # Held for as long as the run, and held only between two sweeps.
    lasting_bytes: float = 0.0
    passing_bytes: float = 0.0
    # The share of a measurement's variance that no number of origins removes. In the Hubbard model
    # at U = 4 and β = 4, ten origins leave between a third and a fifth of it.
    common_variance: float = 0.2
    # What fixed numbers add to an origin.
    projecting: float = 0.0
    # What the pass through the `final` field holds.
    final_bytes: float = 0.0


class Blueprint(abc.ABC):
    """What an engine says of a theory in its layout before it is built: its cost and its limits.

    A subclass that sets `name` is a value of `run.engine`. `planning` is the one reader of costs.
    """

    name: ClassVar[str]
    # The flops in the unit that work is counted in, and whether its libraries can be imported.
    unit_flops: float
    is_installed = True
    # Whether it needs MPI even on one rank, and whether it follows `run.rank_tolerance`.
    needs_mpi = truncates = False
    # Whether it can project on the ground state.
    projects = False
    passes: ClassVar[frozenset[Pass]] = frozenset({Pass.FIELD})

    def __init__(self, setup: Setup) -> None:
        self.theory, self.run = setup.theory, setup.run

    def for_ensemble(self) -> "Blueprint":
        """Itself, unless the theory's ensemble has an engine of its own under this name."""
        return self

    def for_theory(self, theory: Theory) -> "Blueprint":
        """That of another theory, in the same layout."""
        return type(self)(GivenSetup(theory, self.run))

    @classmethod
    def volunteers(cls, setup: Setup) -> bool:
        """Whether "auto" may take it in place of a dense engine, if it is faster."""
        return False

    @abc.abstractmethod
    def build(self, comm: Any, complex_only: bool = False) -> Engine:
        """The engine on the ranks of one chain; with `complex_only`, in the basis of modes."""

    @property
    @abc.abstractmethod
    def determinant_work(self) -> float:
        """That of one pair of determinants."""

    @property
    @abc.abstractmethod
    def determinant_bytes(self) -> float:
        """A rank's memory for them."""

    @property
    def determinant_time(self) -> float:
        """Their time on this layout, as the flops that one core would do meanwhile."""
        return self.determinant_work * self.unit_flops

    @property
    def chain_bytes(self) -> float:
        """What a rank keeps of each of its chains between two sweeps."""
        return 16.0 * math.prod(self.theory.field_shape)

    @property
    def vertex_bytes(self) -> float:
        """What a second vertex adds, where the chains sample a modified one."""
        return 0.0

    @property
    def measuring(self) -> MeasuringCost:
        """By default each origin of time is evaluated anew."""
        return MeasuringCost(*[self.determinant_work] * 3)

    def cost_of(self, way: Pass) -> SweepCost:
        """That of one of its `passes`."""
        return SweepCost(self.determinant_work, undivided_share=0.0, per_proposal=True)

    @property
    def one_rank_keys(self) -> dict[str, Any]:
        """The keys of [run] for the same chains without a layout."""
        return {"ranks_per_chain": 1, "ranks_per_matrix": None}

    def check(self) -> list[Finding]:
        """Raise InputError for keys of [run] that it cannot follow; warn of those it ignores."""
        idle = f'run.slices_per_block has no effect on engine "{self.name}"'
        if self.run.team_size > 1:
            raise InputError(
                f'run.ranks_per_matrix: with engine "{self.name}" each rank holds whole matrices; '
                'remove the key, or use engine "petsc"'
            )
        return [warning("idle-key", idle)] * bool(self.run.slices_per_block)

    def limit(self, whole_matrix: bool = False, cure: str | None = None) -> str | None:
        """Why the theory is too large for it on these ranks, with the cure; None if it is not.

        A `cure` of the caller's has braces for the number of ranks that would do.
        """
        return None

    def prepare(self, whole_matrix: bool = False, cure: str | None = None) -> None:
        """Try its libraries on the ranks of the launch, and refuse what would fail. Collective."""
        return
