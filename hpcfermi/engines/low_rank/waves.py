"""Between the sites and the plane waves, for a block: some vectors on the sites, one a column."""

from typing import Any

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job
from hpcfermi.model.modes import grid, index_on_torus

# On a longer axis the FFT is quicker than a matrix.
_LONGEST_MATRIX = 128
# A larger block is multiplied one plane of the lattice at a time, which stays in the cache.
_CACHE_BYTES = 8e6


def along_axes(matrices: list[Array], block: Array) -> Array:
    """A new block, with each axis of the lattice multiplied by its matrix."""
    shape, before = block.shape, 1
    if block.nbytes > _CACHE_BYTES and len(matrices) > 2:
        planes = along_axes(matrices[:1], block).reshape(len(matrices[0]), -1)
        for plane in planes:
            plane[...] = along_axes(matrices[1:], plane)
        return planes.reshape(shape)
    for matrix in matrices:
        block = matrix @ block.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return block.reshape(shape)


class Waves:
    """The unitary transform of one job. Its waves come in FFT order, or in that of the modes."""

    def __init__(self, job: Job) -> None:
        modes, self._lattice = job.geometry.modes, job.lattice
        self._places, self._antipodes = (
            index_on_torus(modes.steps, job.lattice),
            job.structure.antipodes,
        )
        sides = np.array(job.lattice)
        # For each axis, or none if the axes are long.
        self.matrices = [
            np.exp(-2j * np.pi * np.outer(np.arange(side) + twist, np.arange(side)) / side)
            / side**0.5
            for side, twist in zip(job.lattice, modes.twist, strict=True)
            if sides.max() <= _LONGEST_MATRIX
        ]
        self._twist = np.exp(-2j * np.pi * (grid(job.lattice) / sides) @ modes.twist)[:, None]
        # Positions count from the middle of the lattice.
        self._centre = np.exp(2j * np.pi * modes.momenta @ (sides // 2 / sides))[:, None]

    def forward(self, block: Array) -> Array:
        """By wave, in FFT order."""
        if self.matrices:
            return along_axes(self.matrices, block)
        return self._transformed(scipy.fft.fftn, self._twist * block)

    def back(self, waves: Array) -> Array:
        """The inverse of `forward`."""
        return self._twist.conj() * self._transformed(scipy.fft.ifftn, waves)

    def _transformed(self, transform: Any, block: Array) -> Array:
        axes = range(len(self._lattice))
        return transform(block.reshape(*self._lattice, -1), axes=axes, norm="ortho").reshape(
            block.shape
        )

    def in_modes(self, block: Array) -> Array:
        """By mode."""
        return self._centre * self.forward(block)[self._places]

    def in_real_basis(self, block: Array) -> Array:
        """In that of `model/vertex.py`, where a real block stays real."""
        modes = self.in_modes(block)
        if np.isrealobj(block):
            return modes.real + modes.imag
        return ((1 - 1j) * modes + (1 + 1j) * modes[self._antipodes]) / 2

    def from_real_basis(self, values: Array) -> Array:
        """The inverse of `in_real_basis`, for a real block."""
        waves = np.empty(values.shape, dtype=complex)
        waves[self._places] = (1 + 1j) * self._centre.conj() * values
        return np.ascontiguousarray(self.back(waves).real)
