"""Which runs make up the equation of state. The units are those of the job: 2m = T = 1."""

from pathlib import Path
from typing import Any, NamedTuple

JOB = Path(__file__).parents[2] / "jobs" / "unitary.toml"
SPACING, CHAINS = 1.15, 2


class Point(NamedTuple):
    """One run, and the sweeps of each of its chains."""

    beta_mu: float
    sites: int
    sweeps: int
    spacing: float = SPACING
    axes: int = 0
    chains: int = CHAINS

    @property
    def name(self) -> str:
        """That of its directory."""
        name = f"mu={self.beta_mu:g},sites={self.sites},spacing={self.spacing:.4g}"
        return name + f",axes={self.axes}" * bool(self.axes)

    @property
    def settings(self) -> dict[str, Any]:
        """Its changes to the job. Each run has a seed of its own."""
        keys = {"fermions.mu": self.beta_mu, "fermions.sites": self.sites}
        seed = int.from_bytes(self.name.encode()) % 1_000_000_007
        run = {"seed": seed, "chains": self.chains, "sweeps": self.sweeps, "engine": "low-rank"}
        keys |= {"fermions.spacing": self.spacing, "fermions.antiperiodic_axes": self.axes}
        return keys | {f"run.{k}": v for k, v in run.items()}


# The hotter the gas, the fewer pairs a box holds, and the noisier is its contact.
_SWEEPS = {
    -1.0: {7: 24000, 9: 12000, 11: 12000},
    0.0: {7: 8000, 9: 4000, 11: 3000, 13: 1200},
    1.0: {7: 3000, 9: 1600, 11: 1000, 13: 800},
    2.0: {7: 1600, 9: 1000, 11: 600, 13: 500},
    2.5: {7: 1200, 9: 800, 11: 500, 13: 500},
}
CURVE = [Point(mu, *entry) for mu, lattices in _SWEEPS.items() for entry in lattices.items()]
# Twice the volume, with the cell of 7³.
BOXES = [Point(2.5, 9, 500, SPACING * 7 / 9), Point(1.0, 9, 800, SPACING * 7 / 9)]
