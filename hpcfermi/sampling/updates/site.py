"""The `site` update: one site at a time, where a site changes the matrix by rank one or two."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, Watcher
from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.local import LocalBlueprint
from hpcfermi.engines.dense.open_slice import OpenSlice, visit_slices
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.determinants import wrapped
from hpcfermi.model.job import Job
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.updates.base import Outcome, SweepCost, Update
from hpcfermi.support.arrays import Array
from hpcfermi.theory.vertex import site_vectors

# Sites decided between two updates of the whole Γ, which are then matrix products.
BATCH = 64


def smallest_update(job: Job) -> str:
    """The update to turn to when even a single slice is too much to change at once."""
    return "slice" if SiteUpdate.obstacle(job) else "site"


class SiteUpdate(Update):
    """Offer each site a new value in turn, and test it with the true ratio of determinants.

    This needs a geometry in which a site adds δ·Σ_r v v† to Y, with one or two vectors v. The
    ratio is then det(1 + δ·v†Γv), with Γ from `OpenSlice.responses`, and an accepted change
    corrects Γ by a term of the same low rank.
    """

    name = "site"
    needs: ClassVar[type] = LocalBlueprint
    # Whether Γ goes on to the next slice, so that `_visit` must leave it up to date.
    _carries_responses = False

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.sampling import site_loops

        self._loops = site_loops
        self._weight = engine.theory.equal_determinants, self._job.ensemble.weight == "abs-real"

    @cached_property
    def _vectors(self) -> Array:
        return site_vectors(self._job, self._engine.real_basis)

    @classmethod
    def obstacle(cls, job: Job) -> str | None:
        if not job.structure.site_rank:
            return (
                "needs a site to change the matrix by rank one or two, which takes a contact "
                'interaction, and on a polar shell the window "exact" and the full vertex'
            )
        return super().obstacle(job)

    @classmethod
    def cost(cls, engine: DenseBlueprint) -> SweepCost:
        job, held = engine.job, engine.visit_bytes + engine.site_vector_bytes
        corrections = job.time.slices * engine.species * 2 * job.sites / job.modes
        return SweepCost(engine.visit_work + corrections, held, undivided_share=1.0)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        changes, drift, carried = 0, 0.0, None

        def visit(values: Array, open_slice: OpenSlice) -> bool:
            nonlocal changes, drift, carried
            responses, fresh = open_slice.responses(self._engine.interaction(values))
            if carried is not None:
                drift = max(drift, abs(wrapped(carried - fresh.log_product)))
            flat, before = values.ravel(), values.copy()
            offers, thresholds = site_offers(self._job, rng, flat)
            carried = self._visit(flat, offers, thresholds, responses, fresh.log_product)
            changed = int(np.count_nonzero(values != before))
            changes += changed
            return changed > 0

        evaluation = visit_slices(self._engine, chain.field, visit, watcher)
        return Outcome(evaluation, changes / chain.field.size, drift)

    def _visit(
        self, values: Array, offers: Array, thresholds: Array, responses: Any, log_product: complex
    ) -> complex:
        """Update a slice in place, given each species' Γ; return the new log(det M↑ det M↓)."""
        steps = (self._engine.theory.factor * (offers - values)).astype(responses[0].dtype)
        rank = self._job.structure.site_rank
        for start in range(0, len(values), BATCH):
            batch = slice(start, start + BATCH)
            rows = [self._rows(response, batch) for response in responses]
            small = np.array([self._columns(row, batch, slice(None)) for row in rows])
            accepted, log_product = self._loops.decide_sites(
                small, steps[batch], thresholds[batch], log_product, *self._weight
            )
            np.copyto(values[batch], offers[batch], where=accepted)
            kept = accepted.repeat(rank).nonzero()[0]
            if len(kept) and (batch.stop < len(values) or self._carries_responses):
                # Woodbury's identity for all the accepted sites, with (1 + δ·Γ)⁻¹ = 1 − δ·Γ_new.
                step = steps[batch][kept // rank]
                for response, row, corner in zip(responses, rows, small, strict=True):
                    core = add_diagonal(-step[:, None] * corner[kept][:, kept], slice(None), 1.0)
                    response -= self._columns(response, batch, kept) @ ((core * step) @ row[kept])
        return log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        """v†·matrix, for the vectors of some sites."""
        return self._vectors[sites].reshape(-1, len(matrix)).conj() @ matrix

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        """matrix·v, for a selection of the vectors of some sites."""
        return matrix @ self._vectors[sites].reshape(-1, matrix.shape[1])[kept].T
