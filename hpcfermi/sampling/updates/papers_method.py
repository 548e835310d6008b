"""The `single` update, the paper's method: one site, then two fresh LUs of the whole matrix."""

import numpy as np

from hpcfermi.engines.base import Evaluation, Pass, Watcher
from hpcfermi.fields.chain import ChainState
from hpcfermi.sampling.moves import goes_backward, log_weight, site_offers
from hpcfermi.sampling.updates.base import Outcome, Update


class PapersMethod(Update):
    """Offer each site a new value, and compute both determinants from scratch to test it.

    It is the baseline for speed, and a cross-check that uses no symmetry and no stabilization.
    """

    name, needs = "single", Pass.WHOLE_MATRIX

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        theory, field = self._theory, chain.field
        offers, thresholds = site_offers(theory, rng, field)
        determinants, accepted = self._engine.whole_determinants(field), 0
        order = list(np.ndindex(theory.lattice))[:: -1 if goes_backward(theory, rng) else 1]
        for site in ((t, *place) for t in range(len(field)) for place in order):
            old, field[site] = field[site], offers[site]
            proposed = self._engine.whole_determinants(field)
            if log_weight(theory, proposed) - log_weight(theory, determinants) > thresholds[site]:
                determinants, accepted = proposed, accepted + 1
            else:
                field[site] = old
        return Outcome(Evaluation(determinants), accepted / field.size)
