"""The curves of the validation that come from `solve`."""

from pathlib import Path
from typing import Any, NamedTuple

import hpcfermi


class Curve(NamedTuple):
    """The keys of [gas] that are held, the one that varies, and by its values the accuracy."""

    held: dict[str, float]
    key: str
    accuracies: dict[float, float]

    def solve(self, directory: Path) -> None:
        """Each gas to its own accuracy. The directory then stands for the whole curve."""
        for value, accuracy in self.accuracies.items():
            hpcfermi.solve(self.held | {self.key: value}, directory, accuracy, seed=1)
        whole: dict[str, Any] = self.held | {self.key: list(self.accuracies)}
        hpcfermi.solve(whole, directory, max(self.accuracies.values()))


CURVES = {
    "equation-of-state": Curve(
        {"dim": 3, "lambda_over_a": 0},
        "beta_mu",
        {-1: 0.015, 0: 0.01, 1: 0.021, 2: 0.031, 2.5: 0.032},
    ),
    "crossover": Curve(
        {"dim": 3, "t_over_t_fermi": 0.2},
        "inverse_kfa",
        {-1: 0.03, -0.5: 0.03, 0: 0.03, 0.5: 0.045, 1: 0.03},
    ),
}
