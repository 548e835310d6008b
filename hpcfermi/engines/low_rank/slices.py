"""The time slices of one spin's particles, as they act on a bundle: some vectors on the sites.

A slice is K·F: the free step F = exp(−τε), and then the diagonal K = (1 − Y/2)/(1 + Y/2). A bundle
has the shape (sites, rank).
"""

import math
from functools import cached_property

import numpy as np

from hpcfermi.engines.low_rank.waves import Waves
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.support.arrays import Array
from hpcfermi.theory.one_body import OneBody
from hpcfermi.theory.theory import Theory


def _free_step(one_body: OneBody, waves: Waves, time: float) -> FreeStep:
    """exp(−time·ε): by a matrix for each axis, by FFT, or by its whole matrix."""
    theory = waves.theory
    if (waves.matrices or not theory.is_diagonal) and (axes := one_body.axes):
        offset = (one_body.offset + one_body.zeeman) / len(axes)
        solved = map(np.linalg.eigh, axes)
        return FreeStep([(v * np.exp(-time * (levels + offset))) @ v.T for levels, v in solved])
    decay = np.exp(-time * one_body.levels)
    if not theory.is_diagonal:
        return FreeStep.of(one_body.function(decay), theory.lattice)
    decay = decay[np.argsort(theory.basis.places), None]
    return FreeStep([], lambda bundle: waves.back(decay * waves.forward(bundle)).real.copy())


class Species:
    """One spin. In a repulsion's field σ, the down spin moves as the up spin would in −σ."""

    def __init__(self, theory: Theory, spin: int) -> None:
        self._theory, self.one_body = theory, theory.one_body[spin]
        self.half_factor = (-1 if spin and not theory.attractive else 1) * theory.factor.real / 2
        self.energies = theory.energies[spin]
        self.waves = Waves(theory)
        self.free = _free_step(self.one_body, self.waves, theory.time_step)
        self._lowest = np.empty((theory.sites, 0))
        # Rounded, so that every machine orders equal levels alike.
        self.order = np.argsort((self.energies / theory.time.resolution).round(6), kind="stable")

    @cached_property
    def half_steps(self) -> list[FreeStep]:
        """F to the powers ½ and −½."""
        time = self._theory.time_step / 2
        return [_free_step(self.one_body, self.waves, own) for own in (time, -time)]

    @cached_property
    def short_step(self) -> tuple[float, FreeStep]:
        """A time that changes no level by more than 10⁻⁶, and the step with ε from the lowest."""
        own = self.one_body.shifted(-self.energies.min(), 0.0)
        time = 1e-6 / (np.ptp(self.energies) or 1)
        return time, _free_step(own, self.waves, time)

    def diagonal(self, values: Array) -> Array:
        """K for one slice of the field, as a column."""
        half = self.half_factor * values.reshape(-1, 1)
        return (1 - half) / (1 + half)

    def _factors(self, slices: Array) -> Array:
        """A row of ones, and then K for each slice."""
        factors = np.ones((len(slices) + 1, self._theory.sites))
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
        factors, theory = 1 + self.half_factor * field, self._theory
        turns = np.count_nonzero(factors < 0) + field.size
        free = len(field) * theory.time_step * self.energies.sum() / 2
        return complex(np.log(np.abs(factors)).sum() + free, math.pi * (turns % 2))

    def lowest_states(self, rank: int) -> Array:
        """Real states of the one-body operator, by rising energy."""
        if self._lowest.shape[1] < rank:
            self._lowest = np.ascontiguousarray(self.one_body.states(self.order[:rank]))
        return self._lowest[:, :rank]

    def combined(self, values: Array) -> Array:
        """The bundle that has these real amplitudes in such states, one row a level."""
        if self._theory.is_diagonal:
            return self.waves.from_real_basis(values)
        return self.one_body.combined(values)
