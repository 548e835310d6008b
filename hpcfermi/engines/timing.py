"""A model of the time that one pair of determinants takes, on any layout of ranks.

Time is counted in flops, as the arithmetic that one core's matrix product would do meanwhile.
`analysis/parallel_model.py` fits the weights, and docs/parallel.md says how far they are tested.
"""

import math

from hpcfermi.engines import cost
from hpcfermi.model.job import Job

WEIGHTS = {
    # For each flop, and for each byte of a matrix that is built.
    "local arithmetic": 1.0,
    "local building": 150.0,
    # The same, and for each slice whatever its size.
    "petsc arithmetic": 1.2,
    "petsc building": 200.0,
    "petsc calls": 1e8,
    # For each byte that passes between teams, and for each such message.
    "bytes sent": 20.0,
    "messages": 2e6,
}


def time_terms(job: Job) -> dict[str, float]:
    """What the slowest rank has of each thing in `WEIGHTS`."""
    slices, teams, ranks = job.time.slices, job.teams, job.ranks_per_matrix
    species, halvings = cost.species(job), math.ceil(math.log2(teams))
    own_slices, products = math.ceil(slices / teams), cost.determinant_products(job)
    # Each halving sends both halves' products, and then the parts of their join.
    messages = 3 * species * halvings * (2 if slices % teams else 1)
    terms = {"bytes sent": messages * cost.matrix_bytes(job, ranks), "messages": 4.0 * messages}
    if job.engine == "local":
        # All the products are divided, but not the last LU.
        work = products / teams + 0.4 * (species if teams == 1 else 1)
        building = own_slices * cost.matrix_bytes(job, 1)
        return terms | {
            "local arithmetic": work * cost.product_flops(job),
            "local building": building,
        }
    work = products * own_slices / slices + halvings
    steps = own_slices + halvings + 1
    return terms | {
        "petsc arithmetic": work * cost.product_flops(job) / ranks,
        # On a square grid of ranks, each sees a row and a column of the tiles.
        "petsc building": steps * cost.matrix_bytes(job, 1) / math.sqrt(ranks),
        "petsc calls": steps * (1 + math.log2(ranks)),
    }


def determinant_time(job: Job) -> float:
    """The time of one pair of determinants, in flops."""
    return sum(WEIGHTS[name] * amount for name, amount in time_terms(job).items())
