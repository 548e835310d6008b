"""How many measurements each lattice should get, for the least error of a limit at some cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array


class Allocation(NamedTuple):
    """The measurements of each option, and the error and the further cost that they lead to."""

    counts: Array
    error: float
    cost: float


@dataclass(frozen=True)
class Options:
    """The readings that there are, and those that could be made. Each array has all of them."""

    # What each term of the systematic error may add, by (option, term).
    shapes: Array
    # A reading's variance, times its measurements.
    prices: Array
    # That of one more measurement; infinite if there can be none.
    costs: Array
    # The measurements that it has, the fewest that it could begin with, and the cost of beginning.
    counts: Array
    fewest: Array
    fees: Array

    def _balanced(self, chosen: Array, worth: float) -> Allocation:
        """The least of cost + (worth·error)², with these options alone."""
        shapes, prices, costs = self.shapes[chosen], self.prices[chosen], self.costs[chosen]
        have = self.counts[chosen]
        least = np.where(have, have, self.fewest[chosen])
        common, counts = shapes @ shapes.T, least * (1.0 + np.isfinite(costs))
        common += 1e-13 * np.diag(common.diagonal())
        for _ in range(12):
            solved = np.linalg.solve(common + np.diag(prices / counts), np.ones(len(counts)))
            weights = solved / solved.sum()
            counts = np.maximum(worth * np.abs(weights) * np.sqrt(prices / costs), least)
        error = math.sqrt(np.sum((weights @ shapes) ** 2) + weights**2 @ (prices / counts))
        cost = (counts - have) @ np.where(counts > have, costs, 0) + self.fees[chosen] @ (have == 0)
        found = np.zeros(len(chosen))
        found[chosen] = counts
        return Allocation(found, error, float(cost))

    def _best(self, worth: float) -> Allocation:
        """The same, with new options added one at a time for as long as they pay."""

        def loss(own: Allocation) -> float:
            return own.cost + (worth * own.error) ** 2

        best = self._balanced(self.counts > 0, worth)
        while True:
            chosen = best.counts > 0
            affordable = ~chosen & (self.fees + self.fewest * self.costs < loss(best))
            added = np.eye(len(chosen), dtype=bool)[affordable]
            better = min(
                (self._balanced(chosen | own, worth) for own in added), key=loss, default=best
            )
            if loss(better) >= loss(best):
                return best
            best = better

    def allocate(self, error: float, most: float) -> Allocation:
        """The cheapest that reaches an error; or else the best that costs no more than `most`."""
        # The best cost is of the order of (worth·error)².
        low, high = 0.1 / error, 10 * math.sqrt(most + 1) / error
        best = self._best(0.0)
        while high > 1.03 * low:
            own = self._best(middle := math.sqrt(low * high))
            if own.cost <= most and (own.error <= error or best.error > error):
                best = own
            low, high = (low, middle) if own.error <= error or own.cost > most else (middle, high)
        return best
