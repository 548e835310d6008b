"""The `site` update where the sites are an orthonormal basis, in which the field is diagonal.

This is the usual sweep of determinant Monte Carlo. A slice is K·F, with the diagonal
K = (1 − Y/2)/(1 + Y/2) and the free step F = exp(−τε). Over a stretch of slices the Green function
is carried on as K·F·G·F⁻¹·K⁻¹, and after each stretch it is computed anew.
"""

import dataclasses
import functools
import itertools
import math

import numpy as np

from hpcfermi.engines.base import Evaluation, Watcher
from hpcfermi.engines.dense.bases import PositionBasis
from hpcfermi.engines.dense.blueprint import DenseBlueprint
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.sample import Recorder
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.determinants import wrapped
from hpcfermi.model.job import Job
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.updates.base import Outcome, SweepCost
from hpcfermi.sampling.updates.site import BATCH, SiteUpdate
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import find_symmetries, independent_species


class PositionSpaceSiteUpdate(SiteUpdate):
    """Makes the same moves as `SiteUpdate`, with a quarter of the arithmetic."""

    _carries_responses = True
    rebuild_share = 0.15

    def __init__(self, engine: DenseEngine) -> None:
        super().__init__(engine)
        self._basis = PositionBasis(engine)
        self._matrices = self._basis.free_steps(-2)
        self._hops, self._hops_back = (
            [FreeStep.of(matrix, self._job.lattice) for matrix in matrices]
            for matrices in (self._matrices, self._basis.free_steps(2))
        )
        self._log_scales = [np.log(stencil.half).sum() for stencil in engine.stencils]
        # log of the most that one slice can stretch a vector by.
        factor = engine.theory.factor
        self._growth = self._job.time_step * self._job.geometry.largest_energy
        self._growth += abs(math.log(abs((2 + factor) / (2 - factor))))

    @classmethod
    def suits(cls, job: Job) -> bool:
        """Whether there is such a basis, and K and F can be inverted without losing digits.

        A Gaussian field can bring K to 0 or to a pole.
        """
        geometry = job.geometry
        ising_split = job.field.distribution == "ising" and job.time.scheme == "split"
        gentle = job.time_step * (geometry.largest_energy + abs(job.on_site_coupling)) < 4
        # The species must share K, which an attraction in the spin channel does not allow.
        shared = not job.attractive or independent_species(find_symmetries(job)) == 1
        basis = job.structure.orthonormal_sites and job.structure.has_antipodes
        return basis and ising_split and gentle and shared

    @classmethod
    def cost(cls, engine: DenseBlueprint) -> SweepCost:
        # Carrying G through a slice, the sites, and the products.
        work = engine.species * (5 * engine.job.time.slices + 12 * engine.blocks)
        return dataclasses.replace(super().cost(engine), work=work)

    def sweep(
        self,
        chain: ChainState,
        current: Evaluation | None,
        rng: np.random.Generator,
        watcher: Watcher | None = None,
    ) -> Outcome:
        engine, stretches = self._engine, self._stretches(chain.field)
        own = list(current.segment_products if current else ())
        if len(own) != len(stretches):
            own = list(map(self._multiply, stretches))
        suffixes = list(itertools.accumulate(own[::-1], engine.join))
        recorder = Recorder(engine, watcher, len(chain.field), self._basis)
        before = chain.field.reshape(len(chain.field), -1).copy()
        offers, thresholds = site_offers(self._job, rng, before)
        moves = enumerate(zip(engine.theory.factor * (offers - before), thresholds, strict=True))
        full, prefix, drift = self._folded(suffixes.pop()), None, 0.0
        determinants = engine.closed(full)
        for index, stretch in enumerate(stretches):
            greens, carried = (
                np.array([product.matrix for product in full]),
                determinants.log_product,
            )
            for values, (t, move) in zip(stretch, moves, strict=False):
                carried = self._step(values, *move, greens, carried)
                if t in recorder.wanted:
                    recorder.add(greens, carried)
            own[index] = self._multiply(stretch)
            prefix = engine.join(own[index], prefix) if prefix else own[index]
            full = self._folded(engine.join(prefix, suffixes.pop()) if suffixes else prefix)
            determinants = engine.closed(full)
            drift = max(drift, abs(wrapped(carried - determinants.log_product)))
        changed = float(np.mean(chain.field.ravel() != before.ravel()))
        return Outcome(self._evaluation(full, own), changed, drift)

    def evaluate(self, field: Array) -> Evaluation:
        own = list(map(self._multiply, self._stretches(field)))
        return self._evaluation(self._folded(functools.reduce(self._engine.join, own[::-1])), own)

    def _stretches(self, field: Array) -> list[Array]:
        """Views of the field, each of as many slices as can be multiplied without folding."""
        length = max(math.log(self._engine.growth_limit) / max(self._growth, 1e-9), 1)
        return np.array_split(field.reshape(len(field), -1), math.ceil(len(field) / length))

    def _evaluation(
        self, folded: list[SliceProduct], stretches: list[list[SliceProduct]]
    ) -> Evaluation:
        """The product of all slices goes into the engine's basis; the next sweep uses the rest."""
        full = [
            SliceProduct(self._basis.for_engine(product.matrix, species), product.log_det, None)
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
        for hop, first, log_scale in zip(self._hops, self._matrices, self._log_scales, strict=True):
            product = hop.between(factors, first)
            products.append(engine.stabilizer.plain(product, log_det + len(stretch) * log_scale))
        return products

    def _step(
        self, values: Array, steps: Array, thresholds: Array, greens: Array, log_product: complex
    ) -> complex:
        """Carry the Green functions through a slice in place, and offer each site a flip."""
        loops, half = self._loops, self._engine.theory.factor / 2
        for hop, green, back in zip(self._hops, greens, self._hops_back, strict=True):
            loops.to_response(hop(back(green.T).T), values, half, green)
        if len(values) <= BATCH:
            flips, log_product = loops.decide_sites(
                greens, steps, thresholds, log_product, *self._weight
            )
            np.negative(values, out=values, where=flips)
        else:
            log_product = self._visit(values, -values, thresholds, greens, log_product)
        loops.to_greens(greens, values, half)
        return log_product

    def _rows(self, matrix: Array, sites: slice) -> Array:
        return matrix[sites]

    def _columns(self, matrix: Array, sites: slice, kept: Array | slice) -> Array:
        return matrix[:, sites][:, kept]
