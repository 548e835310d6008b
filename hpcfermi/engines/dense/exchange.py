"""The exchange term tr(V_k A V_−k B) of a density correlation, with V_k = Σ_x exp(−ik·x) φ_x.

All forms take pairs (A, B) of stacks of this rank's rows, in the engine's basis. For each place in
the stacks, `traces` returns its share of the sum over the pairs, at the wave vectors of its
`shape`. With antipodes, k and −k have the same mean, and the result is their average. Other
ranks' rows pass by a panel at a time.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy.fft

from hpcfermi.engines.dense.slices import Slices
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid, index_on_torus, reflected
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.theory import Theory

_SITES_AT_A_TIME = 256
# The second matrix of a pair is turned into the modes in so many parts, to spare memory.
_PARTS = 4
Pairs: TypeAlias = Sequence[tuple[Array, Array]]


class SiteExchange:
    """Where a site has low rank: multiply A and B between sites, then one FFT over the distance."""

    def __init__(self, engine: Slices, shape: tuple[int, ...]) -> None:
        self._theory = theory = engine.theory
        self.shape = shape
        self._panels, rows, points = (
            engine.algebra.panels,
            engine.algebra.rows,
            grid(theory.lattice),
        )
        own = slice(
            rows.start * theory.sites // theory.modes, rows.stop * theory.sites // theory.modes
        )
        self._vectors = theory.basis.site_vectors(engine.real_basis, own)
        # Column r of a row x is the site y = x − r.
        behind = [index_on_torus(point - points, theory.lattice) for point in points[own]]
        self._behind = np.array(behind, dtype=np.int32).reshape(len(behind), theory.sites)
        # Each batch asks for the panels, so all the ranks of a team must have equally many.
        count = (
            math.ceil(theory.sites / engine.run.ranks_per_chain / _SITES_AT_A_TIME) * engine.teams
        )
        self._batches = np.array_split(np.arange(len(behind)), count)[engine.team :: engine.teams]

    def traces(self, pairs: Pairs) -> Array:
        (_, rank, modes), theory, depth = self._vectors.shape, self._theory, len(pairs[0][0])

        def panels(stack: Array) -> Iterator[tuple[slice, Array]]:
            return ((rows, own.swapaxes(0, 1)) for rows, own in self._panels(stack.swapaxes(0, 1)))

        by_distance = np.zeros((depth, theory.sites), dtype=complex)
        for batch in self._batches:
            own = self._vectors[batch].reshape(-1, modes)
            halves = [
                (
                    sum(own[:, rows].conj() @ panel for rows, panel in panels(first)),
                    np.dstack([own @ panel.swapaxes(1, 2) for _, panel in panels(second)]),
                )
                for first, second in pairs
            ]
            kernels = []
            for _, vectors in self._panels(self._vectors):
                others = vectors.reshape(-1, modes).T
                terms = [(left @ others) * (right @ others.conj()) for left, right in halves]
                both = sum(terms[1:], terms[0]).reshape(depth, len(batch), rank, len(vectors), rank)
                kernels.append(both.sum(axis=(2, 4)) if rank > 1 else both[:, :, 0, :, 0])
            places = self._behind[batch] + theory.sites * np.arange(len(batch))[:, None]
            flat = np.dstack(kernels).reshape(depth, len(batch) * theory.sites)
            by_distance += flat.take(places, axis=1).sum(axis=1)
        sums = scipy.fft.fftn(by_distance.reshape(-1, *theory.lattice), axes=range(-theory.dim, 0))
        return _finished(theory, sums, self.shape)


class TableExchange:
    """Otherwise: sum over the two lists of mode pairs that make up V_k and V_−k.

    Rounded momentum transfers do not add up, so this is no convolution.
    """

    def __init__(self, engine: Slices, shape: tuple[int, ...]) -> None:
        self._theory = theory = engine.theory
        self.shape = shape
        modes, rows, self._engine = theory.basis, engine.algebra.rows, engine
        roots = np.sqrt(modes.weights)
        self._roots = (roots[rows], roots), (roots, roots[rows])
        self._antipodes = theory.structure.antipodes if engine.real_basis else None
        # Real matrices make the term at −k the conjugate of that at k, which halves the work twice.
        # Fixed numbers bring complex fugacities.
        self._real = engine.real_basis and not isinstance(engine.theory.factor, complex)
        self._real = self._real and not theory.particles
        flat = np.arange(theory.sites)
        self._doubled = flat < reflected(flat.reshape(theory.lattice)).ravel()
        self._table = self._transfers(modes.momenta)
        # V_k holds the pairs of transfer −k, which are those of transfer k reversed. A rank lists
        # the pairs whose second mode is its own.
        columns = self._transfers(-modes.momenta).T
        order = np.argsort(columns, axis=None, kind="stable")
        self._starts = np.searchsorted(columns.ravel()[order], np.arange(theory.sites + 1))
        listed = divmod(order[: self._starts[-1]], max(columns.shape[1], 1))
        self._pairs = np.stack(listed, 1).astype(np.uint32)

    def _transfers(self, momenta: Array) -> Array:
        """This rank's rows of the pair table, with only the transfers that must be computed."""
        theory = self._theory
        assert isinstance(theory.basis, PlaneWaves)
        table = theory.basis.transfers(momenta, self._engine.algebra.rows)
        skipped = np.ones(theory.lattice, dtype=bool)
        skipped[*map(slice, self.shape)] = False
        if self._real:
            skipped |= reflected(self._doubled.reshape(theory.lattice))
        table[np.append(skipped, False)[table]] = theory.sites
        return table.astype(np.uint32)

    def traces(self, pairs: Pairs) -> Array:
        sums = np.zeros((len(pairs[0][0]), self._theory.sites), dtype=complex)
        # Two pairs (A, B) are summed in one pass, since looking up an entry is the larger cost.
        for place, start in itertools.product(range(len(sums)), range(0, len(pairs), 2)):
            sums[place] += self._sums([(a[place], b[place]) for a, b in pairs[start : start + 2]])
        sums *= 1 + self._real * self._doubled
        return _finished(self._theory, sums.reshape(-1, *self._theory.lattice), self.shape)

    def _sums(self, pairs: Pairs) -> Array:
        """Those of one or two pairs of matrices."""
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.engines.dense.pair_kernel import real_sums, weigh_in_modes

        engine, (own_rows, modes) = self._engine, self._table.shape
        lists, panels = (
            (self._pairs, self._starts, engine.team, engine.teams),
            engine.algebra.panels,
        )

        def in_modes(side: int, start: int, shape: tuple[int, int]) -> Array:
            """Some rows of each pair's A, or of its Bᵀ."""
            target, turn = np.zeros((*shape, 2), dtype=complex), (1j, -1j)[side]
            for place, (first, second) in enumerate(pairs):
                matrix, roots = (first, second.T)[side], self._roots[side]
                weigh_in_modes(matrix, *roots, self._antipodes, turn, start, target, place)
            return target

        left, sums = in_modes(0, 0, (own_rows, modes)), np.zeros(self._theory.sites, dtype=complex)
        for start in range(0, modes, count := math.ceil(modes / _PARTS)):
            right = in_modes(1, start, (min(count, modes - start), own_rows))
            for part in (1,) if self._real else (1, 1j):
                if part != 1:
                    right *= -1j
                for (_, table), (_, rows) in zip(panels(self._table), panels(left), strict=True):
                    both = rows.view(float), right.view(float)
                    sums += part * real_sums(table, *lists, start, *both)
            del right, both
        return sums


