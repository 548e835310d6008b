"""Between the sites and the plane waves, for a bundle: some vectors on the sites, one a column."""

from typing import Any

import numpy as np
import scipy.fft

from hpcfermi.engines.separable.step import along_axes
from hpcfermi.support.arrays import Array
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.theory import Theory

# On a longer axis the FFT is quicker than a matrix.
_LONGEST_MATRIX = 128


class Waves:
    """The unitary transform of one theory. Its waves come in FFT order, or in that of the modes."""

    def __init__(self, theory: Theory) -> None:
        self.theory, self._cells = theory, theory.box.cells
        sites = Sites(theory.box, theory.basis.momenta)
        self._places, self._antipodes = sites.places, sites.opposites
        # For each axis, or none if the axes are long.
        self.matrices = [
            np.exp(-2j * np.pi * np.outer(np.arange(side) + twist, np.arange(side)) / side)
            / side**0.5
            for side, twist in zip(self._cells, sites.twist, strict=True)
            if max(self._cells) <= _LONGEST_MATRIX
        ]
        self._twist = sites.twist_phases.repeat(theory.box.per_cell)[:, None]
        self._centre = sites.centre_phases[:, None]

    def forward(self, bundle: Array) -> Array:
        """By wave, in FFT order."""
        if self.matrices:
            return along_axes(self.matrices, bundle)
        return self._transformed(scipy.fft.fftn, self._twist * bundle)

    def back(self, waves: Array) -> Array:
        """The inverse of `forward`."""
        return self._twist.conj() * self._transformed(scipy.fft.ifftn, waves)

    def _transformed(self, transform: Any, bundle: Array) -> Array:
        values, axes = bundle.reshape(*self._cells, -1), range(len(self._cells))
        return transform(values, axes=axes, norm="ortho").reshape(bundle.shape)

    def in_modes(self, bundle: Array) -> Array:
        """By mode."""
        return self._centre * self.forward(bundle)[self._places]

    def diagonal(self, right: Array, left: Array) -> Array:
        """That of right·leftᵀ between the modes, for a real `left`."""
        if np.iscomplexobj(right):
            return self.diagonal(right.real, left) + 1j * self.diagonal(right.imag, left)
        # Two real columns go as one complex one. Their cross terms cancel between p and −p.
        odd = np.zeros((len(right), right.shape[1] % 2))
        padded = (np.hstack([own, odd]) if odd.size else own for own in (right, left))
        first, second = (self.forward(np.ascontiguousarray(own).view(complex)) for own in padded)
        sums = np.einsum("kj,kj->k", first, second.conj())[self._places]
        return (sums + sums[self._antipodes].conj()) / 2

    def in_real_basis(self, bundle: Array) -> Array:
        """In the real form of the plane waves, where a real bundle stays real."""
        modes = self.in_modes(bundle)
        if np.isrealobj(bundle):
            return modes.real + modes.imag
        return ((1 - 1j) * modes + (1 + 1j) * modes[self._antipodes]) / 2

    def from_real_basis(self, values: Array) -> Array:
        """The inverse of `in_real_basis`, for a real bundle."""
        waves = np.empty(values.shape, dtype=complex)
        waves[self._places] = (1 + 1j) * self._centre.conj() * values
        return np.ascontiguousarray(self.back(waves).real)
