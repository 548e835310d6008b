"""What a chain is between two sweeps, and its random streams."""

import dataclasses
import enum
import json
import math
from dataclasses import dataclass

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.products import GROWTH_LIMIT


class Stream(enum.IntEnum):
    """The uses of random numbers. Each has its own stream, so that none disturbs another."""

    START = 0
    UPDATE = 1


def random_stream(seed: int, chain: int, sweep: int, use: Stream) -> np.random.Generator:
    """The stream for one sweep of one chain. It depends on nothing else, such as the rank."""
    key = np.random.SeedSequence(seed, spawn_key=(chain, sweep, int(use)))
    return np.random.Generator(np.random.PCG64(key))


@dataclass
class Tuning:
    """All of a chain but its field. Checkpoints store it by these names."""

    update: str
    # Sweeps done, thermalization included. With the seed and the chain, it fixes the streams.
    sweep: int = 0
    log_blocks: float = 0.0
    growth_limit: float = GROWTH_LIMIT
    # Slices between stabilizations, and the largest drift seen with the present growth limit.
    interval: float = 1.0
    drift: float = 0.0
    # Corrections to the coefficients of a model of log W, and the data they are fitted to.
    corrections: list[float] = dataclasses.field(default_factory=list)
    samples: list[list[float]] = dataclasses.field(default_factory=list)

    @property
    def blocks(self) -> int:
        """Into how many proposals an update splits its sites."""
        return round(math.exp(self.log_blocks))

    def start_over(self, update: str, blocks: int) -> None:
        """Turn to another update, and forget what was fitted for this one."""
        self.update, self.log_blocks = update, math.log(blocks)
        self.corrections, self.samples = [], []

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Tuning":
        return cls(**json.loads(text))


@dataclass
class ChainState:
    """Everything that the future of a chain depends on."""

    index: int
    field: Array
    tuning: Tuning
