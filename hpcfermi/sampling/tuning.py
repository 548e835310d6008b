"""Which update a chain uses, and in how many blocks. Only thermalization changes either."""

import math

from hpcfermi.job.schema import Job
from hpcfermi.sampling.state import Tuning
from hpcfermi.sampling.update import Outcome, Update

# More blocks cost more arithmetic, so the best acceptance is below 1.
_TARGET_ACCEPTANCE = {"global": 0.4, "segment": 0.7, "slice": 0.5}
_STUCK_ACCEPTANCE = 0.1
# Beyond either of these, `global` pays more for an independent sample than `segment`.
_MOST_MISFIT, _MOST_GLOBAL_BLOCKS = 1.0, 4
# `segment` gives way to a smaller update when it accepts less than this of single slices.
_POOR_ACCEPTANCE = 0.6


def first_update(job: Job) -> str:
    """The update that a chain starts with."""
    if job.run.update != "auto":
        return job.run.update
    return "site" if job.fermions.geometry != "shell" and job.engine == "local" else "global"


def local_update(job: Job) -> str:
    """The update to turn to when even a single slice is too much to change at once."""
    return "site" if job.low_rank_sites and job.engine == "local" else "slice"


def tune_update(job: Job, tuning: Tuning, outcome: Outcome, update: Update) -> None:
    """Adapt to the outcome of a sweep."""
    if tuning.update not in _TARGET_ACCEPTANCE:
        return
    exhausted = tuning.blocks >= update.most_blocks and outcome.acceptance < _POOR_ACCEPTANCE
    _tune_blocks(tuning, outcome.acceptance, update)
    # Also if the job names `segment`: it has no smaller step, and would stick.
    if tuning.update == "segment" and exhausted:
        tuning.start_over(local_update(job), 1)
    elif tuning.update == "global" and job.run.update == "auto":
        _reconsider_global(job, tuning, outcome.misfit)


def _tune_blocks(tuning: Tuning, acceptance: float, update: Update) -> None:
    gain = 2.5 / (1 + tuning.sweep / 5)
    step = gain * (_TARGET_ACCEPTANCE[tuning.update] - acceptance)
    # One rejection may be chance, but hardly any acceptance among several proposals is not.
    if acceptance < _STUCK_ACCEPTANCE and (tuning.blocks > 1 or tuning.update == "slice"):
        step = max(step, math.log(2))
    lowest, highest = math.log(update.fewest_blocks), math.log(update.most_blocks)
    tuning.log_blocks = min(max(tuning.log_blocks + step, lowest), highest)


def _reconsider_global(job: Job, tuning: Tuning, misfit: float) -> None:
    progress, too_many = (
        (tuning.sweep + 1) / job.run.thermalize,
        tuning.blocks > _MOST_GLOBAL_BLOCKS,
    )
    if progress > 0.8:
        # Too few sweeps are left to fit the model of `segment`.
        if too_many:
            tuning.start_over(local_update(job), 1)
    # Early on, samples from the start make the fit look worse than it is.
    elif too_many or misfit > _MOST_MISFIT * (1 if progress > 0.6 else 2):
        tuning.start_over("segment", min(max(tuning.blocks, 3), job.time.slices))
