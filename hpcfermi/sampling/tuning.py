"""How thermalization finds the size of a chain's proposals. Measured sweeps change nothing."""

import math

from hpcfermi.fields.chain import Tuning
from hpcfermi.job.schema import RunKeys

STUCK_ACCEPTANCE = 0.1
# The sweeps of thermalization that an update needs to fit its model of log W.
_SWEEPS_TO_FIT = 5


def tune_proposals(tuning: Tuning, shortfall: float, stuck: bool, limits: tuple[int, int]) -> None:
    """Split the sweep into more proposals if the acceptance falls short of its target, else fewer.

    The steps shrink as thermalization goes on, but a stuck chain at least doubles the number.
    """
    step = 2.5 / (1 + tuning.sweep / 5) * shortfall
    if stuck:
        step = max(step, math.log(2))
    lowest, highest = map(math.log, limits)
    tuning.log_proposals = min(max(tuning.log_proposals + step, lowest), highest)


def too_late_to_fit(run: RunKeys, tuning: Tuning) -> bool:
    """Whether too little thermalization is left to fit the model of another update."""
    return run.thermalize - (tuning.sweep + 1) < _SWEEPS_TO_FIT
