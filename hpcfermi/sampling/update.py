"""What the chain asks of an update."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcfermi.engines.engine import Evaluation
from hpcfermi.sampling.state import ChainState


@dataclass(frozen=True)
class Outcome:
    """The result of one sweep."""

    evaluation: Evaluation
    # The mean probability of acceptance, or for single sites the share of them that changed.
    acceptance: float
    # The largest disagreement between two routes to one log det, if the update takes two.
    drift: float = 0.0


class Update(Protocol):
    """An update holds no state of a chain, so the chains on a rank share one."""

    # The number of sites that tuning may split into blocks; 1 if there are no blocks.
    block_sites: int

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        """Offer every site a new value once, changing the chain's field in place.

        `current` is the evaluation of that field from the sweep before, if there is one.
        """
