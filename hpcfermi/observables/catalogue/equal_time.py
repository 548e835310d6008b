"""The observables that need only equal-time Green functions. N counts particles, and n modes."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.observables.base import Observable
from hpcfermi.observables.sample import Sample
from hpcfermi.observables.variance import measures_spin_across_the_field, orbit_mean


def _holes_mirror_particles(job: Job) -> bool:
    """Whether exchanging particles with holes of opposite energy is a symmetry of the theory."""
    geometry = job.with_keys("ensemble", {"vertex": "full"}).geometry
    return geometry.has_mirror or geometry.has_linear_sectors


def _is_frozen_variance(job: Job, response: float, scatter: float) -> bool:
    """Whether a response β⟨X²⟩/n shows that the chains stay at one |X| of 2 or more.

    Every multiplet has a member with |X| ≤ 1, which weighs as much as the others.
    """
    return scatter < 1e-3 * response and response * job.time.temperature * job.modes > 2


class Filling(Observable):
    """⟨N↑ + N↓⟩/n."""

    name, label = "filling", "particles per mode"
    variance = "compressibility"

    @property
    def fixed_value(self) -> Any:
        return 1.0 if _holes_mirror_particles(self.job) else math.nan

    def shows_trap(self, value: float, scatter: float) -> bool:
        # Nothing tells whether this N has the most weight. Hot and cold starts can both miss it.
        number = value * self.job.modes
        return max(abs(number - round(number)), scatter * self.job.modes) < 1e-3

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return (up + down).sum(axis=1) / self.job.modes


class KineticEnergy(Observable):
    """⟨Σ ε_P (n_P↑ + n_P↓)⟩/n."""

    name, label = "kinetic_energy", "Σ ε n(p) per mode"

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return (up + down) @ self.job.geometry.modes.energies / self.job.modes


class Compressibility(Observable):
    """β(⟨N²⟩ − ⟨N⟩²)/n."""

    name, label = "compressibility", "∂N/∂μ per mode"
    series = ("filling_squared", "filling")
    stoner_sign, per_mode = 1, True

    def shows_trap(self, value: float, scatter: float) -> bool:
        return _is_frozen_variance(self.job, value, scatter)

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        squared = (up + down).sum(axis=1) ** 2 + sample.number_variance
        return {"filling_squared": squared / self.job.modes**2}

    def average(self, *means: Any) -> Any:
        squared, filling = means
        return (squared - filling * filling) * (self.job.modes / self.job.time.temperature)


class SpinSusceptibility(Observable):
    """β⟨(N↑ − N↓)²⟩/n."""

    name, label = "spin_susceptibility", "∂(N↑ − N↓)/∂h per mode"
    stoner_sign, per_mode = -1, True

    @cached_property
    def _across(self) -> bool:
        return measures_spin_across_the_field(self.job)

    def shows_trap(self, value: float, scatter: float) -> bool:
        return _is_frozen_variance(self.job, value, scatter)

    def estimate(self, sample: Sample) -> Any:
        (up, down), scale = sample.occupations, self.job.time.temperature * self.job.modes
        if self._across:
            return sample.transverse_spin / scale
        return ((up - down).sum(axis=1) ** 2 + sample.number_variance) / scale


class DoubleOccupancy(Observable):
    """⟨n↑n↓⟩ on a site."""

    name, label = "double_occupancy", "⟨n↑n↓⟩ on a site"

    @property
    def applies(self) -> bool:
        return self.job.geometry.orthonormal_sites

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.site_densities
        return (up * down).mean(axis=1)


class MomentumDistribution(Observable):
    """⟨n_P↑ + n_P↓⟩/2 for each mode."""

    name, label = "momentum_distribution", "n(p) of one spin"

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.job.modes,)

    @property
    def fixed_value(self) -> Any:
        on_surface = np.abs(self.job.geometry.modes.energies) < 1e-12
        return np.where(on_surface & _holes_mirror_particles(self.job), 0.5, math.nan)

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return orbit_mean((up + down) / 2, self.job.geometry.mode_orbits)
