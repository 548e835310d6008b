"""At how many origins of time a chain measures: as many as give the least error² × work."""

import numpy as np

from hpcfermi.engines.factory import blueprint_of
from hpcfermi.fields.chain import Origins, Tuning
from hpcfermi.model.job import Job
from hpcfermi.sampling.updates import update_class
from hpcfermi.theory.theory import Theory


def choose_origins(job: Job, tuning: Tuning) -> Origins:
    """For a thermalized chain. All layouts must choose alike, so the costs are one rank's."""
    job = job.with_keys("run", blueprint_of(job).one_rank_keys)
    sweep = update_class(tuning.update).cost(blueprint_of(job))
    work = sweep.work * (tuning.proposals if sweep.per_proposal else 1)
    full = blueprint_of(job).for_theory(job.theory.measured)
    cost, most = full.measuring, distinct_origins(full.theory)
    if job.theory.traces_fixed_numbers:
        # Two fields are evaluated, each origin is projected, and N adds no noise.
        work, setup = work + 2 * full.determinant_work, 3 * full.determinant_work
        each, common = cost.computed + cost.projecting, min(cost.common_variance, 0.6)
        return Origins(1, 1, best_origins(work, setup, each, most, common))
    return Origins(
        best_origins(work, 0, cost.computed, most, common := cost.common_variance),
        best_origins(work, 0, cost.at_hand, most, common),
        best_origins(work, full.determinant_work, cost.final, job.time.slices, common),
    )


def best_origins(sweep: float, setup: float, each: float, most: int, common: float) -> int:
    """The number of origins of time that gives the least error² × work.

    A `sweep` has one origin for free. More cost `setup` once, and then `each`. None of them removes
    the `common` share of the variance.
    """
    counts = np.arange(1, most + 1)
    work = sweep + setup * (counts > 1) + each * (counts - 1)
    return int(counts[np.argmin(work * (common + (1 - common) / counts))])


def distinct_origins(theory: Theory) -> int:
    """How many origins of time can tell something new.

    A site of low rank has noise of its own on every slice. Without such sites only the occupations
    of the modes are measured, and those hardly change within a time of 2/|ε|.
    """
    if theory.basis.site_rank:
        return theory.time.slices
    changes = theory.largest_energy / (2 * theory.time.resolution)
    return min(max(round(changes), 1), theory.time.slices)
