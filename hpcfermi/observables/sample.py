"""What an estimator sees: the Green functions of sampled fields, and what is built from them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.bases import Basis
from hpcfermi.engines.engine import Engine
from hpcfermi.engines.greens import particle_greens


class Sample:
    """Equal-time quantities at several origins of time, which are the first axis of each array.

    Each is computed when an estimator first asks for it, and is the same on all ranks. Pairs are
    (up, down), for particles of both species. `stacks` holds the engine's computed species.
    """

    def __init__(
        self,
        engine: Engine,
        basis: Basis,
        stacks: list[Array],
        correlators: Callable[[], dict[str, Array]] = dict,
    ) -> None:
        self._engine, self._basis, self._stacks = engine, basis, stacks
        self._correlators, self._alike = correlators, engine.theory.equal_determinants

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        """The whole matrices ⟨c_P c†_Q⟩. Shape (origins, modes, modes)."""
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
        """⟨c†_P c_P⟩. Shape (origins, modes)."""
        up, holes = 1 - self._diagonals[0], self._diagonals[-1].conj()
        if self._alike:
            return up, up
        return up, holes if len(self._stacks) == 2 else holes[:, self._engine.theory.modes.mirror]

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        """⟨c† φ_x c⟩. Shape (origins, sites)."""
        traces = [self._basis.site_traces(stack, s) for s, stack in enumerate(self._stacks)]
        theory = self._engine.theory
        up = theory.modes.weights.sum() / theory.job.sites - traces[0]
        return up, up if self._alike else traces[-1].conj()

    @cached_property
    def number_variance(self) -> Array:
        """Σ_species tr G(1 − G): the variance on one field of N↑ + N↓, and also of N↑ − N↓."""
        pairs = zip(self._diagonals, self._stacks, strict=True)
        each = [diagonal.sum(axis=1) - self._basis.square_traces(g) for diagonal, g in pairs]
        return each[0] + (each[0] if self._alike else each[-1].conj())

    @cached_property
    def transverse_spin(self) -> Array:
        """tr G↑(1 − G↓) + tr G↓(1 − G↑), which is ⟨(2S_x)²⟩. Both species must be computed."""
        # 1 − G↓ is the adjoint of the second species' G, and this trace is the same in any basis.
        overlap = np.einsum("opq,opq->o", self._stacks[0], self._stacks[1].conj())
        up, down = self.occupations
        return 2 * self._engine.algebra.total(overlap) + (up - down).sum(axis=1)

    @cached_property
    def correlators(self) -> dict[str, Array]:
        """The terms between two times that `Correlators` lists. They have no axis of origins."""
        return self._correlators()


class MirrorImage(Sample):
    """The same sample with particles and holes exchanged, where that is a symmetry of the theory.

    An estimator has the same mean on both, and their average loses the noise that is odd.
    """

    def __init__(self, original: Sample) -> None:
        self._original, modes = original, original._engine.theory.modes
        assert modes.mirror is not None and modes.antipodes is not None
        self._partners = modes.mirror[modes.antipodes]

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        partners, unit = self._partners, np.eye(len(self._partners))
        up, down = (unit - g[:, partners, partners[:, None]] for g in self._original.greens)
        return up, down

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        up, down = (1 - own[:, self._partners] for own in self._original.occupations)
        return up, down

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        up, down = (1 - own for own in self._original.site_densities)
        return up, down

    @cached_property
    def number_variance(self) -> Array:
        return self._original.number_variance
