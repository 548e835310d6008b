"""The `single` update, the paper's method: one site, then two fresh LUs of the whole matrix."""

import numpy as np

from hpcfermi.engines.engine import Evaluation
from hpcfermi.sampling.moves import log_weight, site_offers
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome, Update


class SingleUpdate(Update):
    """The baseline for speed, and a cross-check that uses no symmetry."""

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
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
