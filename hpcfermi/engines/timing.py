"""A model of the time that one pair of determinants takes, on any layout of ranks.

Time is counted in flops, as the arithmetic that one core's matrix product would do meanwhile.
`analysis/parallel_model.py` fits the weights, and docs/parallel.md says how far they are tested.
"""

import math

from hpcfermi.engines import cost
from hpcfermi.engines.engine import uses_real_basis
from hpcfermi.model.job import Job

WEIGHTS = {
    # For each flop, and for each byte of a slice's matrix that is built.
    "local arithmetic": 1.0,
    "local building": 187.0,
    # The same; for each byte that passes within a team; and for each slice whatever its size.
    "petsc arithmetic": 1.18,
    "petsc building": 126.0,
    "petsc sending": 994.0,
    "petsc calls": 6.78e7,
    # For each byte that passes between teams, and for each such message.
    "bytes sent": 4.2,
    "messages": 9.86e5,
}


def time_terms(job: Job) -> dict[str, float]:
    """What the slowest rank has of each thing in `WEIGHTS`."""
    slices, teams, ranks = job.time.slices, job.teams, job.ranks_per_matrix
    species, halvings = cost.species(job), math.ceil(math.log2(teams))
    own_slices, products = math.ceil(slices / teams), cost.determinant_products(job)
    # Each halving sends both halves' products, and then the parts of their join.
    messages = 3 * species * halvings * (2 if slices % teams else 1)
    terms = {"bytes sent": messages * cost.matrix_bytes(job, ranks), "messages": 4.0 * messages}
    matrix_bytes, product_flops = cost.matrix_bytes(job, 1), cost.product_flops(job)
    if job.engine == "local":
        if job.time.scheme == "split" and uses_real_basis(job):
            # A symmetric inverse has a third of the arithmetic that it is counted at.
            products -= slices
        # All the products are divided, but not the last LU.
        work = products / teams + (species if teams == 1 else 1) / 3
        building = own_slices * matrix_bytes
        return terms | {"local arithmetic": work * product_flops, "local building": building}
    work, steps = products * own_slices / slices + halvings, own_slices + halvings + 1
    return terms | {
        "petsc arithmetic": work * product_flops / ranks,
        "petsc building": steps * matrix_bytes / ranks,
        # On a square grid, a rank gets the others' tiles in its row and its column.
        "petsc sending": steps * matrix_bytes * (math.sqrt(ranks) - 1) / ranks,
        "petsc calls": steps * (1 + math.log2(ranks)),
    }


def determinant_time(job: Job) -> float:
    """The time of one pair of determinants, in flops."""
    return sum(WEIGHTS[name] * amount for name, amount in time_terms(job).items())
