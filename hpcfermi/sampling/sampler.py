"""The Markov chain: starts it, sweeps it, and tunes it during thermalization."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.job.schema import Job
from hpcfermi.sampling.cubic_update import CubicSiteUpdate, suits
from hpcfermi.sampling.global_update import GlobalUpdate
from hpcfermi.sampling.line_flip import flip_line, forms_moments
from hpcfermi.sampling.moves import heat_bath
from hpcfermi.sampling.single_update import SingleUpdate
from hpcfermi.sampling.site_update import SiteUpdate
from hpcfermi.sampling.slice_update import SliceUpdate
from hpcfermi.sampling.state import ChainState, Stream, Tuning, random_stream
from hpcfermi.sampling.update import Outcome, Update

# Above this disagreement in log det, thermalization shortens the stabilization interval.
DRIFT_TOLERANCE = 1e-8
# Sweeps between two checks of the drift, during thermalization and after it.
_CHECK_EVERY = 4, 32
# More blocks cost more determinants, so the best acceptance is well below 1.
_TARGET_ACCEPTANCE = {"slice": 0.5, "global": 0.4}
_STUCK_ACCEPTANCE = 0.1
# With more blocks than this, `global` pays more for an independent sample than the other update.
_BREAK_EVEN_BLOCKS = {"slice": 5, "site": 2}
_UPDATES: dict[str, Callable[[Engine], Update]] = {
    "global": GlobalUpdate,
    "single": SingleUpdate,
    "site": lambda engine: (CubicSiteUpdate if suits(engine.theory.job) else SiteUpdate)(engine),
    "slice": SliceUpdate,
}


def first_update(job: Job) -> str:
    """The update that a chain starts with."""
    if job.run.update != "auto":
        return job.run.update
    return "site" if job.fermions.geometry != "shell" and job.engine == "local" else "global"


def local_update(job: Job) -> str:
    """The update that `auto` turns to when `global` needs too many blocks."""
    return "site" if job.low_rank_sites and job.engine == "local" else "slice"


def start_chain(job: Job, index: int) -> ChainState:
    """A chain before its first sweep."""
    field = np.ones(job.field_shape)
    if job.run.start == "hot":
        field = heat_bath(job, random_stream(job["run.seed"], index, 0, Stream.START), 0 * field)
    return ChainState(index, field, Tuning(first_update(job)))


class Sampler:
    """Advances any chain of one job."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._job = engine.theory.job
        self._flips_lines = forms_moments(engine.theory)
        self._updates: dict[str, Update] = {}
        self._evaluations: dict[int, Evaluation] = {}

    def sweep(self, chain: ChainState) -> Outcome:
        """One sweep, in place. The result depends on the job and the chain's state alone."""
        tuning, update = chain.tuning, self.update(chain.tuning.update)
        self._engine.products.growth_limit = tuning.growth_limit
        rng = random_stream(self._job["run.seed"], chain.index, tuning.sweep, Stream.UPDATE)
        outcome = update.sweep(chain, self._evaluations.pop(chain.index, None), rng)
        if self._flips_lines:
            evaluate = (update if isinstance(update, CubicSiteUpdate) else self._engine).evaluate
            flipped = flip_line(self._job, evaluate, chain.field, outcome.evaluation, rng)
            outcome = dataclasses.replace(outcome, evaluation=flipped)
        self._evaluations[chain.index] = outcome.evaluation
        thermalizing = tuning.sweep < self._job.run.thermalize
        tuning.drift = max(tuning.drift, outcome.drift)
        if tuning.sweep % _CHECK_EVERY[not thermalizing] == 0:
            drift, tuning.interval = self._engine.drift(
                chain.field, outcome.evaluation.determinants
            )
            tuning.drift = max(tuning.drift, drift)
        if thermalizing:
            self._tune_interval(chain)
            self._tune_blocks(tuning, outcome.acceptance, update.block_sites)
        tuning.sweep += 1
        return outcome

    def update(self, name: str) -> Update:
        """The update of that name, built when first needed."""
        if name not in self._updates:
            self._updates[name] = _UPDATES[name](self._engine)
        return self._updates[name]

    def _tune_interval(self, chain: ChainState) -> None:
        tuning = chain.tuning
        if tuning.drift > DRIFT_TOLERANCE and self._engine.shorten_interval():
            tuning.growth_limit = self._engine.products.growth_limit
            tuning.drift = 0.0
            # It was rounded under the old limit, unlike what a restarted chain would compute.
            del self._evaluations[chain.index]

    def _tune_blocks(self, tuning: Tuning, acceptance: float, sites: int) -> None:
        if tuning.update not in _TARGET_ACCEPTANCE:
            return
        gain = 2.5 / (1 + tuning.sweep / 5)
        step = gain * (_TARGET_ACCEPTANCE[tuning.update] - acceptance)
        # One rejection may be chance, but hardly any acceptance among several proposals is not.
        if acceptance < _STUCK_ACCEPTANCE and (tuning.blocks > 1 or tuning.update == "slice"):
            step = max(step, math.log(2))
        tuning.log_blocks = min(max(tuning.log_blocks + step, 0.0), math.log(sites))
        if self._job.run.update == "auto" and tuning.update == "global":
            # Early on, the start and an unfitted proposal make `global` look worse than it is.
            decisive = tuning.sweep >= self._job.run.thermalize // 2
            other = local_update(self._job)
            if tuning.blocks > _BREAK_EVEN_BLOCKS[other] * (1 if decisive else 4):
                tuning.update, tuning.log_blocks = other, 0.0
                tuning.corrections, tuning.samples = [], []
