"""The time slices of one spin's particles, as they act on a block: some vectors on the sites.

A slice is K·F: the free step F = exp(−τε), and then the diagonal K = (1 − Y/2)/(1 + Y/2). A block
has the shape (sites, rank).
"""

import math
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job
from hpcfermi.model.modes import grid, index_on_torus, reflected
from hpcfermi.model.scheme import field_factor

# On a longer axis the FFT is quicker than a matrix.
_LONGEST_MATRIX = 128
# A larger block is multiplied one plane of the lattice at a time, which stays in the cache.
_CACHE_BYTES = 8e6


def axis_energies(job: Job, spin: int) -> list[Array] | None:
    """Even functions of each component of k, in FFT order, that add up to ε; None without any."""
    modes, energies = job.geometry.modes, np.empty(job.lattice)
    energies.put(index_on_torus(modes.momenta, job.lattice), modes.spin_energies[spin])
    dim, origin = energies.ndim, energies.flat[0]
    lines = [np.moveaxis(energies, a, -1)[(0,) * (dim - 1)] - origin * (a > 0) for a in range(dim)]
    even = [(line + reflected(line)) / 2 for line in lines]
    error = np.abs(sum(np.ix_(*even)) - energies).max()
    return even if error <= 1e-13 * job.geometry.largest_energy else None


def _along_axes(matrices: list[Array], block: Array) -> Array:
    """A new block, with each axis of the lattice multiplied by its matrix."""
    shape, before = block.shape, 1
    if block.nbytes > _CACHE_BYTES and len(matrices) > 2:
        planes = _along_axes(matrices[:1], block).reshape(len(matrices[0]), -1)
        for plane in planes:
            plane[...] = _along_axes(matrices[1:], plane)
        return planes.reshape(shape)
    for matrix in matrices:
        block = matrix @ block.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return block.reshape(shape)


def _hartley(values: Array, dim: int) -> Array:
    """The real transform with cos + sin over the first axes, which is its own inverse."""
    waves = scipy.fft.fftn(values, axes=range(dim), norm="ortho")
    return waves.real - waves.imag


def in_real_waves(lattice: tuple[int, ...], block: Array) -> Array:
    """A block in real plane waves, by k in FFT order. Each mixes the k that differ in signs."""
    if max(lattice) > _LONGEST_MATRIX:
        return _hartley(block.reshape(*lattice, -1), len(lattice)).reshape(block.shape)
    return _along_axes([_hartley(np.eye(side), 1) for side in lattice], block)


class FreeStep:
    """exp(−time·ε), one axis at a time."""

    def __init__(self, energies: list[Array], time: float) -> None:
        self._lattice = tuple(map(len, energies))
        self._decay = np.exp(-time * sum(np.ix_(*energies))).reshape(-1, 1)
        self._matrices = []
        if max(self._lattice) <= _LONGEST_MATRIX:
            rows = (scipy.fft.ifft(np.exp(-time * line)).real for line in energies)
            self._matrices = list(map(scipy.linalg.circulant, rows))

    def __call__(self, block: Array) -> Array:
        """A new block."""
        if self._matrices:
            return _along_axes(self._matrices, block)
        return in_real_waves(self._lattice, self._decay * in_real_waves(self._lattice, block))


class Species:
    """One spin. The down spin's holes in σ are particles in −σ."""

    def __init__(self, job: Job, spin: int) -> None:
        self._job, self._lines = job, axis_energies(job, spin) or []
        self.sign = -1 if spin else 1
        self.half_factor = self.sign * field_factor(job).real / 2
        self.energies = job.geometry.modes.spin_energies[spin]
        self.free = FreeStep(self._lines, job.time_step)
        self._waves = np.empty((job.sites, 0))

    @cached_property
    def half_steps(self) -> tuple[FreeStep, FreeStep]:
        """F to the powers ½ and −½."""
        time = self._job.time_step / 2
        return FreeStep(self._lines, time), FreeStep(self._lines, -time)

    def diagonal(self, values: Array) -> Array:
        """K for one slice of the field, as a column."""
        half = self.half_factor * values.reshape(-1, 1)
        return (1 - half) / (1 + half)

    def forward(self, block: Array, slices: Array) -> Array:
        """B·block, with B the product over these slices of a field."""
        for values in slices:
            block = self.free(block)
            block *= self.diagonal(values)
        return block

    def backward(self, block: Array, slices: Array) -> Array:
        """Bᵀ·block."""
        for values in slices[::-1]:
            block = self.free(self.diagonal(values) * block)
        return block

    def log_factor(self, field: Array) -> complex:
        """log det M, less log det(1 + the product of all slices)."""
        factors, job = 1 + self.half_factor * field, self._job
        turns = np.count_nonzero(factors < 0) + field.size
        free = len(field) * job.time_step * self.energies.sum() / 2
        return complex(np.log(np.abs(factors)).sum() + free, math.pi * (turns % 2))

    def lowest_waves(self, rank: int) -> Array:
        """Real plane waves, by rising energy."""
        if self._waves.shape[1] < rank:
            job = self._job
            # Rounded, so that every machine orders equal levels alike.
            order = np.argsort((self.energies / job.time.temperature).round(6), kind="stable")
            momenta = job.geometry.modes.momenta[order[:rank]]
            angles = 2 * np.pi * (grid(job.lattice) / job.lattice) @ momenta.T
            self._waves = np.cos(angles - np.pi / 4) * math.sqrt(2 / job.sites)
        return self._waves[:, :rank]
