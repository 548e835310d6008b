"""The vertex of plane waves: each pair of modes reads one Fourier component of the field."""

import itertools

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import fourier_sums

# Rows of the pair tables or of the plane waves computed at a time, to bound temporary memory.
_CHUNK = 64


def chunks(count: int) -> list[slice]:
    """So many rows, a few at a time."""
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


class TableVertex:
    """A `Vertex`: the mean over some tables of `PlaneWaves.transfers`, times √(w_P w_Q)."""

    def __init__(self, basis: Basis, tables: list[Array], rows: slice, real: bool) -> None:
        self._lattice, self._sites, self._real = basis.box.lattice, basis.box.sites, real
        self._tables, self._scale = list(tables), 1 / len(tables)
        if real and basis.antipodes is not None:
            # The imaginary parts follow the real ones in the transformed field.
            self._tables += [own.take(basis.antipodes, axis=1) + self._sites + 1 for own in tables]
        form_factor = basis.form_factor
        self._amplitudes = 1.0 if form_factor is None else np.append(np.sqrt(form_factor), 0)
        roots = np.sqrt(basis.weights)
        self._roots: tuple[Array, Array] | None = (roots[rows, None], roots)
        if np.ptp(roots) == 0:
            self._scale, self._roots = self._scale * basis.weights[0], None

    def transform(self, values: Array) -> Array:
        stack = values.shape[: -len(self._lattice)]
        components = np.zeros((*stack, self._sites + 1), dtype=complex)
        components[..., :-1] = fourier_sums(values, len(self._lattice)).reshape(*stack, self._sites)
        components *= self._amplitudes * self._scale / self._sites
        return np.hstack([components.real, components.imag]) if self._real else components

    def matrix(self, transformed: Array) -> Array:
        total = transformed.take(self._tables[0])
        for table in self._tables[1:]:
            total += transformed.take(table)
        return self._weighted(total)

    def traces(self, rows: Array) -> Array:
        rows = self._weighted(rows)
        if np.iscomplexobj(rows):
            return self._real_traces(rows.real) + 1j * self._real_traces(rows.imag)
        return self._real_traces(rows)

    def _weighted(self, rows: Array) -> Array:
        """Times √(w_P w_Q), unless that is a constant and part of the scale."""
        return rows if self._roots is None else self._roots[0] * rows * self._roots[1]

    def _real_traces(self, rows: Array) -> Array:
        """`traces` of a real matrix: sum its entries by momentum transfer, then transform."""
        length, stack, axes = self._sites + 1, rows.shape[:-2], tuple(range(-len(self._lattice), 0))
        sums = np.zeros((*stack, 2 * length))
        for index, table in itertools.product(np.ndindex(stack), self._tables):
            sums[index] += np.bincount(table.ravel(), rows[index].ravel(), 2 * length)
        components = (sums[..., :length] + 1j * sums[..., length:])[..., :-1]
        traces = scipy.fft.ifftn(components.reshape(stack + self._lattice), axes=axes)
        traces = self._scale * np.fft.fftshift(traces, axes)
        return traces.real if self._real else traces
