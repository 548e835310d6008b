"""`Engine.try_sites` on the dense engine, for any basis in which a site has rank one or two.

A site adds δ·Σ_r v v† to Y. The ratio of the determinants is then det(1 + δ·v†Γv), with Γ from
`OpenSlice.responses`, and an accepted change corrects Γ by a term of the same low rank.
"""

from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.engines.base import Evaluation, SiteOffers, Watcher
from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.open_slice import OpenSlice, pass_slices
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.determinants import wrapped
from hpcfermi.support.arrays import Array

# Sites decided between two updates of the whole Γ, which are then matrix products.
BATCH = 64


class SitePass:
    """Computes Γ anew for each slice."""

    # Whether Γ goes on to the next slice, so that `_try` must leave it up to date.
    _carries_responses = False

    def __init__(self, engine: Slices) -> None:
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.engines import site_loops

        self._engine, self._theory, self._loops = engine, engine.theory, site_loops
        self._rank = engine.theory.basis.site_rank or 1
        self._weight = engine.equal_determinants, engine.theory.ensemble.weight == "abs-real"

    @cached_property
    def _vectors(self) -> Array:
        return self._theory.basis.site_vectors(self._engine.real_basis)

    def sweep(
        self, field: Array, current: Evaluation | None, offers: SiteOffers, watcher: Watcher | None
    ) -> tuple[Evaluation, float]:
        """What `Engine.try_sites` asks for."""
        drift, carried, times = 0.0, None, iter(range(len(field)))

        def visit(values: Array, open_slice: OpenSlice) -> bool:
            nonlocal drift, carried
            responses, fresh = open_slice.responses(self._engine.interaction(values))
            if carried is not None:
                drift = max(drift, abs(wrapped(carried - fresh.log_product)))
            before = values.copy()
            carried = self._try(values.ravel(), offers, next(times), responses, fresh.log_product)
            return bool((values != before).any())

        return pass_slices(self._engine, field, visit, watcher), drift

    def _try(
        self, values: Array, offers: SiteOffers, t: int, responses: Any, log_product: complex
    ) -> complex:
        """Update a slice in place, given each species' Γ; return the new log(det M↑ det M↓)."""
        new, thresholds, rank = offers.values[t], offers.thresholds[t], self._rank
        steps = (self._theory.factor * (new - values)).astype(responses[0].dtype)
        starts = range(0, len(values), BATCH)[:: -1 if offers.backward else 1]
        for start in starts:
            batch = slice(start, start + BATCH)
            rows = [self._rows(response, batch) for response in responses]
            small = np.array([self._columns(row, batch, slice(None)) for row in rows])
            accepted, log_product = self._loops.decide_sites(
                small, steps[batch], thresholds[batch], log_product, *self._weight, offers.backward
            )
            np.copyto(values[batch], new[batch], where=accepted)
            kept = accepted.repeat(rank).nonzero()[0]
            if len(kept) and (start != starts[-1] or self._carries_responses):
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
