"""Which runs make up the equation of state. The units are those of the job: 2m = T = 1."""

from pathlib import Path
from typing import Any, NamedTuple

JOB = Path(__file__).parents[2] / "jobs" / "unitary.toml"
SPACING, STEP = 1.15, 4.5


class Point(NamedTuple):
    """One run, with the sweeps of each of its chains."""

    beta_mu: float
    sites: int
    sweeps: int
    axes: int
    spacing: float = SPACING
    step: float = STEP
    chains: int = 1

    @property
    def name(self) -> str:
        """That of its directory."""
        name = f"mu={self.beta_mu:g},sites={self.sites},spacing={self.spacing:.4g}"
        return name + f",axes={self.axes}" * bool(self.axes) + ",large" * (self.step == STEP)

    @property
    def settings(self) -> dict[str, Any]:
        """Its changes to the job. Each run has a seed of its own."""
        seed = int.from_bytes(self.name.encode()) % 1_000_000_007
        run = {"seed": seed, "chains": self.chains, "sweeps": self.sweeps, "audit": False}
        fermions = {"mu": self.beta_mu, "sites": self.sites, "spacing": self.spacing}
        fermions |= {"p_fermi": 1.7, "antiperiodic_axes": self.axes}
        keys = {"time.step_at_cutoff": self.step, "run.engine": "low-rank"}
        keys |= {f"run.{key}": value for key, value in run.items()}
        return keys | {f"fermions.{key}": value for key, value in fermions.items()}


# A colder gas is denser, and needs a finer lattice. A hotter one has fewer pairs, and more noise.
_SWEEPS = {
    -1.0: {7: 1200, 9: 800, 11: 500},
    0.0: {7: 600, 9: 400, 11: 300},
    1.0: {9: 250, 11: 120, 13: 100},
    2.0: {9: 200, 11: 100, 15: 50},
    2.5: {11: 100, 13: 70, 21: 130},
}
# The mean of one and two antiperiodic axes cancels the leading error of the box.
CURVE = [
    Point(mu, sites, sweeps, axes)
    for mu, lattices in _SWEEPS.items()
    for sites, sweeps in lattices.items()
    for axes in (1, 2)
]
# Three boxes with one cell, at the coldest point, where pairs are correlated the furthest.
BOXES = [
    Point(2.5, sites, sweeps, axes, SPACING * 7 / sites, step=1.5, chains=2)
    for sites, sweeps in {7: 300, 9: 120, 11: 50}.items()
    for axes in (1, 2)
]
