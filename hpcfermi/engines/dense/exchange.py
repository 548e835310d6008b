"""The exchange term tr(V_k A V_−k B) of a density correlation, with V_k = Σ_x exp(−ik·x) φ_x.

All forms `add` pairs (A, B) of this rank's rows, in the engine's basis. `take` then returns
its share of their sum at the wave vectors of its `shape`, and starts anew. With antipodes, k and −k
have the same mean, and the result is their average. Other ranks' rows pass by a panel at a time.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.fft

from hpcfermi.engines.dense.slices import Slices
from hpcfermi.observables.sample import Exchange
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid, index_on_torus, reflected
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.theory import Theory

_SITES_AT_A_TIME = 256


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
        self._by_distance = np.zeros(theory.sites, dtype=complex)

    def add(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        _, rank, modes = self._vectors.shape
        for batch in self._batches:
            own = self._vectors[batch].reshape(-1, modes)
            halves = [
                (
                    sum(own[:, rows].conj() @ panel for rows, panel in self._panels(first)),
                    np.hstack([own @ panel.T for _, panel in self._panels(second)]),
                )
                for first, second in pairs
            ]
            kernels = []
            for _, vectors in self._panels(self._vectors):
                others = vectors.reshape(-1, modes).T
                terms = [(left @ others) * (right @ others.conj()) for left, right in halves]
                both = sum(terms[1:], terms[0]).reshape(len(batch), rank, len(vectors), rank)
                kernels.append(both.sum(axis=(1, 3)))
            by_distance = np.take_along_axis(np.hstack(kernels), self._behind[batch], axis=1)
            self._by_distance += by_distance.sum(axis=0)

    def take(self) -> Array:
        sums = scipy.fft.fftn(self._by_distance.reshape(self._theory.lattice))
        self._by_distance[:] = 0
        return _finished(self._theory, sums, self.shape)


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
        # Two pairs (A, B) are summed in one pass, since looking up an entry is the larger cost.
        self._waiting = [np.zeros((*own.shape, 2), dtype=complex) for own in (self._table, columns)]
        self._count, self._sums = 0, np.zeros(theory.sites, dtype=complex)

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

    def add(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.engines.dense.pair_kernel import weigh_in_modes

        for first, second in pairs:
            each = zip((first, second.T), self._roots, (1j, -1j), self._waiting, strict=True)
            for matrix, roots, turn, target in each:
                own = np.ascontiguousarray(matrix)
                weigh_in_modes(own, *roots, self._antipodes, turn, target, self._count)
            self._count += 1
            if self._count == 2:
                self._sum_waiting()

    def _sum_waiting(self) -> None:
        from hpcfermi.engines.dense.pair_kernel import real_sums

        engine, (left, right) = self._engine, self._waiting
        left[..., self._count :], right[..., self._count :], self._count = 0, 0, 0
        lists, panels = (
            (self._pairs, self._starts, engine.team, engine.teams),
            engine.algebra.panels,
        )
        for part in (1,) if self._real else (1, 1j):
            if part != 1:
                right *= -1j
            for (_, table), (_, rows) in zip(panels(self._table), panels(left), strict=True):
                self._sums += part * real_sums(table, *lists, rows.view(float), right.view(float))

    def take(self) -> Array:
        if self._count:
            self._sum_waiting()
        sums = (self._sums * (1 + self._real * self._doubled)).reshape(self._theory.lattice)
        self._sums[:] = 0
        return _finished(self._theory, sums, self.shape)


class EntryExchange:
    """In the basis of the sites: A and B are multiplied entry by entry."""

    def __init__(self, engine: Slices, shape: tuple[int, ...]) -> None:
        self._engine, self.shape = engine, shape
        self._kernel: Any = 0.0

    def add(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        self._kernel = sum((a * self._engine.algebra.transpose(b) for a, b in pairs), self._kernel)

    def take(self) -> Array:
        engine, theory, rows = self._engine, self._engine.theory, self._engine.algebra.rows
        kernel = np.broadcast_to(self._kernel, (rows.stop - rows.start, theory.modes))
        # Every team has all of it.
        self._kernel, sums = 0.0, theory.box.correlation(kernel, rows) / engine.teams
        return _finished(theory, sums, self.shape)


Form: TypeAlias = SiteExchange | TableExchange | EntryExchange


def _finished(theory: Theory, sums: Array, shape: tuple[int, ...]) -> Array:
    sums = sums[*map(slice, shape)]
    return (sums + theory.box.swapped(sums)) / 2 if theory.structure.has_antipodes else sums


def build_exchange(engine: Slices, shape: tuple[int, ...]) -> Form:
    """The quickest of the forms that the basis allows."""
    theory = engine.theory
    if not isinstance(basis := theory.basis, PlaneWaves):
        return EntryExchange(engine, shape)
    by_table = basis.is_tabulated and (theory.sites > 2 * theory.modes or shape != theory.lattice)
    return (SiteExchange if basis.site_rank and not by_table else TableExchange)(engine, shape)


def exchange_of(engine: Slices) -> "ExchangeSum":
    """The engine's own, which is built when it is first needed."""
    if engine.exchange is None:
        engine.exchange = ExchangeSum(engine)
    return engine.exchange


class ExchangeSum:
    """Gathers the `Exchange` of a field, from the pairs of each time before β in turn.

    One pair stands for both spins. Every method is collective.
    """

    def __init__(self, engine: Slices) -> None:
        self._engine, theory = engine, engine.theory
        self._kept = build_exchange(engine, theory.wave_vectors)
        self._whole = None
        if theory.basis.site_rank != 1:
            every = theory.wave_vectors == theory.lattice
            self._whole = self._kept if every else build_exchange(engine, theory.lattice)

    def add(self, t: int, pairs: Sequence[tuple[Array, Array]]) -> None:
        """Take the pairs of the time t."""
        self._spins = 2 / len(pairs)
        if t == 0:
            first = self._whole or self._kept
            first.add(pairs)
            self._first = -self._spins * self._take(first)
        else:
            self._kept.add(pairs)

    def result(self) -> Exchange:
        """That of the times that were added."""
        first = self._first[*map(slice, self._kept.shape)]
        # At t = β the term is that at 0, with k reversed.
        summed = (first + self._engine.theory.box.swapped(first)) / 2 - self._spins * self._take(
            self._kept
        )
        return Exchange(self._first if self._whole else None, summed)

    def traces(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        """Σ tr(V_k A V_−k B) at the theory's wave vectors, between two fields' sums."""
        self._kept.add(pairs)
        return self._take(self._kept)

    def _take(self, form: Form) -> Array:
        # The sum over teams must come first: the algebra takes them to have equal shares.
        return self._engine.algebra.total(self._engine.total_of_teams(form.take()))
