"""The scan of the validation that gives the condensate."""

import math
from pathlib import Path
from typing import Any, NamedTuple

JOB = Path(__file__).parents[2] / "jobs" / "unitary.toml"
_RUN = {"run.seed": 1, "run.engine": "low-rank", "run.audit": False, "run.thermalize": 30}
# At fixed numbers the units are those of the Fermi momentum, and μ does not matter.
_FIXED = _RUN | {"fermions.p_fermi": 1.0, "fermions.mu": 0.0, "time.step_at_cutoff": 1.5}
_FIXED |= {"fermions.antiperiodic_axes": 0}


class Scan(NamedTuple):
    """The arguments of `hpcfermi.scan` that follow the job and the directory."""

    vary: dict[Any, list[Any]]
    settings: dict[str, Any]


def _box(particles: int, sites: int, chains: int) -> tuple[int, int, float, int]:
    """All three have about 0.055 particles on a site."""
    return particles, sites, round((8 * math.pi / (3 * particles)) ** (1 / 3), 6), chains


SCANS = {
    "condensate": Scan(
        {
            ("ensemble.particles", "fermions.sites", "fermions.spacing", "run.chains"): [
                *(_box(20, 7, 4), _box(40, 9, 2), _box(72, 11, 1))
            ],
            "time.temperature": [0.11, 0.13, 0.15, 0.17, 0.2],
        },
        _FIXED | {"ensemble.particles": 20, "run.sweeps": 400},
    ),
}
# Near T_c a few fields carry the condensate, so these temperatures get more measurements.
CRITICAL = {0.15: 1200, 0.17: 800}
