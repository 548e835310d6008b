"""Equal-time samples of the dense engines, read from the matrices of the computed species."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpcfermi.engines.base import Watcher
from hpcfermi.engines.dense.algebra import add_diagonal
from hpcfermi.engines.dense.exchange import exchange_of
from hpcfermi.engines.dense.frames import Frame
from hpcfermi.engines.dense.fugacity import counts_of, kernels
from hpcfermi.engines.dense.greens import are_alike, particles, time_reversed, with_form
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# Green functions are measured in stacks, to spare Python's time; these still fit a core's cache.
_STACK_ENTRIES = 1 << 17


def stack_depth(theory: Theory) -> int:
    """How many of its matrices make one stack."""
    return max(_STACK_ENTRIES // theory.modes**2, 1)


class DenseSample(Sample):
    """`stacks` holds (1 + B⋯B)⁻¹ for each computed species, by default in the engine's basis."""

    def __init__(self, engine: Slices, stacks: list[Array], frame: Frame | None = None) -> None:
        super().__init__(theory := engine.theory)
        self._alike = are_alike(engine, stacks)
        if not theory.is_diagonal:
            # The sites need no change of basis, so nothing is gained by another frame.
            if frame:
                stacks = [
                    np.array([frame.for_engine(g, s) for g in own]) for s, own in enumerate(stacks)
                ]
            if len(stacks) == 1 and not self._alike:
                signs = theory.structure.mirror(np.ones(theory.modes))
                stacks = [stacks[0], stacks[0] * np.outer(signs[engine.algebra.rows], signs)]
            frame = None
        self._engine, self._frame, self._stacks = engine, frame or Frame(engine), stacks

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        engine, basis = self._engine, self.theory.basis
        whole = [[engine.algebra.whole(g) for g in own] for own in self._particles]
        if self.theory.is_diagonal:
            whole = [[basis.in_modes(g, engine.real_basis) for g in own] for own in whole]
        return np.array([own[0] for own in whole]), np.array([own[-1] for own in whole])

    def _bare_energy_on_sites(self) -> Array:
        algebra, traces = self._engine.algebra, []
        for stack, own in zip(self._stacks, self.theory.one_body, strict=False):
            rows, columns, values = own.entries(algebra.rows)
            traces.append(algebra.total(stack[:, rows, columns] @ values.conj()))
        up = self.theory.one_body[0].trace - traces[0]
        return up + (up if self._alike else traces[-1].conj())

    @cached_property
    def _particles(self) -> list[list[Array]]:
        """At each origin, what `particles` gives."""
        return [
            particles(self._engine, [self._frame.for_engine(m, s) for s, m in enumerate(matrices)])
            for matrices in zip(*self._stacks, strict=True)
        ]

    def _filled(self, green: Array) -> Array:
        return add_diagonal(-green, self._engine.algebra.rows, 1.0)

    @cached_property
    def like_exchange(self) -> Array:
        spins = map(np.array, zip(*self._particles, strict=True))
        pairs = [(green, self._filled(green)) for green in spins]
        return exchange_of(self._engine).traces(pairs) * (1 + self._alike)

    def pair_correlation(self, form: str | None) -> Array:
        engine, found = self._engine, []
        for own in self._particles:
            up, down = self._filled(own[0]), self._filled(own[-1])
            terms = [(up, down)]
            if form:
                # The form acts on one spin or the other, at either end.
                left, right = with_form(engine, form)
                terms = [(up, left(right(down))), (right(up), left(down))]
                terms += [(left(up), right(down)), (left(right(up)), down)]
            pairs = [(a, engine.algebra.transpose(time_reversed(engine, b))) for a, b in terms]
            found.append(exchange_of(engine).traces([(a[None], b[None]) for a, b in pairs]))
        return np.concatenate(found) / len(pairs)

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
        return list(map(self._frame.diagonal, self._stacks))

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        up, holes = 1 - self._diagonals[0], self._diagonals[-1].conj()
        if self._alike:
            return up, up
        return up, holes if len(self._stacks) == 2 else holes[:, self.theory.structure.mirror_modes]

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        return self._densities_by(self._frame.site_traces)

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return self._densities_by(self._frame.interacting_traces)

    def _densities_by(self, traces_of: Callable[[Array, int], Array]) -> tuple[Array, Array]:
        traces = [traces_of(stack, s) for s, stack in enumerate(self._stacks)]
        up = self.theory.basis.site_states - traces[0]
        return up, up if self._alike else traces[-1].conj()

    @cached_property
    def number_variance(self) -> Array:
        pairs = zip(self._diagonals, self._stacks, strict=True)
        each = [diagonal.sum(axis=1) - self._frame.square_traces(g) for diagonal, g in pairs]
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

    The pass must `add` one after each segment that is `wanted`. One that names a `frame` has them
    at hand.
    """

    def __init__(
        self, engine: Slices, watcher: Watcher | None, count: int, frame: Frame | None = None
    ) -> None:
        self.wanted = watcher.wanted(count, frame is not None) if watcher else set()
        self._engine, self._watcher, self._frame = engine, watcher, frame
        self._left = len(self.wanted)
        self._stacks: list[Array] = []
        self._factors: list[complex] = []

    def add(self, greens: Sequence[Array] | Array, log_product: complex) -> None:
        """Take a copy of each computed species' matrix, given the field's log(det M↑ det M↓)."""
        assert self._watcher is not None
        if not self._factors:
            depth = min(stack_depth(self._engine.theory), self._left)
            self._stacks = [np.empty((depth, *green.shape), green.dtype) for green in greens]
        for stack, green in zip(self._stacks, greens, strict=True):
            stack[len(self._factors)] = green
        self._factors.append(self._watcher.factor(log_product))
        self._left -= 1
        if len(self._factors) == len(self._stacks[0]):
            self._watcher.see(DenseSample(self._engine, self._stacks, self._frame), self._factors)
            self._stacks, self._factors = [], []

    def add_products(self, circle: Sequence[SliceProduct]) -> None:
        """The same, from each species' product of all slices."""
        folded = list(map(self._engine.stabilizer.fold, circle))
        self.add([own.matrix for own in folded], self._engine.closed(folded).log_product)
