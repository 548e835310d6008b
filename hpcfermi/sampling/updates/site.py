"""The `site` update: one site at a time, where a site changes the matrix by rank one or two."""

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines import cost
from hpcfermi.engines.algebra import add_diagonal
from hpcfermi.engines.bases import Watcher
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.open_slice import OpenSlice, visit_slices
from hpcfermi.model.determinants import wrapped
from hpcfermi.model.job import Job
from hpcfermi.model.vertex import site_vectors
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.updates.base import Outcome, Update

# Sites decided between two updates of the whole Γ, which are then matrix products.
_BATCH = 64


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
    undivided_share = 1.0
    # Whether Γ goes on to the next slice, so that `_visit` must leave it up to date.
    _carries_responses = False

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._vectors = site_vectors(self._job, engine.real_basis)

    @classmethod
    def for_job(cls, job: Job) -> type[Update]:
        from hpcfermi.sampling.updates.site_in_position_space import PositionSpaceSiteUpdate

        return PositionSpaceSiteUpdate if PositionSpaceSiteUpdate.suits(job) else cls

    @classmethod
    def obstacle(cls, job: Job) -> str | None:
        if not job.geometry.site_rank:
            return (
                "needs a site to change the matrix by rank one or two, which on a polar shell "
                'takes the window "exact" and the full vertex'
            )
        return None if job.engine == "local" else 'runs on engine "local" only'

    @classmethod
    def sweep_products(cls, job: Job) -> float:
        corrections = job.time.slices * cost.species(job) * 2 * job.sites / job.modes
        return cost.slice_visit_products(job) + corrections

    @classmethod
    def further_bytes(cls, job: Job) -> float:
        return super().further_bytes(job) + cost.site_vector_bytes(job, 1)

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
            changed, carried = self._visit(values.ravel(), responses, fresh.log_product, rng)
            changes += changed
            return changed > 0

        evaluation = visit_slices(self._engine, chain.field, visit, watcher)
        return Outcome(evaluation, changes / chain.field.size, drift)

    def _visit(
        self, values: Array, responses: list[Array], log_product: complex, rng: np.random.Generator
    ) -> tuple[int, complex]:
        """Update a slice in place; return the number of changes and the new log(det M↑ det M↓)."""
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.sampling.site_loops import decide_sites

        theory = self._engine.theory
        offers, thresholds = site_offers(self._job, rng, values)
        steps = (theory.factor * (offers - values)).astype(responses[0].dtype)
        rank, changes = self._vectors.shape[1], 0
        for start in range(0, len(values), _BATCH):
            batch = slice(start, start + _BATCH)
            rows = [self._rows(response, batch) for response in responses]
            small = np.array([self._columns(row, batch, slice(None)) for row in rows])
            accepted, log_product = decide_sites(
                small,
                steps[batch],
                thresholds[batch],
                log_product,
                theory.equal_determinants,
                self._job.ensemble.weight == "abs-real",
            )
            np.copyto(values[batch], offers[batch], where=accepted)
            kept = accepted.repeat(rank).nonzero()[0]
            changes += len(kept) // rank
            if self._carries_responses and len(values) <= _BATCH:
                responses[:] = small
            elif len(kept) and (batch.stop < len(values) or self._carries_responses):
                # Woodbury's identity for all the accepted sites, with (1 + δ·Γ)⁻¹ = 1 − δ·Γ_new.
                step = steps[batch][kept // rank]
                for response, row, corner in zip(responses, rows, small, strict=True):
                    core = add_diagonal(-step[:, None] * corner[kept][:, kept], slice(None), 1.0)
                    response -= self._columns(response, batch, kept) @ ((core * step) @ row[kept])
        return changes, log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        """v†·matrix, for the vectors of some sites."""
        return self._vectors[sites].reshape(-1, len(matrix)).conj() @ matrix

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        """matrix·v, for a selection of the vectors of some sites."""
        return matrix @ self._vectors[sites].reshape(-1, matrix.shape[1])[kept].T
