"""The engine that forms no n×n array. `window.py` has its mathematics."""

import math
from collections.abc import Sequence

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.engines.low_rank.sample import LowRankSample
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.engines.low_rank.window import Window, stretches
from hpcfermi.model.determinants import Determinants, wrapped
from hpcfermi.model.dilute import binding_share, dilute_levels
from hpcfermi.model.job import Job
from hpcfermi.model.theory import Theory

# The factor by which a rank grows, and the least that is tried.
_GROWTH, _FEWEST = 1.07, 8
# More windows need a lower rank, but carry their blocks through more slices.
WINDOWS = 3


def first_rank(job: Job) -> int:
    """About the rank that free fermions would need for the job's tolerance."""
    levels = dilute_levels(job) / job.time.temperature
    reach = max(levels.min(), 0) + 1 - math.log(job.run.rank_tolerance)
    return min(max(int(np.count_nonzero(levels < reach)), _FEWEST), job.modes)


class LowRankEngine(Engine):
    """Every rank of a chain computes all of it."""

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        job = theory.job
        self.species = [Species(job, spin) for spin in range(2 - theory.equal_determinants)]
        self.tolerance, self._binding = job.run.rank_tolerance, binding_share(job)
        # The least rank that is tried. A chain remembers how far it had to grow.
        self.rank = self.first_rank = first_rank(job)

    @staticmethod
    def cuts(slices: int) -> list[int]:
        """Where the windows begin, and the last one ends."""
        return sorted({-(-index * slices // WINDOWS) for index in range(WINDOWS + 1)})

    def grown(self, rank: int) -> int:
        """The next rank to try."""
        return min(math.ceil(_GROWTH * rank), self.theory.job.modes)

    def open_window(
        self, field: Array, index: int = 0
    ) -> tuple[list[Window], list[Array], Determinants, float]:
        """Each spin before a window, in a rank that meets the tolerance.

        With them come the window's stretches, the determinants, and the truncation of log W.
        """
        start, stop = self.cuts(len(field))[index : index + 2]
        outside, rank = np.concatenate([field[stop:], field[:start]]), self.rank
        while True:
            longest = self._longest(rank)
            parts = stretches(field[start:stop], longest)
            windows = [Window(own, outside, parts, rank, longest) for own in self.species]
            log_dets = [own.open_stretch() for own in windows]
            truncation = 2 * float(np.mean([own.truncation() for own in windows]))
            if truncation <= self.tolerance or rank == self.theory.job.modes:
                return windows, parts, self.determinants(field, log_dets), truncation
            del windows
            rank = self.grown(rank)

    def determinants(self, field: Array, log_dets: Sequence[complex]) -> Determinants:
        """From each spin's log det(1 + U)."""
        pairs = zip(self.species, log_dets, strict=True)
        found = [wrapped(own.log_factor(field) + log_det) for own, log_det in pairs]
        return Determinants(found[0], found[-1])

    def evaluate(self, field: Array) -> Evaluation:
        _, parts, determinants, _ = self.open_window(field)
        return Evaluation(determinants, interval=len(parts[0]))

    def observe(self, field: Array, evaluation: Evaluation, count: int, watcher: Watcher) -> None:
        windows, _, determinants, _ = self.open_window(field)
        sample = LowRankSample(self.theory.job, windows)
        watcher.see(sample, [watcher.factor(determinants.log_product)])

    def drift(self, field: Array, determinants: Determinants) -> tuple[float, float]:
        """Only a sweep can measure it, since another origin of time has another truncation."""
        return 0.0, min(self._longest(self.rank), self.cuts(len(field))[1])

    def _longest(self, rank: int) -> float:
        """How many slices keep the scales of a block within the growth limit of each other."""
        job = self.theory.job
        spread = max(np.ptp(np.sort(own.energies)[:rank]) for own in self.species) + self._binding
        return max(math.log(max(self.growth_limit, 1)) / max(job.time_step * spread, 1e-9), 1)
