"""How cost and memory grow with the modes, the slices and the coupling."""

from typing import Any

import numpy as np

from hpcfermi.bench.tools import paper_job
from hpcfermi.bench.updates import measure_chain, unitary_job
from hpcfermi.machine.world import say
from hpcfermi.model.job import Job

_SWEEPS = 6
_COMMON = {"time.scheme": "split", "run.start": "hot", "run.thermalize": 8}


def _series(variable: str, cases: dict[int, dict[str, Any]]) -> dict[str, Any]:
    return _growth(variable, {size: paper_job(_COMMON | own) for size, own in cases.items()})


def _growth(variable: str, cases: dict[int, Job]) -> dict[str, Any]:
    rows = []
    for size, job in cases.items():
        say(f"scaling: {variable} = {size}")
        rows.append({variable: size} | measure_chain(job, _SWEEPS))

    def exponent(key: str) -> float:
        return float(np.polyfit(np.log(list(cases)), np.log([row[key] for row in rows]), 1)[0])

    return {
        "variable": variable,
        "rows": rows,
        "exponent": exponent("units_per_sweep"),
        "memory_exponent": exponent("array_bytes"),
    }


def measure_low_rank_scaling() -> dict[str, Any]:
    """The unitary gas in one box and at one time step, on ever finer lattices."""
    jobs = {sites**3: unitary_job(sites, 40) for sites in (9, 11, 13, 17)}
    return {"low_rank": _growth("modes", jobs)}


def measure_scaling() -> dict[str, Any]:
    """From the paper's job with `split`: modes near its Λ, slices at its β, and g at T = 0.5."""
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
    # `slice` keeps two matrices a slice and species, the most of any update.
    local = {"run.update": "slice", "run.thermalize": 0} | lattices[290]
    cold = {"time.temperature": 0.5, "time.slices": 20, "run.thermalize": 20}
    return {
        "modes": _series("modes", lattices),
        "slices": _series("slices", slices),
        "slices_local": _series("slices", {count: s | local for count, s in slices.items()}),
        "coupling": _series("g", {g: cold | {"field.coupling": g} for g in (1, 2, 4, 6)}),
    }
