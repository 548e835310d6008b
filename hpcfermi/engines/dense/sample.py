"""Equal-time samples of the dense engines, read from the matrices of the computed species."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpcfermi.engines.base import Watcher
from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.bases import Basis
from hpcfermi.engines.dense.exchange import exchange_of
from hpcfermi.engines.dense.fugacity import counts_of, kernels
from hpcfermi.engines.dense.greens import are_alike, in_modes, particles, time_reversed
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array

# Green functions are measured in stacks, to spare Python's time; these still fit a core's cache.
_STACK_ENTRIES = 1 << 17


class DenseSample(Sample):
    """`stacks` holds (1 + B⋯B)⁻¹ for each computed species, by default in the engine's basis."""

    def __init__(self, engine: Slices, stacks: list[Array], basis: Basis | None = None) -> None:
        super().__init__(engine.theory.job)
        self._engine, self._basis, self._stacks = engine, basis or Basis(engine), stacks
        self._alike = are_alike(engine, stacks)

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        engine = self._engine
        whole = [
            [engine.algebra.whole(in_modes(engine, g)) for g in own] for own in self._particles
        ]
        return np.array([own[0] for own in whole]), np.array([own[-1] for own in whole])

    @cached_property
    def _particles(self) -> list[list[Array]]:
        """At each origin, what `particles` gives."""
        return [
            particles(self._engine, [self._basis.for_engine(m, s) for s, m in enumerate(matrices)])
            for matrices in zip(*self._stacks, strict=True)
        ]

    def _filled(self, green: Array) -> Array:
        return add_diagonal(-green, self._engine.algebra.rows, 1.0)

    @cached_property
    def like_exchange(self) -> Array:
        traces = exchange_of(self._engine).traces
        found = [traces([(g, self._filled(g)) for g in own]) for own in self._particles]
        return np.array(found) * (1 + self._alike)

    @cached_property
    def pair_correlation(self) -> Array:
        engine, found = self._engine, []
        for own in self._particles:
            down = engine.algebra.transpose(time_reversed(engine, self._filled(own[-1])))
            found.append(exchange_of(engine).traces([(self._filled(own[0]), down)]))
        return np.array(found)

    def counts(self) -> list[Counts]:
        return [counts_of(self._engine.algebra, green) for green in self._particles[0]]

    def projected(self, mixtures: Sequence[Mixture]) -> Sample:
        algebra, found = self._engine.algebra, []
        for own in self._particles:
            pairs = zip((own[0], own[-1]), mixtures, strict=False)
            greens = [algebra.product(g, kernels(algebra, g, mixture)[0]) for g, mixture in pairs]
            found.append(particles(self._engine, greens))
        return DenseSample(self._engine, list(map(np.array, zip(*found, strict=True))))

    @cached_property
    def _diagonals(self) -> list[Array]:
        return list(map(self._basis.diagonal, self._stacks))

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        up, holes = 1 - self._diagonals[0], self._diagonals[-1].conj()
        if self._alike:
            return up, up
        return up, holes if len(self._stacks) == 2 else holes[:, self.job.structure.mirror]

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        return self._densities_by(self._basis.site_traces)

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return self._densities_by(self._basis.interacting_traces)

    def _densities_by(self, traces_of: Callable[[Array, int], Array]) -> tuple[Array, Array]:
        traces = [traces_of(stack, s) for s, stack in enumerate(self._stacks)]
        up = self.job.geometry.modes.weights.sum() / self.job.sites - traces[0]
        return up, up if self._alike else traces[-1].conj()

    @cached_property
    def number_variance(self) -> Array:
        pairs = zip(self._diagonals, self._stacks, strict=True)
        each = [diagonal.sum(axis=1) - self._basis.square_traces(g) for diagonal, g in pairs]
        return each[0] + (each[0] if self._alike else each[-1].conj())

    @cached_property
    def transverse_spin(self) -> Array:
        if len(self._stacks) == 1:
            return super().transverse_spin
        # 1 − G↓ is the adjoint of the second species' G, and this trace is the same in any basis.
        overlap = np.einsum("opq,opq->o", self._stacks[0], self._stacks[1].conj())
        up, down = self.occupations
        return 2 * self._engine.algebra.total(overlap) + (up - down).sum(axis=1)


class Recorder:
    """Shows a watcher the Green functions of a pass through so many segments of time.

    The pass must `add` one after each segment that is `wanted`. One that names a `basis` has them
    at hand.
    """

    def __init__(
        self, engine: Slices, watcher: Watcher | None, count: int, basis: Basis | None = None
    ) -> None:
        self.wanted = watcher.wanted(count, basis is not None) if watcher else set()
        self._engine, self._watcher, self._basis = engine, watcher, basis
        self._left = len(self.wanted)
        self._stacks: list[Array] = []
        self._factors: list[complex] = []

    def add(self, greens: Sequence[Array] | Array, log_product: complex) -> None:
        """Take a copy of each computed species' matrix, given the field's log(det M↑ det M↓)."""
        assert self._watcher is not None
        if not self._factors:
            depth = min(max(_STACK_ENTRIES // self._engine.theory.job.modes**2, 1), self._left)
            self._stacks = [np.empty((depth, *green.shape), green.dtype) for green in greens]
        for stack, green in zip(self._stacks, greens, strict=True):
            stack[len(self._factors)] = green
        self._factors.append(self._watcher.factor(log_product))
        self._left -= 1
        if len(self._factors) == len(self._stacks[0]):
            self._watcher.see(DenseSample(self._engine, self._stacks, self._basis), self._factors)
            self._factors = []

    def add_products(self, circle: Sequence[SliceProduct]) -> None:
        """The same, from each species' product of all slices."""
        folded = list(map(self._engine.stabilizer.fold, circle))
        self.add([own.matrix for own in folded], self._engine.closed(folded).log_product)
