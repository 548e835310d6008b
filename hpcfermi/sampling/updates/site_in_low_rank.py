"""The `site` update of the low-rank engine. It makes the dense engine's moves, from the same seed.

Time is cut into windows. While the field changes in one, the others are held in low rank.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.low_rank.blueprint import LowRankBlueprint
from hpcfermi.engines.low_rank.engine import WINDOWS, LowRankEngine
from hpcfermi.engines.low_rank.sample import Density, LowRankSample
from hpcfermi.engines.low_rank.window import Window
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.determinants import wrapped
from hpcfermi.model.job import Job
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.updates.base import Outcome, SweepCost
from hpcfermi.sampling.updates.site import BATCH, SiteUpdate
from hpcfermi.sampling.updates.site_in_position_space import PositionSpaceSiteUpdate
from hpcfermi.support.arrays import Array


class LowRankSiteUpdate(SiteUpdate):
    """Forms Γ on a batch of sites at a time, and applies their flips to the small inverse."""

    needs = LowRankBlueprint

    def __init__(self, engine: LowRankEngine) -> None:
        super().__init__(engine)
        # It sets how often the field is reversed, which must be as on the dense engine.
        dense = PositionSpaceSiteUpdate if PositionSpaceSiteUpdate.suits(self._job) else SiteUpdate
        self.rebuild_share = dense.rebuild_share

    @classmethod
    def suits(cls, job: Job) -> bool:
        return True

    @classmethod
    def cost(cls, engine: LowRankBlueprint) -> SweepCost:  # type: ignore[override]
        sites = engine.species * (3 + 0.3 * BATCH * (1 + 20 * BATCH / engine.rank) / engine.rank)
        carrying = engine.job.time.slices * (sites + engine.pass_work)
        work = carrying + WINDOWS * engine.determinant_work
        return SweepCost(work, undivided_share=1.0)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        job, engine, tuning = self._job, self._engine, chain.tuning
        # The fields of the first sweeps may have needed a larger rank than the later ones do.
        if tuning.sweep == job.run.thermalize // 2:
            engine.rank = engine.first_rank
        field = chain.field.reshape(len(chain.field), -1)
        before, thresholds = field.copy(), site_offers(job, rng, field)[1]
        while True:
            evaluation, drift, truncation = self._pass(field, thresholds, watcher)
            if truncation <= engine.tolerance or engine.rank == job.modes:
                break
            # The same sweep again, with the same random numbers.
            field[...], engine.rank = before, engine.grown(engine.rank)
            if watcher:
                watcher.reset()
        tuning.rank = engine.rank
        if tuning.sweep >= job.run.thermalize:
            tuning.truncation = max(tuning.truncation, truncation)
        return Outcome(evaluation, float(np.mean(field != before)), drift)

    def _pass(
        self, field: Array, thresholds: Array, watcher: Watcher | None
    ) -> tuple[Evaluation, float, float]:
        """Go through the windows; return the evaluation, the drift and the truncation."""
        engine, drift, truncation, last = self._engine, 0.0, 0.0, None
        wanted = watcher.wanted(len(field), at_hand=True) if watcher else set()
        for index, start in enumerate(engine.cuts(len(field))[:-1]):
            windows, parts, found, left_out = engine.open_window(field, index)
            # Two windows cut one field differently, which measures the truncation once more.
            seam = abs(wrapped(found.log_product - last.log_product)) if last else 0.0
            truncation, engine.rank = max(truncation, left_out, seam), windows[0].right.shape[1]
            carried, times = found.log_product, itertools.count(start)
            for stretch in parts:
                for values, t in zip(stretch, times, strict=False):
                    carried = self._step(windows, values, thresholds[t], carried)
                    if watcher and t in wanted:
                        sample = LowRankSample(self._job, list(map(Density.of, windows)))
                        watcher.see(sample, [watcher.factor(carried)])
                anew = Window.log_det if stretch is parts[-1] else Window.open_stretch
                last = engine.determinants(field, list(map(anew, windows)))
                drift = max(drift, abs(wrapped(carried - last.log_product)))
                carried = last.log_product
            del windows
        assert last is not None
        return Evaluation(last), drift, truncation

    def _step(
        self, windows: Sequence[Window], values: Array, thresholds: Array, log_product: complex
    ) -> complex:
        """Offer each site of the next slice a flip; return the new log(det M↑ det M↓)."""
        for own in windows:
            own.enter_slice()
        bundles = tuple((own.right, own.left, own.inverse) for own in windows)
        halves = np.array([own.species.half_factor for own in windows])
        # log W is large, and adding each site's change to it would pile up rounding errors.
        change = self._loops.flip_in_low_rank(
            bundles, halves, values, thresholds, 1j * log_product.imag, self._weight[1]
        )
        for own in windows:
            own.leave_slice(values)
        return log_product.real + change
