"""A small job on the layout of a real one, against its determinants on one rank.

A fault of the parallel libraries may show only on some shapes of the grid of ranks, and only once
every rank holds a tile. So the trial's matrices are sized to the grid.
"""

from typing import Any

import numpy as np

from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc.library import grid, in_words, petsc, tiles_in_force
from hpcfermi.errors import InputError, RunError
from hpcfermi.loading import load_job
from hpcfermi.model.job import Job
from hpcfermi.runtime.machine import threads_at_most

# A grid whose tiles add up to more modes than this is tried with smaller tiles.
_WIDEST = 256
_TOLERANCE = 1e-8


def layout_problem(comm: Any, ranks_per_matrix: int) -> str | None:
    """What goes wrong if the ranks share a chain in teams of this size, if anything. Collective."""
    try:
        chosen = grid(ranks_per_matrix)
        side = max(chosen.shape())
        tile = max(min(chosen.tile, _WIDEST // side), 1)
        # Every row and column of the grid gets a tile, and the first some more.
        job = _trial_job(tile * side + 3)
        field = np.random.default_rng(0).choice([-1.0, 1.0], job.field_shape)
        layout = {"ranks_per_chain": comm.size, "ranks_per_matrix": ranks_per_matrix}
        with threads_at_most(1), tiles_in_force(tile):
            expected = build_engine(job).evaluate(field).determinants
            engine = build_engine(job.with_keys("run", layout | {"engine": "petsc"}), comm)
            difference = engine.evaluate(field).determinants.distance(expected)
    except (InputError, RunError, np.linalg.LinAlgError) as error:
        return str(error)
    except petsc().Error as error:
        return f"PETSc fails on a test job: {in_words(error)}"
    if difference <= _TOLERANCE:
        return None
    return (
        f"with {ranks_per_matrix} rank(s) to a matrix, the log det of a test job is off from one "
        f"rank's by {difference:.3g}"
    )


def _trial_job(sites: int) -> Job:
    """A ring off half filling, so with two species, and so cold that its slices form two blocks."""
    return load_job(
        {
            "fermions": {"geometry": "cubic", "dim": 1, "sites": sites, "mass": 0.5, "mu": 1.0},
            "time": {"temperature": 0.25, "slices": 4},
            "field": {"coupling": 1.0},
        }
    )
