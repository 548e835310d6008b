"""The vertex: the linear map from one time slice σ of the field to the Hermitian matrix Σ.

Where every mode has an antipode, Σ* = ΠΣΠ with Π the exchange of antipodes. The unitary
U = ½(1 + Π) + ½i(1 − Π) then makes U†ΣU = Re Σ + (Im Σ)Π real and leaves the energies diagonal.
That is the "real basis".
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import scipy.fft

from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import Modes

# Rows of the pair tables or of the plane waves computed at a time, to bound temporary memory.
_CHUNK = 64


class Vertex(Protocol):
    """Some rows of Σ, in the basis of modes or in the real basis."""

    def transform(self, values: Array) -> Array:
        """The work on a slice of the field, or a stack of them, that all rows share: its FFT."""

    def matrix(self, transformed: Array) -> Array:
        """The rows of Σ, from what `transform` gave for one slice. Shape (rows, modes)."""

    def traces(self, rows: Array) -> Array:
        """These rows' share of tr(φ_x X) on every site x, with φ_x the density there.

        That is ∂Σ/∂σ(x) for a contact. With a range, `Interaction.smeared` makes it so.
        """


def build_vertex(job: Job, rows: slice, real: bool) -> Vertex:
    """The job's vertex for a range of rows; with `real`, in the real basis."""
    kind = PlaneWaveVertex if job.geometry.interaction.window == "exact" else TableVertex
    return kind(job, rows, real)


def to_mode_basis(matrix: Array, antipodes: Array) -> Array:
    """U X U†, for a whole matrix X in the real basis."""
    swapped = matrix[antipodes]
    even = matrix + swapped[:, antipodes]
    return (even + 1j * (matrix[:, antipodes] - swapped)) / 2


def fourier_sums(values: Array, dim: int) -> Array:
    """Σ_x f(x) exp(−ik·x) over the field lattice, which is the last `dim` axes, in FFT order."""
    axes = tuple(range(-dim, 0))
    return scipy.fft.fftn(np.fft.ifftshift(values, axes), axes=axes)


def pair_table(job: Job, momenta: Array, rows: slice) -> Array:
    """Which Fourier component of the field each pair of modes reads. Shape (rows, modes).

    An entry is the component's flat index, or N_s where the pair is not coupled.
    """
    geometry, own = job.geometry, momenta[rows]
    table = np.empty((len(own), len(momenta)), dtype=np.intp)
    for chunk in _chunks(len(own)):
        transfer = np.round(own.T[:, chunk, None] - momenta.T[:, None, :], 9)
        nearest = np.rint(transfer)
        coupled = np.ones(transfer.shape[1:], dtype=bool)
        if geometry.interaction.window == "disc":
            coupled &= np.linalg.norm(transfer - nearest, axis=0) < 0.5 - 1e-9
        if not geometry.interaction.umklapp:
            coupled &= np.abs(nearest).max(axis=0) <= job.lattice[0] // 2
        if geometry.interaction.separate_wedges:
            coupled &= _same_wedge(geometry.modes, np.arange(job.modes)[rows][chunk])
        index = np.ravel_multi_index(tuple(nearest.astype(np.intp)), job.lattice, mode="wrap")
        table[chunk] = np.where(coupled, index, job.sites)
    return table


def _same_wedge(modes: Modes, rows: slice | Array) -> Array:
    """Whether each of these modes shares its wedge with each mode. Shape (rows, modes)."""
    assert modes.wedges is not None
    return modes.wedges[rows, None] == modes.wedges


class TableVertex:
    """Each pair of modes reads one Fourier component of the field, through a table of indices."""

    def __init__(self, job: Job, rows: slice, real: bool) -> None:
        modes, sets = job.geometry.modes, job.geometry.modes.vertex_momenta
        self._lattice = job.lattice
        self._sites = job.sites
        self._real = real
        self._tables = [pair_table(job, momenta, rows) for momenta in sets]
        if real and job.structure.antipodes is not None:
            # The imaginary parts follow the real ones in the transformed field.
            swapped = [table.take(job.structure.antipodes, axis=1) for table in self._tables]
            self._tables += [table + self._sites + 1 for table in swapped]
        self._scale, form_factor = 1 / len(sets), job.geometry.interaction.form_factor
        self._amplitudes = 1.0 if form_factor is None else np.append(np.sqrt(form_factor), 0)
        roots = np.sqrt(modes.weights)
        self._roots: tuple[Array, Array] | None = (roots[rows, None], roots)
        if np.ptp(roots) == 0:
            self._scale, self._roots = self._scale * modes.weights[0], None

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
        length, flat = self._sites + 1, rows.ravel()
        sums = np.zeros(2 * length)
        for table in self._tables:
            sums += np.bincount(table.ravel(), flat, 2 * length)
        components = (sums[:length] + 1j * sums[length:])[:-1].reshape(self._lattice)
        traces = self._scale * np.fft.fftshift(scipy.fft.ifftn(components))
        return traces.real if self._real else traces


