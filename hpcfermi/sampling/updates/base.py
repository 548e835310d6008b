"""What a Markov chain asks of an update."""

import abc
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcfermi.engines.base import Blueprint, Engine, Evaluation, Pass, SweepCost, Watcher
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.fields.setup import Setup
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
    # The way in which it goes through the field, which the engine must have.
    needs: ClassVar[Pass] = Pass.FIELD
    # The chance that a sweep begins with σ → −σ, where that is a symmetry. At ½ consecutive signs
    # are independent. An update that starts from the last sweep's products takes less.
    reversal_chance = 0.5

    def __init__(self, engine: Engine) -> None:
        self._engine, self._theory, self._run = engine, engine.theory, engine.run

    @classmethod
    def obstacle(cls, setup: Setup) -> str | None:
        """What the update needs and the theory or the engine lacks, to follow its name."""
        engines = [n for n, kind in named_subclasses(Blueprint).items() if cls.needs in kind.passes]
        listed = " or ".join(f'"{name}"' for name in engines)
        return None if setup.run.chosen_engine in engines else f"runs on engine {listed} only"

    @classmethod
    def successors(cls, setup: Setup) -> tuple[str, ...]:
        """The updates that `tune` may hand a chain on to."""
        return ()

    @classmethod
    def cost(cls, engine: Blueprint) -> SweepCost:
        """That of a sweep; by default that of one pass."""
        return engine.cost_of(cls.needs)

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
