"""The `single` update, the paper's method: one site, then two fresh LUs of the whole matrix."""

import math

import numpy as np

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.fields.chain import ChainState
from hpcfermi.sampling.moves import log_weight, site_offers
from hpcfermi.sampling.updates.base import Outcome, SweepCost, Update


class PapersMethod(Update):
    """Offer each site a new value, and compute both determinants from scratch to test it.

    It is the baseline for speed, and a cross-check that uses no symmetry and no stabilization.
    """

    name = "single"

    @classmethod
    def cost(cls, engine: DenseBlueprint) -> SweepCost:
        sites = math.prod(engine.job.field_shape)
        work, held = sites * engine.whole_matrix_work, engine.whole_matrix_bytes
        return SweepCost(work, held, undivided_share=1.0, passes=sites, whole_matrix=True)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        job, field = self._job, chain.field
        offers, thresholds = site_offers(job, rng, field)
        determinants, accepted = self._engine.whole_determinants(field), 0
        for site in np.ndindex(field.shape):
            old, field[site] = field[site], offers[site]
            proposed = self._engine.whole_determinants(field)
            if log_weight(job, proposed) - log_weight(job, determinants) > thresholds[site]:
                determinants, accepted = proposed, accepted + 1
            else:
                field[site] = old
        return Outcome(Evaluation(determinants), accepted / field.size)
