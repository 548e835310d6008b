"""The observables that need only equal-time Green functions. N counts particles, and n modes."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.fields.moments import forms_moments
from hpcfermi.observables import needs
from hpcfermi.observables.base import DENSITY_LAW, POSITIVE, SPIN_LAW, Observable
from hpcfermi.observables.sample import Sample
from hpcfermi.observables.variance import measures_spin_across_the_field, orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import equal_spins, has_mirror
from hpcfermi.theory.theory import Theory

# A number of particles that scatters by less than this has a single value.
_SHARP = 1e-3


def _holes_mirror_particles(theory: Theory) -> bool:
    """Whether exchanging particles with holes of opposite energy is a symmetry of the theory."""
    return has_mirror(theory.measured) or theory.measured.structure.has_reflection


def _carriers(theory: Theory, filling: float) -> float:
    """The particles or holes, up to 1. A dilute gas has few, and every variance as small."""
    return min(max(theory.modes * min(filling, 2 - filling), 1e-300), 1)


def stays_whole(number: Array) -> bool:
    """Whether the sweeps hardly ever leave one whole number.

    Nothing then tells whether it has the most weight. Hot and cold starts can both miss that.
    """
    distances = np.abs(number - np.rint(np.median(number)))
    return np.median(distances) < _SHARP and distances.max() < 0.5


class Filling(Observable):
    """⟨N↑ + N↓⟩/n."""

    name, label = "filling", "particles per mode"
    variance, pairs_like_spins, bounds = "compressibility", False, (0.0, 2.0)

    @property
    def fixed_value(self) -> Any:
        if self.theory.numbers:
            return sum(self.theory.numbers) / self.theory.modes
        return 1.0 if _holes_mirror_particles(self.theory) else math.nan

    def shows_trap(self, series: Array) -> bool:
        return not self.theory.particles and stays_whole(series * self.theory.modes)

    def shows_gap(self, value: float, variance: float) -> bool:
        spread = abs(variance) * self.theory.time.temperature * self.theory.modes
        return spread < _SHARP**2 * _carriers(self.theory, value)

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        if self.theory.particles:
            return np.full(len(up), self.fixed_value)
        return (up + down).sum(axis=1) / self.theory.modes


class KineticEnergy(Observable):
    """⟨Σ ε n⟩/n: all the one-body terms with −μN, but for a Zeeman field."""

    name, label = "kinetic_energy", "Σ ε n(p) per mode"
    pairs_like_spins = False

    @property
    def unit(self) -> float:
        return self.theory.largest_energy

    def estimate(self, sample: Sample) -> Any:
        (up, down), theory = sample.occupations, self.theory
        total = sample.bare_energy - theory.energy_origin * (up + down).sum(axis=1)
        return total / theory.modes


class _Variance(Observable):
    """β⟨X²⟩/n, for a conserved number X."""

    per_mode, bounds = True, POSITIVE

    needs = needs.OPEN_NUMBERS

    @property
    def unit(self) -> float:
        return 1 / self.theory.time.temperature

    def shows_trap(self, series: Array) -> bool:
        # One |X| of 2 or more cannot be right: its multiplet has a member with |X| ≤ 1 too.
        low, middle, high = np.quantile(series * self.theory.modes / self.unit, [0.25, 0.5, 0.75])
        return middle > 2 and high - low < _SHARP * middle

    def _share(self, values: Mapping[str, float]) -> float:
        """⟨X²⟩/4, since a pair or a moment changes X by 2."""
        return values[self.name] * self.theory.modes / self.unit / 4


class Compressibility(_Variance):
    """β(⟨N²⟩ − ⟨N⟩²)/n."""

    name, label = "compressibility", "∂N/∂μ per mode"
    series = ("filling_squared", "filling")
    coupling_law = DENSITY_LAW

    def other_sectors(self, values: Mapping[str, float]) -> float:
        return (
            self._share(values)
            if self.theory.attractive and forms_moments(self.theory)
            else math.inf
        )

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        squared = (up + down).sum(axis=1) ** 2 + sample.number_variance
        return {"filling_squared": squared / self.theory.modes**2}

    def average(self, *means: Any) -> Any:
        squared, filling = means
        return (squared - filling * filling) * (self.theory.modes / self.theory.time.temperature)


class SpinSusceptibility(_Variance):
    """β(⟨M²⟩ − ⟨M⟩²)/n, with M = N↑ − N↓. Its series is the first term."""

    name, label = "spin_susceptibility", "∂(N↑ − N↓)/∂h per mode"
    coupling_law = SPIN_LAW

    @property
    def series(self) -> tuple[str, ...]:
        return (self.name,) if equal_spins(self.theory) else (self.name, "magnetization")

    def average(self, *means: Any) -> Any:
        theory = self.theory
        if equal_spins(theory):
            return means[0]
        return means[0] - means[1] * means[1] * (theory.volume**2 * self.unit / theory.modes)

    @cached_property
    def _across(self) -> bool:
        return measures_spin_across_the_field(self.theory)

    def other_sectors(self, values: Mapping[str, float]) -> float:
        if self.theory.attractive or not forms_moments(self.theory):
            return math.inf
        return self._share(values) / _carriers(self.theory, values["filling"])

    def estimate(self, sample: Sample) -> Any:
        (up, down), scale = sample.occupations, self.theory.time.temperature * self.theory.modes
        if self._across:
            return sample.transverse_spin / scale
        return ((up - down).sum(axis=1) ** 2 + sample.number_variance) / scale


class DoubleOccupancy(Observable):
    """⟨n↑n↓⟩ on a site. Next to the interaction it is a derivative of log Z, at any time step."""

    name, label = "double_occupancy", "⟨n↑n↓⟩ on a site"
    pairs_like_spins, bounds = False, (0.0, 1.0)

    needs = needs.WHOLE_ZONE + needs.CONTACT

    def estimate(self, sample: Sample) -> Any:
        return sample.double_occupancy


class MomentumDistribution(Observable):
    """⟨n_P↑ + n_P↓⟩/2 for each mode."""

    name, label = "momentum_distribution", "n(p) of one spin"
    pairs_like_spins, bounds = False, (0.0, 1.0)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.theory.modes,)

    @property
    def fixed_value(self) -> Any:
        if not _holes_mirror_particles(self.theory):
            return math.nan
        return np.where(self.theory.structure.self_mirrored, 0.5, math.nan)

    def sum_rule(self, mean: Any) -> Any:
        if not (numbers := self.theory.numbers):
            return None
        return mean.linear(lambda rows: rows.sum(axis=1, keepdims=True)) - sum(numbers) / 2

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        return orbit_mean((up + down) / 2, self.theory.structure.mode_orbits)
