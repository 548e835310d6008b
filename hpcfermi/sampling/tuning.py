"""Which update a chain uses, and in how many blocks. Only thermalization changes either."""

import math

from hpcfermi.job.schema import Job
from hpcfermi.sampling.state import Tuning
from hpcfermi.sampling.update import Outcome, Update

# More blocks cost more arithmetic, so the best acceptance is below 1.
_TARGET_ACCEPTANCE = {"global": 0.4, "segment": 0.75, "slice": 0.5}
_STUCK_ACCEPTANCE = 0.1
# Beyond either of these, `global` pays more for an independent sample than `segment`.
_MOST_MISFIT, _MOST_GLOBAL_BLOCKS = 1.0, 4
# An acceptance of single slices below which `segment` gives way to a smaller update.
_POOR_ACCEPTANCE = 0.6
# The sweeps of thermalization that an update needs for its own tuning.
_SWEEPS_TO_TUNE = 5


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
    share = tuning.blocks / update.most_blocks
    _tune_blocks(tuning, outcome.acceptance, update)
    # Also if the job names `segment`: it has no smaller step, and would stick.
    if tuning.update == "segment":
        _reconsider_segment(job, tuning, outcome.acceptance, share)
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


def _is_late(job: Job, tuning: Tuning) -> bool:
    return job.run.thermalize - (tuning.sweep + 1) < _SWEEPS_TO_TUNE


def _reconsider_global(job: Job, tuning: Tuning, misfit: float) -> None:
    failing = tuning.blocks > _MOST_GLOBAL_BLOCKS or misfit > 2 * _MOST_MISFIT
    # Early on, samples from the start make the fit look worse than it is.
    settled = tuning.sweep + 1 > 0.6 * job.run.thermalize
    if _is_late(job, tuning):
        if failing:
            tuning.start_over(local_update(job), 1)
    elif failing or (settled and misfit > _MOST_MISFIT):
        tuning.start_over("segment", min(max(tuning.blocks, 3), job.time.slices))


def _reconsider_segment(job: Job, tuning: Tuning, acceptance: float, share: float) -> None:
    """`share` is the number of segments that had this acceptance, over the number of slices."""
    stuck = acceptance < _STUCK_ACCEPTANCE
    # Stuck on two slices, it would do poorly on one. Late, there is no time to find out.
    hopeless = stuck and (share >= 1 / 2 or (_is_late(job, tuning) and bool(tuning.corrections)))
    if hopeless or (share >= 1 and acceptance < _POOR_ACCEPTANCE):
        other = local_update(job)
        tuning.start_over(other, 2 if stuck and other == "slice" else 1)
