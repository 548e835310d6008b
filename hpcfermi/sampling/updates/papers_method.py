"""The `single` update, the paper's method: one site, then two fresh LUs of the whole matrix."""

import math

import numpy as np

from hpcfermi.engines import cost
from hpcfermi.engines.bases import Watcher
from hpcfermi.engines.engine import Evaluation
from hpcfermi.model.job import Job
from hpcfermi.sampling.moves import log_weight, site_offers
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.updates.base import Outcome, Update


class PapersMethod(Update):
    """Offer each site a new value, and compute both determinants from scratch to test it.

    It is the baseline for speed, and a cross-check that uses no symmetry and no stabilization.
    """

    name = "single"
    complex_only = True
    undivided_share = 1.0

    @classmethod
    def sweep_products(cls, job: Job) -> float:
        return math.prod(job.field_shape) * cost.whole_matrix_flops(job) / cost.product_flops(job)

    @classmethod
    def sweep_steps(cls, job: Job) -> int:
        return math.prod(job.field_shape) * job.time.slices

    @classmethod
    def further_bytes(cls, job: Job) -> float:
        return cost.whole_matrix_bytes(job, job.ranks_per_matrix)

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
