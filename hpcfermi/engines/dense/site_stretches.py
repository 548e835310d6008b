"""`Engine.try_sites` where the sites are an orthonormal basis, in which the field is diagonal.

This is the usual sweep of determinant Monte Carlo. A slice is K·F, with the diagonal
K = (1 − Y/2)/(1 + Y/2) and the free step F = exp(−τε). Over a stretch of slices the Green function
is carried on as K·F·G·F⁻¹·K⁻¹, and after each stretch it is computed anew.
"""

import functools
import itertools
import math

import numpy as np

from hpcfermi.engines.base import Evaluation, SiteOffers, Watcher
from hpcfermi.engines.dense.frames import SlicedFrame
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.dense.site_pass import BATCH, SitePass
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.fields.determinants import wrapped
from hpcfermi.support.arrays import Array


class StretchPass(SitePass):
    """The moves of `SitePass` with a quarter of the arithmetic. It needs `has_gentle_slices`."""

    _carries_responses = True

    def __init__(self, engine: Slices) -> None:
        super().__init__(engine)
        theory, self._frame = engine.theory, SlicedFrame(engine)
        self._matrices = self._frame.free_steps(-2)
        self._hops, self._hops_back = (
            [FreeStep.of(matrix, theory.lattice) for matrix in matrices]
            for matrices in (self._matrices, self._frame.free_steps(2))
        )
        # log of the most that one slice can stretch a vector by.
        self._growth = theory.time_step * theory.largest_energy
        self._growth += abs(math.log(abs((2 + theory.factor) / (2 - theory.factor))))

    def sweep(
        self, field: Array, current: Evaluation | None, offers: SiteOffers, watcher: Watcher | None
    ) -> tuple[Evaluation, float]:
        engine, stretches = self._engine, self._stretches(field)
        own = list(current.segment_products if current else ())
        if len(own) != len(stretches):
            own = list(map(self._multiply, stretches))
        suffixes = list(itertools.accumulate(own[::-1], engine.join))
        recorder, times = Recorder(engine, watcher, len(field), self._frame), itertools.count()
        full, prefix, drift = self._folded(suffixes.pop()), None, 0.0
        determinants = engine.closed(full)
        for index, stretch in enumerate(stretches):
            greens, carried = (
                np.array([product.matrix for product in full]),
                determinants.log_product,
            )
            for values, t in zip(stretch, times, strict=False):
                carried = self._step(values, offers, t, greens, carried)
                if t in recorder.wanted:
                    recorder.add(greens, carried)
            own[index] = self._multiply(stretch)
            prefix = engine.join(own[index], prefix) if prefix else own[index]
            full = self._folded(engine.join(prefix, suffixes.pop()) if suffixes else prefix)
            determinants = engine.closed(full)
            drift = max(drift, abs(wrapped(carried - determinants.log_product)))
        return self._evaluation(full, own), drift

    def evaluate(self, field: Array) -> Evaluation:
        """With the products of the stretches, which the next sweep uses."""
        own = list(map(self._multiply, self._stretches(field)))
        return self._evaluation(self._folded(functools.reduce(self._engine.join, own[::-1])), own)

    def _stretches(self, field: Array) -> list[Array]:
        """Views of the field, each of as many slices as can be multiplied without folding."""
        length = max(math.log(self._engine.stabilizer.growth_limit) / max(self._growth, 1e-9), 1)
        return np.array_split(field.reshape(len(field), -1), math.ceil(len(field) / length))

    def _evaluation(
        self, folded: list[SliceProduct], stretches: list[list[SliceProduct]]
    ) -> Evaluation:
        """The product of all slices goes into the engine's basis; the next sweep uses the rest."""
        full = [
            SliceProduct(self._frame.for_engine(product.matrix, species), product.log_det, None)
            for species, product in enumerate(folded)
        ]
        return Evaluation(self._engine.closed(full), full, segment_products=stretches)

    def _folded(self, products: list[SliceProduct]) -> list[SliceProduct]:
        return list(map(self._engine.stabilizer.fold, products))

    def _multiply(self, stretch: Array) -> list[SliceProduct]:
        """For each species, the plain product of K·F over a stretch of slices."""
        engine, half_y = self._engine, self._engine.theory.factor / 2 * stretch
        factors, products = (1 - half_y) / (1 + half_y), []
        log_det = complex(np.log(1 + half_y).sum())
        for hop, first, stencil in zip(self._hops, self._matrices, engine.stencils, strict=True):
            product = hop.between(factors, first)
            products.append(
                engine.stabilizer.plain(product, log_det + len(stretch) * stencil.log_half)
            )
        return products

    def _step(
        self, values: Array, offers: SiteOffers, t: int, greens: Array, log_product: complex
    ) -> complex:
        """Carry the Green functions through a slice in place, and offer each site a flip."""
        loops, half = self._loops, self._engine.theory.factor / 2
        for hop, green, back in zip(self._hops, greens, self._hops_back, strict=True):
            loops.to_response(hop(back(green.T).T), values, half, green)
        if len(values) <= BATCH:
            steps = 2 * half * (offers.values[t] - values)
            accepted, log_product = loops.decide_sites(
                greens, steps, offers.thresholds[t], log_product, *self._weight, offers.backward
            )
            np.copyto(values, offers.values[t], where=accepted)
        else:
            log_product = self._try(values, offers, t, greens, log_product)
        loops.to_greens(greens, values, half)
        return log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        return matrix[sites]

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        return matrix[:, sites][:, kept]
