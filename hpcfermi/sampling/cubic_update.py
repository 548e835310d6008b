"""The `site` update on the cubic lattice, in position space, where the field is diagonal.

A slice is K·T there, with K = (1 − Y/2)/(1 + Y/2) diagonal and T = exp(−τε) fixed. Inside a block
of slices the Green function is carried on as K·T·G·T⁻¹·K⁻¹, and at each block it is computed anew.
"""

import functools
import itertools
import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation, wrapped
from hpcfermi.engines.products import Span
from hpcfermi.sampling.site_update import SiteUpdate
from hpcfermi.sampling.state import ChainState
from hpcfermi.sampling.update import Outcome


class CubicSiteUpdate(SiteUpdate):
    """Makes the same moves as `SiteUpdate`, with a quarter of the arithmetic."""

    _in_position_space = True

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        sites = self._vectors[:, 0]
        halves = [stencil.d_next for stencil in engine.stencils]
        self._hops = [(sites / half**2) @ sites.T for half in halves]
        self._hops_back = [(sites * half**2) @ sites.T for half in halves]
        # The engine's Green function is into·G·out_of.
        self._frames = [((sites / half).T, sites * half) for half in halves]
        self._log_scales = [np.log(half).sum() for half in halves]
        # log of the most that one slice can stretch a vector by.
        strength = engine.theory.strength
        self._growth = self._job.time_step * self._job.largest_energy
        self._growth += math.log(abs((2 + strength) / (2 - strength)))

    def sweep(
        self, chain: ChainState, current: Evaluation | None, rng: np.random.Generator
    ) -> Outcome:
        engine, blocks = self._engine, self._blocks(chain.field)
        suffixes = list(itertools.accumulate(map(self._block_spans, blocks[::-1]), engine.join))
        loops, prefix, changes, drift = self._folded(suffixes.pop()), None, 0, 0.0
        determinants = engine.closed(loops)
        for block in blocks:
            greens, carried = [loop.matrix for loop in loops], determinants.log_product
            for values in block:
                greens, changed, carried = self._step(values, greens, carried, rng)
                changes += changed
            spans = self._block_spans(block)
            prefix = engine.join(spans, prefix) if prefix else spans
            loops = self._folded(engine.join(prefix, suffixes.pop()) if suffixes else prefix)
            determinants = engine.closed(loops)
            drift = max(drift, abs(wrapped(carried - determinants.log_product)))
        return Outcome(self._evaluation(loops), changes / chain.field.size, drift)

    def evaluate(self, field: Array) -> Evaluation:
        spans = functools.reduce(
            self._engine.join, map(self._block_spans, self._blocks(field)[::-1])
        )
        return self._evaluation(self._folded(spans))

    def _blocks(self, field: Array) -> list[Array]:
        """Views of the field, each of as many slices as can be multiplied without folding."""
        length = max(math.log(self._engine.products.growth_limit) / max(self._growth, 1e-9), 1)
        return np.array_split(field.reshape(len(field), -1), math.ceil(len(field) / length))

    def _evaluation(self, folded: list[Span]) -> Evaluation:
        pairs = zip(folded, self._frames, strict=True)
        loops = [Span(into @ s.matrix @ out_of, s.log_det, None) for s, (into, out_of) in pairs]
        return Evaluation(self._engine.closed(loops), loops)

    def _folded(self, spans: list[Span]) -> list[Span]:
        return list(map(self._engine.products.fold, spans))

    def _block_spans(self, block: Array) -> list[Span]:
        half_y = self._engine.theory.strength / 2 * block
        factors, spans = ((1 - half_y) / (1 + half_y))[:, :, None], []
        log_det = complex(np.log(1 + half_y).sum())
        for hop, log_scale in zip(self._hops, self._log_scales, strict=True):
            product = factors[0] * hop
            for factor in factors[1:]:
                product = self._engine.algebra.product(hop, product)
                product *= factor
            spans.append(self._engine.products.plain(product, log_det + len(block) * log_scale))
        return spans

    def _step(
        self, values: Array, greens: list[Array], log_product: complex, rng: np.random.Generator
    ) -> tuple[list[Array], int, complex]:
        """From the Green functions before a slice to those after it, updating it on the way."""
        from hpcfermi.sampling.site_kernel import rescale

        half, product = self._engine.theory.strength / 2, self._engine.algebra.product
        plus, minus = 1 / (1 + half * values), 1 / (1 - half * values)
        triples = zip(self._hops, greens, self._hops_back, strict=True)
        greens = [product(product(hop, green), back) for hop, green, back in triples]
        for green in greens:
            # Into the g with det M(Y + δ) = det M(Y)·det(1 + δ·g).
            rescale(green, plus, minus, -minus / 2)
        changed, log_product = self._visit(values, greens, log_product, rng)
        plus, minus = 1 + half * values, 1 - half * values
        for green in greens:
            rescale(green, minus, plus, plus / 2)
        return greens, changed, log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        return matrix[sites]

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        return matrix[:, sites][:, kept]
