"""The exchange term tr(V_k A V_−k B) of a density correlation, with V_k = Σ_x exp(−ik·x) φ_x.

Both forms `add` pairs (A, B) of whole matrices in the engine's basis. `take` then returns this
rank's share of their sum at every wave vector, and starts anew. With antipodes, k and −k have the
same mean, and the result is the average of the two.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine
from hpcfermi.model.modes import grid, index_on_torus
from hpcfermi.model.vertex import pair_table, site_vectors

_SITES_AT_A_TIME = 256


def reflected(values: Array) -> Array:
    """f(−k), for f on a lattice in FFT order."""
    return np.roll(np.flip(values), 1, tuple(range(values.ndim)))


class SiteExchange:
    """Where a site has low rank: multiply A and B between sites, then one FFT over the distance."""

    def __init__(self, engine: Engine) -> None:
        self._job = job = engine.theory.job
        self._vectors = site_vectors(job, engine.real_basis)
        rows, points = engine.algebra.rows, grid(job.lattice)
        self._own = np.arange(
            rows.start * job.sites // job.modes, rows.stop * job.sites // job.modes
        )
        # Column r of a row x is the site y = x − r.
        behind = [index_on_torus(points[x] - points, job.lattice) for x in self._own]
        self._behind = np.array(behind, dtype=np.int32).reshape(len(self._own), job.sites)
        self._by_distance = np.zeros(job.sites, dtype=complex)

    def add(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        sites, rank, modes = self._vectors.shape
        every = self._vectors.reshape(-1, modes).T
        for start in range(0, len(self._own), _SITES_AT_A_TIME):
            batch = slice(start, start + _SITES_AT_A_TIME)
            own = self._vectors[self._own[batch]].reshape(-1, modes)
            terms = [((own.conj() @ a) @ every) * ((own @ b.T) @ every.conj()) for a, b in pairs]
            kernel = sum(terms[1:], terms[0]).reshape(-1, rank, sites, rank).sum(axis=(1, 3))
            self._by_distance += np.take_along_axis(kernel, self._behind[batch], axis=1).sum(axis=0)

    def take(self) -> Array:
        sums = scipy.fft.fftn(self._by_distance.reshape(self._job.lattice))
        self._by_distance[:] = 0
        return (sums + reflected(sums)) / 2 if self._job.geometry.has_antipodes else sums


class TableExchange:
    """Otherwise: sum over the two lists of mode pairs that make up V_k and V_−k.

    Rounded momentum transfers do not add up, so this is no convolution.
    """

    def __init__(self, engine: Engine) -> None:
        self._job = job = engine.theory.job
        modes, self._rows = engine.theory.modes, engine.algebra.rows
        self._roots = np.sqrt(modes.weights)
        self._antipodes = modes.antipodes if engine.real_basis else None
        # Real matrices make the term at −k the conjugate of that at k, which halves the work twice.
        self._real = engine.real_basis and not isinstance(engine.theory.factor, complex)
        table = pair_table(job, modes.momenta, slice(None))
        flat = np.arange(job.sites)
        self._doubled = flat < reflected(flat.reshape(job.lattice)).ravel()
        if self._real:
            skipped = reflected(self._doubled.reshape(job.lattice)).ravel()
            table[np.append(skipped, False)[table]] = job.sites
        self._table = table.astype(np.uint32)
        order = np.argsort(table, axis=None, kind="stable")
        self._starts = np.searchsorted(table.ravel()[order], np.arange(job.sites + 1))
        # V_k holds the pairs of transfer −k, which are those of transfer k reversed.
        self._pairs = np.stack(divmod(order[: self._starts[-1]], job.modes), 1).astype(np.uint32)
        # Two pairs (A, B) are summed in one pass, since looking up an entry is the larger cost.
        self._waiting, self._count = np.zeros((2, job.modes, job.modes, 2), dtype=complex), 0
        self._sums = np.zeros(job.sites, dtype=complex)

    def add(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.observables.pair_kernel import weigh_in_modes

        for first, second in pairs:
            for matrix, turn, target in zip(
                (first, second.T), (1j, -1j), self._waiting, strict=True
            ):
                own = np.ascontiguousarray(matrix)
                weigh_in_modes(own, self._roots, self._antipodes, turn, target, self._count)
            self._count += 1
            if self._count == 2:
                self._sum_waiting()

    def _sum_waiting(self) -> None:
        from hpcfermi.observables.pair_kernel import real_sums

        self._waiting[..., self._count :], self._count = 0, 0
        lists = self._table, self._pairs, self._starts, self._rows.start, self._rows.stop
        left, right = self._waiting.view(float)
        self._sums += real_sums(*lists, left, right)
        if not self._real:
            self._waiting[1] *= -1j
            self._sums += 1j * real_sums(*lists, left, right)

    def take(self) -> Array:
        if self._count:
            self._sum_waiting()
        sums = (self._sums * (1 + self._real * self._doubled)).reshape(self._job.lattice)
        self._sums[:] = 0
        return (sums + reflected(sums)) / 2 if self._job.geometry.has_antipodes else sums


def build_exchange(engine: Engine) -> SiteExchange | TableExchange:
    """The quicker of the forms that the geometry allows."""
    job = engine.theory.job
    many_sites = job.sites > 2 * job.modes and job.geometry.window != "exact"
    return (SiteExchange if job.geometry.site_rank and not many_sites else TableExchange)(engine)
