"""The time slices of one spin's particles, as they act on a bundle: some vectors on the sites.

A slice is K·F: the free step F = exp(−τε), and then the diagonal K = (1 − Y/2)/(1 + Y/2). A bundle
has the shape (sites, rank).
"""

import math
from functools import cached_property

import numpy as np

from hpcfermi.engines.low_rank.waves import Waves
from hpcfermi.engines.separable.step import FreeStep, axis_lines
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import grid, index_on_torus, reflected
from hpcfermi.theory.scheme import field_factor


def axis_energies(job: Job, spin: int) -> list[Array] | None:
    """Even functions of each component of k, in FFT order, that add up to ε; None without any."""
    modes, energies = job.geometry.modes, np.empty(job.lattice)
    energies.put(index_on_torus(modes.steps, job.lattice), modes.spin_energies[spin])
    lines = [line - line[0] * (a > 0) for a, line in enumerate(axis_lines(energies))]
    pairs = zip(lines, modes.twist, strict=True)
    even = [(line + (line[::-1] if twist else reflected(line))) / 2 for line, twist in pairs]
    error = np.abs(sum(np.ix_(*even)) - energies).max()
    return even if error <= 1e-13 * job.geometry.largest_energy else None


def _free_step(waves: Waves, energies: list[Array], time: float) -> FreeStep:
    """exp(−time·ε): by the matrices of `waves`, or by FFT where it has none."""
    pairs = zip(waves.matrices, energies, strict=False)
    hops = [(matrix[:, 0].conj() * np.exp(-time * line) @ matrix).real for matrix, line in pairs]
    decay = np.exp(-time * sum(np.ix_(*energies))).reshape(-1, 1)
    return FreeStep(hops, lambda bundle: waves.back(decay * waves.forward(bundle)).real.copy())


class Species:
    """One spin. In a repulsion's field σ, the down spin moves as the up spin would in −σ."""

    def __init__(self, job: Job, spin: int) -> None:
        self._job, self._lines = job, axis_energies(job, spin) or []
        self.half_factor = (-1 if spin and not job.attractive else 1) * field_factor(job).real / 2
        self.energies = job.geometry.modes.spin_energies[spin]
        self.waves = Waves(job)
        self.free = _free_step(self.waves, self._lines, job.time_step)
        self._lowest = np.empty((job.sites, 0))
        # Rounded, so that every machine orders equal levels alike.
        self.order = np.argsort((self.energies / job.time.temperature).round(6), kind="stable")

    @cached_property
    def half_steps(self) -> tuple[FreeStep, FreeStep]:
        """F to the powers ½ and −½."""
        time = self._job.time_step / 2
        return _free_step(self.waves, self._lines, time), _free_step(self.waves, self._lines, -time)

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
        return self.free.between(self._factors(slices)[::-1], bundle)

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
