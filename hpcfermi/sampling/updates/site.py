"""The `site` update: one site at a time, where that changes a matrix along one or two vectors."""

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Pass, SiteOffers, Watcher
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.setup import Setup
from hpcfermi.sampling.moves import goes_backward, site_offers
from hpcfermi.sampling.updates.base import Outcome, Update
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import has_gentle_slices

_MOST_VECTOR_ENTRIES = 1 << 22


def smallest_update(setup: Setup) -> str:
    """The update to turn to when even a single slice is too much to change at once."""
    sites, modes = setup.theory.sites, setup.theory.modes
    # `site` holds a vector for each site. On a large thin shell those would outweigh all else.
    heavy = sites > 4 * modes and sites * modes > _MOST_VECTOR_ENTRIES
    return "slice" if heavy or SiteUpdate.obstacle(setup) else "site"


class SiteUpdate(Update):
    """Offer each site a new value in turn, and test it with the true ratio of determinants."""

    name, needs = "site", Pass.SITES

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        if has_gentle_slices(self._theory):
            self.reversal_chance = 4 / 15

    @classmethod
    def obstacle(cls, setup: Setup) -> str | None:
        if not setup.theory.basis.site_rank:
            return (
                "needs a site to change the matrix along one or two vectors, which takes a contact "
                'interaction, and on a polar lattice the window "exact" and the full vertex'
            )
        return super().obstacle(setup)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        theory, before = self._theory, chain.field.reshape(len(chain.field), -1).copy()
        # A Gaussian field draws its offers slice by slice.
        parts = np.split(before, 1 if theory.interaction.distribution == "ising" else len(before))
        values, thresholds = np.concatenate(
            [site_offers(theory, rng, own) for own in parts], axis=1
        )
        offers = SiteOffers(values, thresholds, goes_backward(theory, rng))
        evaluation, drift = self._engine.try_sites(chain, current, offers, watcher)
        return Outcome(evaluation, float(np.mean(chain.field.ravel() != before.ravel())), drift)

    def evaluate(self, field: Array) -> Evaluation:
        return self._engine.evaluate_for_sites(field)