class EntryExchange:
    """In the basis of the sites: A and B are multiplied entry by entry."""

    def __init__(self, engine: Slices, shape: tuple[int, ...]) -> None:
        self._engine, self.shape = engine, shape

    def traces(self, pairs: Pairs) -> Array:
        engine, theory, algebra = self._engine, self._engine.theory, self._engine.algebra
        kernels = np.sum([a * algebra.transpose(b) for a, b in pairs], axis=0)
        sums = np.array([theory.box.correlation(kernel, algebra.rows) for kernel in kernels])
        # Every team has all of it.
        return _finished(theory, sums / engine.teams, self.shape)


Form: TypeAlias = SiteExchange | TableExchange | EntryExchange


def _finished(theory: Theory, sums: Array, shape: tuple[int, ...]) -> Array:
    sums = sums[:, *map(slice, shape)]
    return (sums + theory.box.swapped(sums)) / 2 if theory.structure.has_antipodes else sums


def form_for(theory: Theory, shape: tuple[int, ...]) -> type[Form]:
    """The quickest of the forms that the basis allows."""
    if not isinstance(basis := theory.basis, PlaneWaves):
        return EntryExchange
    by_table = basis.is_tabulated and (theory.sites > 2 * theory.modes or shape != theory.lattice)
    return SiteExchange if basis.site_rank and not by_table else TableExchange


def exchange_of(engine: Slices) -> "ExchangeSum":
    """The engine's own, which is built when it is first needed."""
    if engine.exchange is None:
        engine.exchange = ExchangeSum(engine)
    return engine.exchange


class ExchangeSum:
    """The traces of a whole chain's ranks. Every method is collective."""

    def __init__(self, engine: Slices) -> None:
        self._engine, theory = engine, engine.theory
        self._kept = form_for(theory, theory.wave_vectors)(engine, theory.wave_vectors)
        self._whole = None
        if theory.basis.site_rank != 1:
            every, whole = theory.wave_vectors == theory.lattice, form_for(theory, theory.lattice)
            self._whole = self._kept if every else whole(engine, theory.lattice)

    def traces(self, pairs: Pairs, form: Form | None = None) -> Array:
        """Σ tr(V_k A V_−k B) for each place in the stacks, at the theory's wave vectors."""
        share = (form or self._kept).traces(pairs)
        # The sum over teams must come first: the algebra takes them to have equal shares.
        return self._engine.algebra.total(self._engine.total_of_teams(share))

    def of_spins(self, pairs: Pairs, form: Form | None = None) -> Array:
        """`Exchange.by_time`, from G(t, 0) and G(0, t). One pair stands for both spins."""
        return self.traces(pairs, form) * (-2 / len(pairs))

    def at_zero(self, pairs: Pairs) -> Array | None:
        """`Exchange.at_zero`, from stacks that begin at t = 0."""
        if self._whole is None:
            return None
        return self.of_spins([(a[:1], b[:1]) for a, b in pairs], self._whole)[0]