def _plane_waves(job: Job, momenta: Array, rows: slice, real: bool) -> Array:
    """Some rows of the matrix P with Σ = P·diag(σ)·P†. Shape (rows, sites)."""
    waves = np.sqrt(job.geometry.modes.weights[rows] / job.sites)[:, None]
    # A wave is a product over the axes, which spares nearly all the exponentials.
    for along, side in zip(momenta[rows].T, job.lattice, strict=True):
        phases = np.exp(-2j * np.pi * np.outer(along / side, np.arange(side) - side // 2))
        waves = (waves[:, :, None] * phases[:, None, :]).reshape(len(waves), waves.shape[1] * side)
    return waves.real + waves.imag if real else waves


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def site_vectors(job: Job, real: bool, sites: slice = slice(None)) -> Array:
    """Vectors with φ_x = Σ_r v v†. Shape (sites, rank, modes); the geometry needs a `site_rank`."""
    modes = job.geometry.modes
    parts = (_plane_waves(job, modes.momenta, rows, real) for rows in _chunks(job.modes))
    waves = np.concatenate([part[:, sites].copy() for part in parts]).T
    if job.structure.site_rank == 1:
        return np.ascontiguousarray(waves[:, None, :])
    # Two uncoupled wedges: the sum and the difference of their plane waves.
    sign = np.where(modes.wedges == 0, 1, -1)
    if real:
        # The second vector is the first with its phases a quarter period on.
        return np.stack([waves, sign * waves[:, job.structure.antipodes]], axis=1) / math.sqrt(2)
    return np.stack([waves, sign * waves], axis=1) / math.sqrt(2)


class PlaneWaveVertex:
    """The exact window: momentum transfers are not rounded, and Σ is a matrix product.

    A rank keeps the plane waves of its own rows, and builds the others when it needs them.
    """

    def __init__(self, job: Job, rows: slice, real: bool) -> None:
        modes, self._sets = job.geometry.modes, job.geometry.modes.vertex_momenta
        self._job, self._lattice, self._real = job, job.lattice, real
        self._own = [self._waves(momenta, rows) for momenta in self._sets]
        self._same_wedge = (
            _same_wedge(modes, rows) if job.geometry.interaction.separate_wedges else None
        )
        self._antipodes = job.structure.antipodes if real else None

    def _waves(self, momenta: Array, rows: slice) -> Array:
        return _plane_waves(self._job, momenta, rows, self._real) / math.sqrt(len(self._sets))

    def _panels(self, momenta: Array, own: Array) -> Iterator[tuple[slice, Array]]:
        """The waves of all the modes, some rows at a time."""
        if len(own) == len(momenta):
            return iter([(slice(None), own)])
        return ((rows, self._waves(momenta, rows)) for rows in _chunks(len(momenta)))

    def transform(self, values: Array) -> Array:
        return values.reshape(*values.shape[: -len(self._lattice)], math.prod(self._lattice))

    def matrix(self, transformed: Array) -> Array:
        terms = []
        for momenta, own in zip(self._sets, self._own, strict=True):
            weighted = own.conj() * transformed
            terms.append(np.hstack([weighted @ waves.T for _, waves in self._panels(momenta, own)]))
        return self._masked(sum(terms[1:], terms[0]).conj())

    def traces(self, rows: Array) -> Array:
        rows = self._masked(rows)
        terms = (
            (own.conj() * sum(rows[:, part] @ waves for part, waves in self._panels(momenta, own)))
            for momenta, own in zip(self._sets, self._own, strict=True)
        )
        return np.sum([term.sum(axis=0) for term in terms], axis=0).reshape(self._lattice)

    def _masked(self, rows: Array) -> Array:
        """The part of a matrix that stays within a direction, if the others are dropped."""
        if self._same_wedge is None:
            return rows
        if self._antipodes is None:
            return rows * self._same_wedge
        # The real basis holds Re Σ in the part even under Π, and (Im Σ)Π in the odd part.
        swapped = rows[self._antipodes][:, self._antipodes]
        opposite = self._same_wedge[:, self._antipodes]
        return ((rows + swapped) * self._same_wedge + (rows - swapped) * opposite) / 2
