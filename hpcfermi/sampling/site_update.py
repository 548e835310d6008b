"""The `site` update: one site at a time, where a site changes the matrix by rank one or two."""

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import add_diagonal
from hpcfermi.engines.engine import Engine, Evaluation, wrapped
from hpcfermi.engines.environment import Environment, visit_slices
from hpcfermi.model.vertex import site_vectors
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome, Update

# Sites decided between two updates of the whole Green function, which are matrix products.
_DELAY = 64


class SiteUpdate(Update):
    """For any geometry, in the basis of the engine."""

    # If so, the Green functions go on to the next slice, and `_visit` leaves them up to date.
    _in_position_space = False

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._vectors = site_vectors(self._job, engine.theory.modes, engine.real_basis)

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        changes, drift, carried = 0, 0.0, None

        def visit(values: Array, environment: Environment) -> bool:
            nonlocal changes, drift, carried
            greens, determinants = environment.propagators(self._engine.interaction(values))
            if carried is not None:
                drift = max(drift, abs(wrapped(carried - determinants.log_product)))
            changed, carried = self._visit(values.ravel(), greens, determinants.log_product, rng)
            changes += changed
            return changed > 0

        evaluation = visit_slices(self._engine, chain.field, visit)
        return Outcome(evaluation, changes / chain.field.size, drift)

    def _visit(
        self, values: Array, greens: list[Array], log_product: complex, rng: np.random.Generator
    ) -> tuple[int, complex]:
        """Update a slice in place; return the number of changes and the new log(det M↑ det M↓)."""
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.sampling.site_kernel import decide_sites

        theory = self._engine.theory
        offers, thresholds = site_offers(self._job, rng, values)
        steps = (theory.strength * (offers - values)).astype(greens[0].dtype)
        rank, changes = self._vectors.shape[1], 0
        for start in range(0, len(values), _DELAY):
            block = slice(start, start + _DELAY)
            rows = [self._rows(green, block) for green in greens]
            small = np.array([self._columns(row, block, slice(None)) for row in rows])
            accepted, log_product = decide_sites(
                small,
                steps[block],
                thresholds[block],
                log_product,
                theory.symmetries.equal_determinants,
                self._job.ensemble.weight == "abs-real",
            )
            np.copyto(values[block], offers[block], where=accepted)
            kept = accepted.repeat(rank).nonzero()[0]
            changes += len(kept) // rank
            if self._in_position_space and len(values) <= _DELAY:
                greens[:] = small
            elif len(kept) and (block.stop < len(values) or self._in_position_space):
                # Woodbury's identity for all the accepted sites, with (1 + δ·g)⁻¹ = 1 − δ·g_new.
                step = steps[block][kept // rank]
                for green, row, corner in zip(greens, rows, small, strict=True):
                    core = add_diagonal(-step[:, None] * corner[kept][:, kept], slice(None), 1.0)
                    green -= self._columns(green, block, kept) @ ((core * step) @ row[kept])
        return changes, log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        """v†·matrix, for the vectors of some sites."""
        return self._vectors[sites].reshape(-1, len(matrix)).conj() @ matrix

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        """matrix·v, for a selection of the vectors of some sites."""
        return matrix @ self._vectors[sites].reshape(-1, matrix.shape[1])[kept].T
