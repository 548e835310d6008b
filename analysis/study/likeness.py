"""Stiffness and exchange of the polar and the Cartesian shell, which need no Monte Carlo."""

import functools

from hpcfermi.observables import likeness
from hpcfermi.planning.loading import load_job

from .plan import polar
from .sampling import JOBS

# The values of p_F/δp. Beyond them the exchange of a rounding window takes too long.
STEPS = (3, 5, 7, 9)


@functools.cache
def measures(modes: str, steps: int) -> dict[str, float | None]:
    """For a window or "cartesian", at p_F/δp = `steps`. The gas has 1 for both."""
    if modes == "cartesian":
        job = load_job(JOBS / "study" / "shell.toml", {"fermions.spacing": 1 / steps})
    else:
        job = load_job(JOBS / "study" / "polar.toml", polar(steps) | {"field.window": modes})
    return {
        "stiffness": likeness.stiffness(job.theory),
        "exchange": likeness.exchange_ratio(job.theory),
    }
