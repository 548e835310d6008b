"""What the chain asks of an update."""

import abc
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.sampling.state import ChainState


@dataclass(frozen=True)
class Outcome:
    """The result of one sweep."""

    evaluation: Evaluation
    # The mean probability of acceptance, or for single sites the share of them that changed.
    acceptance: float
    # The largest disagreement between two routes to one log det, if the update takes two.
    drift: float = 0.0
    # During thermalization, the typical error of a fitted model in the changes of log W.
    misfit: float = 0.0


class Update(abc.ABC):
    """An update holds no state of a chain, so the chains on a rank share one."""

    # Into how many proposals tuning may split a sweep; for `slice`, each slice.
    fewest_blocks = most_blocks = 1

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._job = engine.theory.job

    @abc.abstractmethod
    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        """Offer every site a new value once, changing the chain's field in place.

        `current` is the evaluation of that field from the sweep before, if there is one.
        """

    def evaluate(self, field: Array) -> Evaluation:
        """The determinants of a field, the quickest way that this update knows."""
        return self._engine.evaluate(field)
