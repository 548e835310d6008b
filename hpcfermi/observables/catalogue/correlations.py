"""What all correlations between two sites share: by wave vector k, and by distance.

With one site in the cell a correlation is stored by k. With several it is stored by the distance r
between the cells and by the two sites a and b, since that is real and loses nothing.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from hpcfermi.job.schema import Level
from hpcfermi.observables import needs
from hpcfermi.observables.base import Observable
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


class Correlation(Observable):
    """Σ_xy exp(−ik·(x − y))·⟨A_x B_y⟩/V. Arrays of *sums* have the shape of `Box.correlation`."""

    level: Level = "structure"
    # Whether A and B are densities, whose totals fixed numbers keep from fluctuating.
    of_densities = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.theory.wave_vectors

    @property
    def unit(self) -> float:
        return self.theory.modes / self.theory.volume

    @property
    def stored_as(self) -> str:
        """The name of its own series."""
        return self.name + "_in_cell" * (self.theory.box.per_cell > 1)

    @property
    def series(self) -> tuple[str, ...]:
        return (self.stored_as,)

    @property
    def fixed_value(self) -> Any:
        return np.where(self._is_conserved, 0.0, math.nan)

    @property
    def _is_conserved(self) -> Array:
        return self.at_rest * (self.of_densities and bool(self.theory.particles))

    @property
    def at_rest(self) -> Array:
        """1 at k = 0, and 0 at the other wave vectors."""
        return np.eye(1, math.prod(self.theory.wave_vectors)).reshape(self.theory.wave_vectors)

    def transform(self, values: Array, back: bool = False) -> Array:
        """The Fourier sums over the cells, of a stack of arrays that begin with those."""
        axes = range(1, 1 + self.theory.dim)
        return (scipy.fft.ifftn if back else scipy.fft.fftn)(values, axes=axes)

    def _factors(self, values: Array, second: bool) -> Array:
        sums = self.transform(values.conj()).conj() if second else self.transform(values)
        if self.theory.box.per_cell > 1:
            return np.expand_dims(sums, -1 - second)
        return sums[:, *map(slice, self.theory.wave_vectors)]

    def product(self, first: Array, second: Array) -> Array:
        """The sums of first_x·second_y, for two stacks of arrays on the lattice."""
        return self._factors(first, False) * self._factors(second, True)

    def square(self, profile: Any) -> Any:
        """The same of a mean with itself, as it is stored."""
        first, second = (profile.linear(lambda rows, s=s: self._factors(rows, s)) for s in (0, 1))
        return (first * second).linear(lambda rows: self.stored(rows, False).real)

    def stored(self, sums: Array, symmetric: bool = True) -> Array:
        """A stack of sums; if `symmetric`, averaged over the k that the point group exchanges."""
        theory, values = self.theory, sums / self.theory.volume
        if theory.box.per_cell > 1:
            return self.transform(values, back=True)
        if not symmetric or theory.wave_vectors != theory.lattice:
            return values[:, *map(slice, theory.wave_vectors)]
        orbits = theory.structure.wave_vector_orbits
        return orbit_mean(values.reshape(len(values), -1), orbits).reshape(values.shape)

    def connected(self, *means: Any) -> Any:
        """The mean of its own series, less any product of two averages."""
        return means[0]

    def by_wave_vector(self, stack: Array) -> Array:
        """A stack of `stored` arrays, summed over the sites of a cell with their phases."""
        if (box := self.theory.box).per_cell == 1:
            return stack
        waves = np.exp(-1j * box.steps @ box.reciprocal @ box.positions.T)
        phases = (waves[:, :, None] * waves[:, None].conj()).reshape(stack.shape[1:])
        return (self.transform(stack) * phases).sum((-1, -2))

    def average(self, *means: Any) -> Any:
        found = self.connected(*means).linear(lambda rows: self.by_wave_vector(rows).real)
        return found * (1 - self._is_conserved)


class ByDistance(Observable):
    """⟨A(R + r, a)·B(R, b)⟩ of a `Correlation`, averaged over the cells R. Only its real part."""

    source: type[Correlation]

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._own = own = self.source(theory)
        self.needs = needs.HUBBARD + own.needs + needs.PERIODIC + needs.EVERY_K
        self.spans_pairs = own.spans_pairs

    @property
    def shape(self) -> tuple[int, ...]:
        box = self.theory.box
        return (*box.lattice, box.per_cell) if box.per_cell > 1 else box.cells

    @property
    def series(self) -> tuple[str, ...]:
        return self._own.series

    @property
    def unit(self) -> float:
        return self._own.unit * self.theory.volume / self.theory.sites

    def average(self, *means: Any) -> Any:
        box, found = self.theory.box, self._own.connected(*means)
        if box.per_cell == 1:
            found = found.linear(lambda rows: self._own.transform(rows, back=True).real)
        return found * (box.volume / math.prod(box.cells))
