"""Correlations at equal times, by wave vector k: the structure factors, and those of pairs."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from hpcfermi.job.schema import Level
from hpcfermi.model.job import Job
from hpcfermi.observables.base import POSITIVE, Observable
from hpcfermi.observables.catalogue.gas import Density, Magnetization
from hpcfermi.observables.sample import Sample
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.modes import index_on_torus
from hpcfermi.theory.symmetry import equal_spins

# The series of (n_P↑ − n_P↓)/2, which unequal spins store beside `momentum_distribution`.
_POLARIZATION = "momentum_polarization"


def _at_rest(job: Job) -> Array:
    """1 at k = 0, and 0 at the job's other wave vectors."""
    return np.eye(1, math.prod(job.wave_vectors)).reshape(job.wave_vectors)


def fixed_totals(job: Job) -> Any:
    """The `fixed_value` of a correlation of densities, which fixed numbers make 0 at k = 0."""
    return np.where(_at_rest(job) * bool(job.particles), 0.0, math.nan)


def without_fixed_totals(job: Job, mean: Any) -> Any:
    """Such a correlation with that value, in place of its noise."""
    return mean * (1 - _at_rest(job)) if job.particles else mean


class _ByWaveVector(Observable):
    level: Level = "structure"

    @property
    def applies(self) -> bool:
        return self.job.geometry.gas.is_physical and self.job.structure.has_antipodes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.job.wave_vectors

    @property
    def unit(self) -> float:
        return self.job.modes / self.job.volume

    def _symmetric(self, values: Array) -> Array:
        """At each origin, the mean over the wave vectors that the point group exchanges."""
        if self.shape != self.job.lattice:
            return values[:, *map(slice, self.shape)]
        orbits = self.job.structure.wave_vector_orbits
        return orbit_mean(values.reshape(len(values), -1), orbits).reshape(values.shape)

    def _transform(self, values: Array, back: bool = False) -> Array:
        """The Fourier sums of a stack of functions on the field's lattice."""
        stack, axes = values.reshape(len(values), *self.job.lattice), range(-len(self.shape), 0)
        return (scipy.fft.ifftn if back else scipy.fft.fftn)(stack, axes=axes)


class _OfDensities(_ByWaveVector):
    """(⟨ρ_k ρ_−k⟩ − |⟨ρ_k⟩|²)/V. Only k = 0 has a mean, as the box is uniform."""

    sign: int
    bounds = POSITIVE

    @property
    def fixed_value(self) -> Any:
        return fixed_totals(self.job)

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.site_densities
        profiles = up + self.sign * down
        direct = self._transform(profiles) * self._transform(profiles.conj()).conj()
        total = direct[:, *map(slice, self.shape)] + sample.like_exchange
        return self._symmetric(total) / self.job.volume

    def _connected(self, square: Any, total: Any) -> Any:
        uniform = (total * total).linear(lambda rows: np.multiply.outer(rows, _at_rest(self.job)))
        return without_fixed_totals(self.job, square - uniform / self.job.volume)


class DensityStructure(_OfDensities):
    name, label, sign = "density_structure", "structure factor of the density", 1
    series = (name, "filling")

    def average(self, *means: Any) -> Any:
        return self._connected(means[0], means[1] * self.job.modes)


class SpinStructure(_OfDensities):
    name, label, sign = "spin_structure", "structure factor of the spin", -1

    @property
    def series(self) -> tuple[str, ...]:
        return self.name, *Magnetization(self.job).series

    def average(self, *means: Any) -> Any:
        return self._connected(
            means[0], Magnetization(self.job).average(means[1]) * self.job.volume
        )


class PairStructure(_ByWaveVector):
    """⟨Δ_k† Δ_k⟩/V."""

    name, label, pairs_like_spins = "pair_structure", "structure factor of pairs", False
    bounds, spans_pairs = POSITIVE, True

    def estimate(self, sample: Sample) -> Any:
        return self._symmetric(sample.pair_correlation) / self.job.volume


class _OfOccupations(_ByWaveVector):
    """Made of ⟨n_P↑ n_Q↓⟩ − ⟨n_P↑⟩⟨n_Q↓⟩."""

    pairs_like_spins, spans_pairs = False, True

    @property
    def series(self) -> tuple[str, ...]:
        return self.name, "momentum_distribution", *[_POLARIZATION] * (not equal_spins(self.job))

    @staticmethod
    def _spins(both: Any, polarization: Any = 0.0) -> tuple[Any, Any]:
        return both + polarization, both - polarization


class PairDistribution(_OfOccupations):
    """Its sum over the pairs of modes whose momenta add up to k."""

    name, label, unit = "pair_distribution", "correlated pairs, by their momentum", 1.0

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Where the two spins' modes lie on the lattice of k. Two twists make a whole step."""
        modes, lattice = self.job.geometry.modes, self.job.lattice
        others = modes.steps + (2 * modes.twist).astype(int)
        return index_on_torus(modes.steps, lattice), index_on_torus(others, lattice)

    def _sums(self, occupations: Array, spin: int) -> Array:
        placed = np.zeros((len(occupations), self.job.sites), dtype=complex)
        placed[:, self._places[spin]] = occupations
        return self._transform(placed)

    def _by_wave_vector(self, product: Array) -> Array:
        return self._symmetric(self._transform(product, back=True))

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return self._by_wave_vector(self._sums(up, 0) * self._sums(down, 1))

    def average(self, *means: Any) -> Any:
        up, down = self._spins(*means[1:])
        product = up.linear(lambda n: self._sums(n, 0)) * down.linear(lambda n: self._sums(n, 1))
        return means[0] - product.linear(lambda rows: self._by_wave_vector(rows).real)


class CondensateFraction(_OfOccupations):
    """2·`pair_distribution`[0]/⟨N⟩. An attraction measures it from `measure = "basic"` on."""

    name, label = "condensate_fraction", "share of the particles in pairs at rest"
    shape, unit, in_gas_units = (), 1.0, True
    bounds = -1.0, 1.0

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.level, self.is_skewed = "basic" if job.attractive else self.level, job.attractive

    @property
    def series(self) -> tuple[str, ...]:
        return "filling", "pairs_at_rest", *super().series[1:]

    def estimate(self, sample: Sample) -> Any:
        (up, down), structure = sample.occupations, self.job.structure
        values = {"pairs_at_rest": (up * down[:, structure.antipodes]).sum(axis=1)}
        if not equal_spins(self.job):
            values[_POLARIZATION] = orbit_mean((up - down) / 2, structure.mode_orbits)
        return values

    def average(self, *means: Any) -> Any:
        (filling, pairs, *others), job = means, self.job
        up, down = self._spins(*others)
        apart = up * down.linear(lambda rows: rows[:, job.structure.antipodes])
        correlated = pairs - apart.linear(lambda rows: rows.sum(axis=1))
        return correlated / Density(job).average(filling) * (2 / job.volume)
