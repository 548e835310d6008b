"""The time slices of one spin's particles, as they act on a bundle: some vectors on the sites.

A slice is K·F: the free step F = exp(−τε), and then the diagonal K = (1 − Y/2)/(1 + Y/2). A bundle
has the shape (sites, rank).
"""

import math
from functools import cached_property

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.low_rank.waves import Waves, along_axes
from hpcfermi.model.job import Job
from hpcfermi.model.modes import grid, index_on_torus, reflected
from hpcfermi.model.scheme import field_factor

# On a longer axis BLAS is as quick as the compiled loop.
_LONGEST_AXIS = 64


def axis_energies(job: Job, spin: int) -> list[Array] | None:
    """Even functions of each component of k, in FFT order, that add up to ε; None without any."""
    modes, energies = job.geometry.modes, np.empty(job.lattice)
    energies.put(index_on_torus(modes.steps, job.lattice), modes.spin_energies[spin])
    dim, origin = energies.ndim, energies.flat[0]
    lines = [np.moveaxis(energies, a, -1)[(0,) * (dim - 1)] - origin * (a > 0) for a in range(dim)]
    pairs = zip(lines, modes.twist, strict=True)
    even = [(line + (line[::-1] if twist else reflected(line))) / 2 for line, twist in pairs]
    error = np.abs(sum(np.ix_(*even)) - energies).max()
    return even if error <= 1e-13 * job.geometry.largest_energy else None


class FreeStep:
    """exp(−time·ε), one axis at a time."""

    def __init__(self, waves: Waves, energies: list[Array], time: float) -> None:
        self._waves, self._decay = waves, np.exp(-time * sum(np.ix_(*energies))).reshape(-1, 1)
        self._matrices = [
            (matrix.conj().T * np.exp(-time * line) @ matrix).real.copy()
            for matrix, line in zip(waves.matrices, energies, strict=False)
        ]

    def __call__(self, bundle: Array) -> Array:
        """A new bundle."""
        return self.between(np.ones((2, len(bundle))), bundle)

    def between(self, factors: Array, bundle: Array) -> Array:
        """A new bundle: scaled by each row of `factors` in turn, with this step between them."""
        # Imported here, so that planning a run does not load the compiler.
        from hpcfermi.engines.low_rank.carrying import carry, holds_a_tile

        if np.iscomplexobj(bundle):
            return self.between(factors, np.ascontiguousarray(bundle).view(float)).view(complex)
        if holds_a_tile(self._matrices, bundle) and max(map(len, self._matrices)) <= _LONGEST_AXIS:
            return carry(self._matrices, factors, bundle)
        bundle = factors[0][:, None] * bundle
        for row in factors[1:]:
            if self._matrices:
                bundle = along_axes(self._matrices, bundle)
            else:
                bundle = self._waves.back(self._decay * self._waves.forward(bundle)).real.copy()
            bundle *= row[:, None]
        return bundle


class Species:
    """One spin. In a repulsion's field σ, the down spin moves as the up spin would in −σ."""

    def __init__(self, job: Job, spin: int) -> None:
        self._job, self._lines = job, axis_energies(job, spin) or []
        self.half_factor = (-1 if spin and not job.attractive else 1) * field_factor(job).real / 2
        self.energies = job.geometry.modes.spin_energies[spin]
        self.waves = Waves(job)
        self.free = FreeStep(self.waves, self._lines, job.time_step)
        self._lowest = np.empty((job.sites, 0))
        # Rounded, so that every machine orders equal levels alike.
        self.order = np.argsort((self.energies / job.time.temperature).round(6), kind="stable")

    @cached_property
    def half_steps(self) -> tuple[FreeStep, FreeStep]:
        """F to the powers ½ and −½."""
        time = self._job.time_step / 2
        return FreeStep(self.waves, self._lines, time), FreeStep(self.waves, self._lines, -time)

    def diagonal(self, values: Array) -> Array:
        """K for one slice of the field, as a column."""
        half = self.half_factor * values.reshape(-1, 1)
        return (1 - half) / (1 + half)

    def _factors(self, slices: Array) -> Array:
        """A row of ones, and then K for each slice."""
        factors = np.ones((len(slices) + 1, self._job.sites))
        factors[1:] = self.diagonal(slices).reshape(factors[1:].shape)
        return factors

    def forward(self, bundle: Array, slices: Array) -> Array:
        """B·bundle, with B the product over these slices of a field."""
        return self.free.between(self._factors(slices), bundle)

    def backward(self, bundle: Array, slices: Array) -> Array:
        """Bᵀ·bundle."""
        return self.free.between(self._factors(slices)[::-1].copy(), bundle)

    def log_factor(self, field: Array) -> complex:
        """log det M, less log det(1 + the product of all slices)."""
        factors, job = 1 + self.half_factor * field, self._job
        turns = np.count_nonzero(factors < 0) + field.size
        free = len(field) * job.time_step * self.energies.sum() / 2
        return complex(np.log(np.abs(factors)).sum() + free, math.pi * (turns % 2))

    def lowest_waves(self, rank: int) -> Array:
        """Real plane waves, by rising energy."""
        if self._lowest.shape[1] < rank:
            job = self._job
            momenta = job.geometry.modes.momenta[self.order[:rank]]
            angles = 2 * np.pi * (grid(job.lattice) / job.lattice) @ momenta.T
            self._lowest = np.cos(angles - np.pi / 4) * math.sqrt(2 / job.sites)
        return self._lowest[:, :rank]
