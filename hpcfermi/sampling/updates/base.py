"""What a Markov chain asks of an update."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcfermi.engines.base import Blueprint, Evaluation, Watcher
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.model.job import Job
from hpcfermi.sampling.tuning import STUCK_ACCEPTANCE, tune_proposals
from hpcfermi.support.arrays import Array
from hpcfermi.support.declarations import named_subclasses


@dataclass(frozen=True)
class Outcome:
    """The result of one sweep."""

    # Of the field that the sweep ended with.
    evaluation: Evaluation
    # The mean probability of acceptance, or for single sites the share of them that changed.
    acceptance: float
    # The largest disagreement between two routes to one log det, if the update takes two.
    drift: float = 0.0
    # During thermalization, the typical error of a fitted model in the changes of log W.
    misfit: float = 0.0


@dataclass(frozen=True)
class SweepCost:
    """What an update says of a sweep of whole proposals. `planning` reads it."""

    # In the engine's units.
    work: float
    # A rank's memory beyond that for one pair of determinants.
    further_bytes: float = 0.0
    # The share of the work that every team of a chain repeats; see `engines/dense/shared.py`.
    undivided_share: float = 0.4
    # How often Python passes through the slices, which is what a small job spends its time on.
    passes: int = 1
    # Whether each proposal takes that work again, once thermalization has split the sweep.
    per_proposal: bool = False
    # Whether it factors the whole matrix, in the complex basis of modes.
    whole_matrix: bool = False


class Update(abc.ABC):
    """A way to change the field σ that leaves the sampled distribution as it is.

    That distribution is p(σ) ∝ p₀(σ)·W(σ), with p₀ the field's own (Ising or Gaussian) and W the
    weight of `moves.log_weight`. The contract:

    - Each step of a sweep obeys detailed balance, p(σ)·P(σ → σ') = p(σ')·P(σ' → σ). A proposal
      that is reversible under p₀·exp(q) does, if it is accepted with min(1, exp(Δ log W − Δq)).
      The q may depend on anything but the values being changed. Steps may come in a fixed order.
    - Every field can be reached.
    - Only while `chain.tuning.sweep < run.thermalize` may a sweep break these rules, or change
      what its proposals depend on.
    - All randomness comes from `rng`, and all that a chain remembers lives in `chain.tuning`. So a
      restart makes the same chain, and the chains on a rank can share one instance.
    """

    # The value of `run.update`.
    name: ClassVar[str]
    # Thermalization splits a sweep into more or fewer proposals to reach this; None for no tuning.
    target_acceptance: ClassVar[float | None] = None
    fewest_proposals = most_proposals = 1
    # The kind of engine whose machinery it uses.
    needs: ClassVar[type] = DenseBlueprint
    # The share that a sweep's work grows by if it gets no `current` evaluation.
    rebuild_share = 0.0

    def __init__(self, engine: Any) -> None:
        self._engine = engine
        self._job = engine.theory.job

    @classmethod
    def for_job(cls, job: Job) -> type["Update"]:
        """This class, or a nameless subclass that `suits` the job."""
        nameless = (own for own in cls.__subclasses__() if "name" not in vars(own))
        return next((own for own in nameless if own.suits(job) and not own.obstacle(job)), cls)

    @classmethod
    def suits(cls, job: Job) -> bool:
        """For a nameless subclass, whether it makes its parent's moves faster for this job."""
        return False

    @classmethod
    def obstacle(cls, job: Job) -> str | None:
        """What the update needs and the job's geometry or engine lacks, to follow its name."""
        engines = [
            n for n, kind in named_subclasses(Blueprint).items() if issubclass(kind, cls.needs)
        ]
        listed = " or ".join(f'"{name}"' for name in engines)
        return None if job.engine in engines else f"runs on engine {listed} only"

    @classmethod
    def successors(cls, job: Job) -> tuple[str, ...]:
        """The updates that `tune` may hand a chain on to."""
        return ()

    @classmethod
    @abc.abstractmethod
    def cost(cls, engine: Any) -> SweepCost:
        """That of a sweep, given the job's `Blueprint`, which is of the kind that it `needs`."""

    @abc.abstractmethod
    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        """Offer every site a new value once, changing the chain's field in place.

        `current` is the evaluation of that field from the sweep before, if there is one. An update
        that passes Green functions on its way may show them to the `watcher`, to be measured.
        """

    def tune(self, tuning: Tuning, outcome: Outcome) -> None:
        """Adapt a thermalizing chain to the outcome of its last sweep."""
        if self.target_acceptance is not None:
            limits = self.fewest_proposals, self.most_proposals
            stuck = self._is_stuck(tuning, outcome)
            tune_proposals(tuning, self.target_acceptance - outcome.acceptance, stuck, limits)

    def _is_stuck(self, tuning: Tuning, outcome: Outcome) -> bool:
        """One rejection may be chance, but hardly any acceptance among several is not."""
        return outcome.acceptance < STUCK_ACCEPTANCE and tuning.proposals > 1

    def evaluate(self, field: Array) -> Evaluation:
        """The determinants of a field, the quickest way that this update knows."""
        return self._engine.evaluate(field)
