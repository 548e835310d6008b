"""Equal-time samples of the dense engines, read from the matrices of the computed species."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.base import Watcher
from hpcfermi.engines.dense.bases import Basis
from hpcfermi.engines.dense.greens import particle_greens
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.observables.sample import Sample

# Green functions are measured in stacks, to spare Python's time; these still fit a core's cache.
_STACK_ENTRIES = 1 << 17


class DenseSample(Sample):
    """`stacks` holds (1 + B⋯B)⁻¹ for each computed species, by default in the engine's basis."""

    def __init__(self, engine: Slices, stacks: list[Array], basis: Basis | None = None) -> None:
        super().__init__(engine.theory.job)
        self._engine, self._basis, self._stacks = engine, basis or Basis(engine), stacks
        self._alike = engine.theory.equal_determinants

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        engine, pairs = self._engine, []
        for matrices in zip(*self._stacks, strict=True):
            computed = [self._basis.for_engine(matrix, s) for s, matrix in enumerate(matrices)]
            pairs.append(list(map(engine.algebra.whole, particle_greens(engine, computed))))
        up, down = np.swapaxes(pairs, 0, 1)
        return up, down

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
        return self._particles(self._basis.site_traces)

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return self._particles(self._basis.interacting_traces)

    def _particles(self, traces_of: Callable[[Array, int], Array]) -> tuple[Array, Array]:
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
