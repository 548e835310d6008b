"""What a chain is between two sweeps, and its random streams."""

import dataclasses
import enum
import json
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array

# How large the entries of a product of slices may grow before it is stabilized, at first.
GROWTH_LIMIT = 1e5
# The attributes of `Tuning` that have another name in a checkpoint.
_STORED_AS = {"log_proposals": "log_blocks"}


class Stream(enum.IntEnum):
    """The uses of random numbers. Each has its own stream, so that none disturbs another."""

    START = 0
    UPDATE = 1
    REVERSAL = 2
    FIXED_NUMBERS = 3
    # This and the following numbers.
    MEASUREMENT = 10


def random_stream(seed: int, chain: int, sweep: int, use: int) -> np.random.Generator:
    """The stream for one sweep of one chain. It depends on nothing else, such as the rank."""
    key = np.random.SeedSequence(seed, spawn_key=(chain, sweep, int(use)))
    return np.random.Generator(np.random.PCG64(key))


@dataclass
class Tuning:
    """All of a chain but its field: its update, and what thermalization found for it."""

    update: str
    # Sweeps done, thermalization included. With the seed and the chain, it fixes the streams.
    sweep: int = 0
    log_proposals: float = 0.0
    growth_limit: float = GROWTH_LIMIT
    # Slices between stabilizations, and the largest drift seen with the present growth limit.
    interval: float = 1.0
    drift: float = 0.0
    # Corrections to the coefficients of a model of log W, and the data they are fitted to.
    corrections: list[float] = dataclasses.field(default_factory=list)
    samples: list[list[float]] = dataclasses.field(default_factory=list)
    # If it has run on the low-rank engine: its rank, and its largest measured truncation.
    rank: int = 0
    truncation: float = 0.0
    # At fixed numbers: what its proposals add to the chemical potential of each spin.
    levels: list[float] = dataclasses.field(default_factory=list)

    @property
    def proposals(self) -> int:
        """Into how many proposals the update splits a sweep, or for `slice` each slice."""
        return round(math.exp(self.log_proposals))

    def start_over(self, update: str, proposals: int) -> None:
        """Turn to another update, and forget what was fitted for this one."""
        self.update, self.log_proposals = update, math.log(proposals)
        self.corrections, self.samples = [], []

    def to_json(self) -> str:
        """The text that checkpoints hold."""
        values = dataclasses.asdict(self)
        if not self.rank:
            del values["rank"], values["truncation"]
        if not self.levels:
            del values["levels"]
        return json.dumps({_STORED_AS.get(key, key): value for key, value in values.items()})

    @classmethod
    def from_json(cls, text: str) -> "Tuning":
        """From the text of a checkpoint. What an earlier format lacks has its default."""
        names = {stored: name for name, stored in _STORED_AS.items()}
        return cls(**{names.get(key, key): value for key, value in json.loads(text).items()})


class Origins(NamedTuple):
    """At how many origins of time a chain measures its equal-time observables."""

    # During a sweep: if their Green functions must be computed, and if the update has them at hand.
    computed: int
    at_hand: int
    # On the final field, if the sweep showed none.
    final: int


@dataclass
class ChainState:
    """Everything that the future of a chain depends on."""

    index: int
    field: Array
    tuning: Tuning
    # Chosen at its first measurement, and then kept whatever a later version's costs would say.
    origins: Origins | None = None
