"""The linear map from one time slice σ of the field to the Hermitian matrix Σ, and its adjoint.

Where every mode has an antipode, Σ* = ΠΣΠ with Π the exchange of antipodes. The unitary
U = ½(1 + Π) + ½i(1 − Π) then makes U†ΣU = Re Σ + (Im Σ)Π real and leaves the energies diagonal.
That is the "real basis".
"""

import math
from typing import Protocol

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.job.schema import Job
from hpcfermi.model.modes import Modes, grid

# Rows of the pair tables computed at a time, which bounds the temporary memory.
_CHUNK = 64


class Vertex(Protocol):
    """Some rows of Σ, in the basis of modes or in the real basis."""

    def transform(self, values: Array) -> Array:
        """The work on a slice of the field, or on a stack of them, that all rows share."""

    def matrix(self, transformed: Array) -> Array:
        """The rows of Σ."""

    def traces(self, rows: Array) -> Array:
        """These rows' share of tr(φ_x X) on every site x, with φ_x = ∂Σ/∂σ(x)."""


def build_vertex(job: Job, modes: Modes, rows: slice, real: bool) -> Vertex:
    """The job's vertex for a range of rows."""
    if job.field.window == "exact":
        return PlaneWaveVertex(job, modes, rows, real)
    return TableVertex(job, modes, rows, real)


def to_mode_basis(matrix: Array, antipodes: Array) -> Array:
    """U X U†, for a whole matrix X in the real basis."""
    swapped = matrix[antipodes]
    even = matrix + swapped[:, antipodes]
    return (even + 1j * (matrix[:, antipodes] - swapped)) / 2


def fourier_sums(values: Array, dim: int) -> Array:
    """Σ_x f(x) exp(−ik·x) over the field lattice, which is the last `dim` axes, in FFT order."""
    axes = tuple(range(-dim, 0))
    return scipy.fft.fftn(np.fft.ifftshift(values, axes), axes=axes)


def _momentum_sets(job: Job, modes: Modes) -> list[Array]:
    """Σ is the mean over these sets of F(K_P − K_Q)."""
    if job.ensemble.vertex == "symmetrized":
        return [modes.momenta, 2 * modes.anchors - modes.momenta]
    return [modes.anchors if job.ensemble.vertex == "patch" else modes.momenta]


def _sectors_decouple(job: Job) -> bool:
    return job.ensemble.vertex == "no-scattering" or job.fermions.geometry == "patches"


def pair_table(job: Job, modes: Modes, momenta: Array, rows: slice) -> Array:
    """For each pair, the flat index of its Fourier component, or one past the end for none."""
    own, sectors = momenta[rows], modes.sectors[rows]
    table = np.empty((len(own), len(momenta)), dtype=np.intp)
    for start in range(0, len(own), _CHUNK):
        part = slice(start, start + _CHUNK)
        transfer = np.round(own.T[:, part, None] - momenta.T[:, None, :], 9)
        nearest = np.rint(transfer)
        coupled = np.ones(transfer.shape[1:], dtype=bool)
        if job.field.window == "disc":
            coupled &= np.linalg.norm(transfer - nearest, axis=0) < 0.5 - 1e-9
        if not job.field.umklapp:
            coupled &= np.abs(nearest).max(axis=0) <= job.lattice[0] // 2
        if _sectors_decouple(job):
            coupled &= sectors[part, None] == modes.sectors
        index = np.ravel_multi_index(tuple(nearest.astype(np.intp)), job.lattice, mode="wrap")
        table[part] = np.where(coupled, index, math.prod(job.lattice))
    return table


