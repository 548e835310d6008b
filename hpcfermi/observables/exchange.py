"""The exchange term tr(V_k A V_−k B) of a density correlation, V_k = Σ_x exp(−ik·x) φ_x.

Both forms take whole matrices, and return this rank's share of the term at every wave vector.
"""

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.model.modes import grid
from hpcfermi.model.theory import Theory
from hpcfermi.model.vertex import pair_table, site_vectors

_SITES_AT_A_TIME = 256


class SiteExchange:
    """Through the sites' vectors, where a site has low rank."""

    def __init__(self, theory: Theory, rows: slice) -> None:
        self._lattice = theory.job.lattice
        self._vectors = site_vectors(theory.job, real=False)
        self._points = grid(self._lattice)
        sites, modes = len(self._points), theory.job.modes
        self._own = np.arange(rows.start * sites // modes, rows.stop * sites // modes)

    def __call__(self, left: Array, right: Array) -> Array:
        sites, rank, modes = self._vectors.shape
        every = self._vectors.reshape(-1, modes)
        by_distance = np.zeros(sites, dtype=complex)
        for start in range(0, len(self._own), _SITES_AT_A_TIME):
            batch = self._own[start : start + _SITES_AT_A_TIME]
            own = self._vectors[batch].reshape(-1, modes)
            there = (own.conj() @ left) @ every.T
            back = ((own @ right.T).conj() @ every.T).conj()
            kernel = (there * back).reshape(len(batch), rank, sites, rank).sum(axis=(1, 3))
            # Column r of `behind` is the site y = x − r.
            steps = self._points[batch].T[:, :, None] - self._points.T[:, None, :]
            behind = np.ravel_multi_index(tuple(steps), self._lattice, mode="wrap")
            by_distance += np.take_along_axis(kernel, behind, axis=1).sum(axis=0)
        return scipy.fft.fftn(by_distance.reshape(self._lattice))


class TableExchange:
    """Through the lists of mode pairs that make up each V_k, for the rounded windows."""

    def __init__(self, theory: Theory, rows: slice) -> None:
        job, modes = theory.job, theory.modes
        self._lattice, self._rows = job.lattice, rows
        self._roots = np.sqrt(modes.weights)
        table = pair_table(job, modes.momenta, slice(None)).ravel()
        order = np.argsort(table, kind="stable")
        self._starts = np.searchsorted(table[order], np.arange(job.sites + 1))
        # V_k holds the pairs of transfer −k, which are those of transfer k reversed.
        self._second, self._first = (index.astype(np.uint32) for index in divmod(order, job.modes))

    def __call__(self, left: Array, right: Array) -> Array:
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.observables.pair_kernel import sum_over_pairs

        weighted = [
            np.ascontiguousarray(self._roots[:, None] * matrix * self._roots, dtype=complex)
            for matrix in (left, right.T)
        ]
        pairs = self._first, self._second, self._starts
        sums = sum_over_pairs(*pairs, weighted[0], weighted[1], self._rows.start, self._rows.stop)
        return sums.reshape(self._lattice)


def build_exchange(theory: Theory, rows: slice) -> SiteExchange | TableExchange:
    """The quicker of the forms that the geometry allows."""
    job, geometry = theory.job, theory.job.geometry
    many_sites = job.sites > 2 * job.modes and geometry.window != "exact"
    return (SiteExchange if geometry.site_rank and not many_sites else TableExchange)(theory, rows)
