"""The memory and the work of a run: the engine's, its update's, and its measurements'."""

import math

from hpcfermi.engines import cost
from hpcfermi.engines.timing import determinant_time
from hpcfermi.model.job import Job
from hpcfermi.sampling.updates import first_update, possible_updates

# Python's time for each slice that an update handles, in flops.
_STEP_TIME = 1e7


def run_bytes(job: Job, chains_per_group: int) -> float:
    """A rank's memory while it samples and measures."""
    ranks = job.ranks_per_matrix
    passes = [update.further_bytes(job) for update in possible_updates(job)]
    total = cost.determinant_bytes(job, ranks)
    if job.ensemble.vertex != "full":
        total += cost.vertex_bytes(job, ranks)
    if job.run.measure != "phase":
        total += 6 * cost.COMPLEX_BYTES * job.modes**2 / ranks
    if job.run.measure == "all":
        vectors = cost.site_vector_bytes(job, ranks) if job.geometry.site_rank else 0
        passes.append(cost.all_slices_bytes(job, ranks) + vectors)
        total += 14 * cost.COMPLEX_BYTES * job.modes**2 / ranks
    chain = cost.species(job) * cost.matrix_bytes(job, ranks) + 16 * math.prod(job.field_shape)
    return total + max(passes) + chains_per_group * chain


def sweep_flops(job: Job) -> float:
    """The work in a measured sweep, if the first update stays and its proposals stay whole."""
    products = first_update(job).sweep_products(job)
    if job.ensemble.vertex != "full":
        products += cost.determinant_products(job)
    if job.run.measure == "all":
        products += job.time.slices * cost.species(job) * 30
    return products * cost.product_flops(job)


def sweep_time(job: Job) -> float:
    """The time of that sweep on the job's layout, in the flops of `engines/timing.py`."""
    update, one_team = first_update(job), {"ranks_per_chain": job.ranks_per_matrix}
    divided, whole = determinant_time(job), determinant_time(job.with_keys("run", one_team))
    pair = divided + update.undivided_share * (whole - divided)
    pairs = sweep_flops(job) / (cost.determinant_products(job) * cost.product_flops(job))
    return pairs * pair + _STEP_TIME * update.sweep_steps(job)
