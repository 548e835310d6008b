"""How cost and memory grow with the number of modes and of slices."""

from typing import Any

import numpy as np

from hpcfermi.bench.tools import paper_job
from hpcfermi.bench.updates import measure_chain
from hpcfermi.runtime.progress import say

_SWEEPS = 5
_COMMON = {"time.scheme": "split", "run.start": "hot", "run.thermalize": 4}


def _series(name: str, cases: dict[int, dict[str, Any]]) -> dict[str, Any]:
    rows = []
    for size, settings in cases.items():
        say(f"scaling: {size} {name}")
        rows.append({name: size} | measure_chain(paper_job(_COMMON | settings), _SWEEPS))
    costs = [row["units_per_sweep"] for row in rows]
    return {"rows": rows, "exponent": float(np.polyfit(np.log(list(cases)), np.log(costs), 1)[0])}


def measure_scaling() -> dict[str, Any]:
    """At the paper's coupling and temperature: in modes at fixed Λ, and in slices at fixed β."""
    lattices = {
        directions * (2 * radial + 1): {
            "fermions.spacing": spacing,
            "fermions.n_radial": radial,
            "fermions.n_directions": directions,
        }
        for spacing, radial, directions in (
            (0.52, 1, 48),
            (0.29, 2, 58),
            (0.194, 4, 64),
            (0.135, 6, 88),
            (0.097, 8, 136),
        )
    }
    slices = {count: {"time.slices": count} for count in (9, 18, 45, 90)}
    return {"modes": _series("modes", lattices), "slices": _series("slices", slices)}