class TableVertex:
    """Each pair of modes reads one Fourier component of the field, through a table of indices."""

    def __init__(self, job: Job, modes: Modes, rows: slice, real: bool) -> None:
        self._lattice = job.lattice
        self._sites = math.prod(job.lattice)
        self._real = real
        self._tables = [
            pair_table(job, modes, momenta, rows) for momenta in _momentum_sets(job, modes)
        ]
        if real and modes.antipodes is not None:
            # The imaginary parts follow the real ones in the transformed field.
            swapped = [table.take(modes.antipodes, axis=1) for table in self._tables]
            self._tables += [table + self._sites + 1 for table in swapped]
        self._scale = 1 / len(_momentum_sets(job, modes))
        roots = np.sqrt(modes.weights)
        self._roots: tuple[Array, Array] | None = (roots[rows, None], roots)
        if np.ptp(roots) == 0:
            self._scale, self._roots = self._scale * modes.weights[0], None

    def transform(self, values: Array) -> Array:
        stack = values.shape[: -len(self._lattice)]
        components = np.zeros((*stack, self._sites + 1), dtype=complex)
        components[..., :-1] = fourier_sums(values, len(self._lattice)).reshape(*stack, self._sites)
        components *= self._scale / self._sites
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
        return rows if self._roots is None else self._roots[0] * rows * self._roots[1]

    def _real_traces(self, rows: Array) -> Array:
        length, flat = self._sites + 1, rows.ravel()
        sums = np.zeros(2 * length)
        for table in self._tables:
            sums += np.bincount(table.ravel(), flat, 2 * length)
        components = (sums[:length] + 1j * sums[length:])[:-1].reshape(self._lattice)
        traces = self._scale * np.fft.fftshift(scipy.fft.ifftn(components))
        return traces.real if self._real else traces


def _plane_waves(job: Job, modes: Modes, momenta: Array, real: bool) -> Array:
    """The matrix W with Σ = W diag(σ) W†."""
    lattice = np.array(job.lattice)
    positions = grid(job.lattice) - lattice // 2
    angles = 2 * np.pi * (momenta / lattice) @ positions.T
    waves = np.cos(angles) - np.sin(angles) if real else np.exp(-1j * angles)
    return np.sqrt(modes.weights / len(positions))[:, None] * waves


def site_vectors(job: Job, modes: Modes, real: bool) -> Array:
    """Vectors v[x, r] with φ_x = Σ_r v v†, where a site has low rank."""
    waves = _plane_waves(job, modes, modes.momenta, real).T
    if job.fermions.geometry != "patches":
        return np.ascontiguousarray(waves[:, None, :])
    sign = 1 - 2 * modes.sectors
    if real:
        # The second vector is the first with its phases a quarter period on.
        return np.stack([waves, sign * waves[:, modes.antipodes]], axis=1) / math.sqrt(2)
    return np.stack([waves, sign * waves], axis=1) / math.sqrt(2)


class PlaneWaveVertex:
    """The exact window: momentum transfers are not rounded, and Σ is a matrix product."""

    def __init__(self, job: Job, modes: Modes, rows: slice, real: bool) -> None:
        self._lattice = job.lattice
        self._rows = rows
        sets = _momentum_sets(job, modes)
        self._terms = [_plane_waves(job, modes, k, real) / math.sqrt(len(sets)) for k in sets]
        self._same_sector = None
        if _sectors_decouple(job):
            self._same_sector = modes.sectors[rows, None] == modes.sectors
        self._antipodes = modes.antipodes if real else None

    def transform(self, values: Array) -> Array:
        return values.reshape(*values.shape[: -len(self._lattice)], math.prod(self._lattice))

    def matrix(self, transformed: Array) -> Array:
        terms = [(waves[self._rows].conj() * transformed) @ waves.T for waves in self._terms]
        return self._masked(sum(terms[1:], terms[0]).conj())

    def traces(self, rows: Array) -> Array:
        rows = self._masked(rows)
        terms = [(waves[self._rows].conj() * (rows @ waves)).sum(axis=0) for waves in self._terms]
        return sum(terms[1:], terms[0]).reshape(self._lattice)

    def _masked(self, rows: Array) -> Array:
        """The part of a matrix that stays within a direction, if the others are dropped."""
        if self._same_sector is None:
            return rows
        if self._antipodes is None:
            return rows * self._same_sector
        # The real basis holds Re Σ in the part even under Π, and (Im Σ)Π in the odd part.
        swapped = rows[self._antipodes][:, self._antipodes]
        opposite = self._same_sector[:, self._antipodes]
        return ((rows + swapped) * self._same_sector + (rows - swapped) * opposite) / 2
