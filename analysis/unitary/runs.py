"""Which runs make up the equation of state. The units are those of the job: 2m = T = 1."""

from pathlib import Path
from typing import Any, NamedTuple

JOB = Path(__file__).parents[2] / "jobs" / "unitary.toml"
# That of the momenta in the small box. Its runs are the cheapest for a given error.
SPACING = 1.6
# τ·k_c²/2m. With it the error of one pair is a line in 1/k_c, and that of its contact is small.
STEP = 3.0
# Numbers of antiperiodic axes. The mean of their runs cancels the leading error of a box.
AXES = (1, 2)


class Point(NamedTuple):
    """One lattice at one βμ. It has a run of so many sweeps for each of `AXES`."""

    beta_mu: float
    sites: int
    step: float
    sweeps: int
    # For a larger box: the sites of the small box that has the same cell.
    like: int = 0

    def name(self, axes: int) -> str:
        """That of a run's directory."""
        name = f"mu={self.beta_mu:g},sites={self.sites},step={self.step:g},axes={axes}"
        return name + f",like={self.like}" * bool(self.like)

    def settings(self, axes: int) -> dict[str, Any]:
        """A run's changes to the job. Each has a seed of its own."""
        seed = int.from_bytes(self.name(axes).encode()) % 1_000_000_007
        run: dict[str, Any] = {"seed": seed, "chains": 1, "audit": False}
        run |= {"thermalize": 30, "sweeps": self.sweeps}
        # The finest lattices are those of a cold gas, whose many particles dilute this error.
        run |= {"rank_tolerance": 0.1 if self.sites > 11 else 0.01}
        fermions = {"mu": self.beta_mu, "sites": self.sites, "antiperiodic_axes": axes}
        fermions |= {"spacing": SPACING * (self.like or self.sites) / self.sites}
        keys = {"time.step_at_cutoff": self.step, "run.engine": "low-rank"}
        keys |= {f"run.{key}": value for key, value in run.items()}
        return keys | {f"fermions.{key}": value for key, value in fermions.items()}


# By βμ, the sweeps on each lattice. A colder gas is denser, and needs a finer lattice. A hotter one
# has fewer pairs, and more noise. The sweeps make the fit's errors small for their cost.
_SWEEPS = {
    -1.0: {5: 24000, 7: 6000, 9: 13000},
    0.0: {5: 20000, 7: 4000, 9: 4000, 11: 3500},
    1.0: {5: 3000, 7: 4500, 9: 1500, 13: 1000},
    2.0: {5: 4000, 7: 5000, 9: 1500, 15: 1100},
    2.5: {5: 2000, 7: 3000, 9: 2000, 11: 600, 15: 1700},
}
LATTICES = [
    Point(mu, sites, STEP, sweeps) for mu, own in _SWEEPS.items() for sites, sweeps in own.items()
]
BOXES = [
    *(Point(mu, 7, STEP, sweeps, like=5) for mu, sweeps in {-1: 6000, 0: 3000, 1: 2000}.items()),
    *(Point(2.5, 7, STEP, 1500, like=5), Point(2.5, 9, STEP, 800, like=5)),
    Point(2.5, 11, STEP, 300, like=7),
]
# Not fitted. Half the step changes the error of each lattice, but must not change the limit.
CHECK = [
    Point(2.5, sites, STEP / 2, sweeps) for sites, sweeps in {5: 2500, 7: 2000, 9: 1200}.items()
]
POINTS = [*LATTICES, *BOXES, *CHECK]
