"""The observables that `measure = "all"` adds. Most need Green functions between two times."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.job.schema import Level
from hpcfermi.observables import needs
from hpcfermi.observables.base import DENSITY_LAW, POSITIVE, SPIN_LAW, CouplingLaw, Observable
from hpcfermi.observables.catalogue.correlations import ByDistance, Correlation
from hpcfermi.observables.catalogue.equal_time import KineticEnergy
from hpcfermi.observables.sample import Sample, TwoTimes
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Current
from hpcfermi.theory.theory import Theory


def _density(now: TwoTimes) -> Array:
    """ρ_x, counted from half filling."""
    (up, down), theory = now.sample.site_densities, now.sample.theory
    return (up + down).reshape(theory.lattice) - theory.basis.site_states


def _spin(now: TwoTimes) -> Array:
    up, down = now.sample.site_densities
    return (up - down).reshape(now.sample.theory.lattice)


class _TimeDisplaced(Observable):
    level: Level = "all"

    def _trapezoid(self) -> Array:
        """The weights of ∫dτ/V over the times 0 … slices."""
        theory = self.theory
        weights = np.full(theory.time.slices + 1, theory.time_step / theory.volume)
        weights[[0, -1]] /= 2
        return weights

    @property
    def unit(self) -> float:
        """That of a static response."""
        return self.theory.modes / (self.theory.volume * self.theory.time.temperature)


class _OfDensities(_TimeDisplaced):
    """A product of two densities. A modified vertex couples to no density."""

    needs = needs.DENSITIES


class Energy(_OfDensities):
    """⟨H⟩/n, with the H that the theory's channel describes as τ → 0. It includes −μN."""

    name, label = "energy", "⟨H⟩ per mode"
    terms = _density, _spin

    needs = needs.DENSITIES + needs.PLAIN_COUPLING

    @property
    def unit(self) -> float:
        return self.theory.largest_energy

    def estimate(self, sample: Sample) -> Any:
        theory = self.theory
        sign, profile = (-1, _spin) if theory.interaction.channel == "spin" else (1, _density)
        coupling = theory.basis
        squares = (coupling.smeared(sample.over_time[profile][0]) ** 2).sum()
        if (exchange := sample.exchange.at_zero) is None:
            full = theory.basis.site_states
            squares += sum((own * (full - own)).sum() for own in sample.site_densities)
        else:
            weights = 1 if coupling.form_factor is None else coupling.form_factor
            squares += (weights * exchange).mean()
        interaction = sign * theory.on_site_coupling / 2 * squares
        up, down = sample.occupations
        zeeman = theory.zeeman * (up - down).sum(axis=1)
        return KineticEnergy(theory).estimate(sample) + (interaction - zeeman) / theory.modes


class PairSusceptibility(_TimeDisplaced):
    """∫dτ ⟨Δ(τ) Δ†(0)⟩/V, with Δ = Σ c_−P↓ c_P↑."""

    name, label = "pair_susceptibility", "response of pairs at rest"
    terms, pairs_like_spins = (lambda now: now.pair(),), False
    bounds, spans_pairs, is_skewed = POSITIVE, True, True

    needs = needs.PAIRS + needs.ADDED_PARTICLES

    def estimate(self, sample: Sample) -> Any:
        return self._trapezoid() @ sample.over_time[self.terms[0]]


class ExtendedSSusceptibility(PairSusceptibility):
    name, label = "extended_s_susceptibility", "response of extended s pairs at rest"
    terms, needs = (
        (lambda now: now.pair("extended_s"),),
        needs.pair_form("extended_s") + needs.ADDED_PARTICLES,
    )


class DWaveSusceptibility(PairSusceptibility):
    name, label = "d_wave_susceptibility", "response of d-wave pairs at rest"
    terms, needs = (
        (lambda now: now.pair("d_wave"),),
        needs.pair_form("d_wave") + needs.ADDED_PARTICLES,
    )


class GreenFunction(_TimeDisplaced):
    """⟨c_P(tτ) c_P†(0)⟩ for t = 0 … slices and each mode; the mean of the two spins."""

    name, label = "green_function", "G(τ, p)"
    terms, unit, pairs_like_spins = (lambda now: now.diagonal(),), 1.0, False
    is_skewed = True

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.bounds = POSITIVE if theory.particles else (0.0, 1.0)

    def sum_rule(self, mean: Any) -> Any:
        return None if self.theory.particles else mean.linear(lambda g: g[:, 0] + g[:, -1]) - 1.0

    needs = needs.ADDED_PARTICLES

    @property
    def shape(self) -> tuple[int, ...]:
        return self.theory.time.slices + 1, self.theory.modes

    def estimate(self, sample: Sample) -> Any:
        return orbit_mean(sample.over_time[self.terms[0]], self.theory.structure.mode_orbits)


class _OfCurrents(_TimeDisplaced):
    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.terms = (lambda now: [now.current(operator) for operator in self._operators],)

    @cached_property
    def _operators(self) -> list[Current]:
        return [Current(self.theory, direction) for direction in range(self.theory.dim)]

    def _correlators(self, sample: Sample) -> Array:
        """⟨J(tτ) J(0)⟩, by t and by operator."""
        means, exchange = np.moveaxis(sample.over_time[self.terms[0]], -1, 0)
        return means * means[0] + exchange


class CurrentCorrelator(_OfCurrents):
    """⟨J(tτ)·J(0)⟩/(dV) for t = 0 … slices, with J the sum of all the particles' velocities."""

    name, label = "current_correlator", "current correlator"
    bounds = POSITIVE

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.theory.time.slices + 1,)

    @cached_property
    def unit(self) -> float:  # type: ignore[override]
        return sum(own.square for own in self._operators) / self.theory.volume

    @property
    def fixed_value(self) -> Any:
        # With two sites a side, every mode is its own antipode and carries no current.
        return math.nan if self.unit else 0.0

    def estimate(self, sample: Sample) -> Any:
        return self._correlators(sample).mean(axis=1) / self.theory.volume


class SuperfluidDensity(_OfCurrents):
    """m(Λ_L − Λ_T): the static responses of the current along the smallest k, and across it.

    m is the mean of the two masses, since a pair carries both.
    """

    name, label = "superfluid_density", "superfluid particles per volume"
    has_continuum_limit = spans_pairs = True

    needs = needs.PHYSICAL + needs.MASS + needs.RECTANGLE + needs.UNIFORM

    @cached_property
    def _operators(self) -> list[Current]:
        return [Current(self.theory, 0, wave) for wave in np.eye(2, self.theory.dim, dtype=int)]

    @property
    def unit(self) -> float:
        return self.theory.modes / self.theory.volume

    def estimate(self, sample: Sample) -> Any:
        along, across = self._trapezoid() @ self._correlators(sample)
        return np.mean(np.asarray(self.theory.gas.masses)) * (along - across)


class _Response(_OfDensities, Correlation):
    """∫dτ (⟨ρ_k(τ) ρ_−k(0)⟩ − |⟨ρ_k⟩|²)/V for each wave vector, ρ being the density or the spin."""

    kind: str
    bounds, of_densities = POSITIVE, True

    @property
    def series(self) -> tuple[str, ...]:
        return f"{self.kind}_correlation", f"{self.kind}_profile"

    def estimate(self, sample: Sample) -> Any:
        theory, profiles = self.theory, sample.over_time[self.terms[0]]
        # A k along the first axis sees only the sums across it.
        across = tuple(axis for axis, side in enumerate(self.shape, 1) if side == 1)
        profiles = profiles.sum(axis=across, keepdims=True)
        later = np.tensordot(self._trapezoid() * theory.volume, profiles, axes=1)
        (total,) = (
            self.product(later[None], profiles[:1]) + sample.exchange.summed * theory.time_step
        )
        if theory.structure.has_antipodes:
            total = (total + theory.box.swapped(total)) / 2
        found = self.stored(total[None])[0], profiles[:-1].mean(axis=0)
        return dict(zip(self.series, found, strict=True))

    def connected(self, *means: Any) -> Any:
        return means[0] - self.square(means[1]) / self.theory.time.temperature


class DensityResponse(_Response):
    name, label, kind = "density_response", "density response", "density"
    coupling_law = DENSITY_LAW
    terms = (_density,)


class SpinResponse(_Response):
    name, label, kind = "spin_response", "spin response", "spin"
    coupling_law = SPIN_LAW
    terms = (_spin,)


class DensityResponseByDistance(ByDistance):
    name, label, level = "density_response_by_distance", "density response by distance", "all"
    source = DensityResponse


class SpinResponseByDistance(ByDistance):
    name, label, level = "spin_response_by_distance", "spin response by distance", "all"
    source = SpinResponse


class Conductivity(_TimeDisplaced):
    """The usual estimate of the static conductivity: β²/π times the current correlator at β/2."""

    name, label = "conductivity", "static conductivity, estimated"
    series = ("current_correlator",)
    coupling_law, bounds = CouplingLaw(), POSITIVE

    needs = needs.NO_GAS

    @property
    def unit(self) -> float:
        return CurrentCorrelator(self.theory).unit / self.theory.time.temperature**2

    @property
    def fixed_value(self) -> Any:
        return CurrentCorrelator(self.theory).fixed_value

    def average(self, *means: Any) -> Any:
        time = self.theory.time
        middle = [time.slices // 2, (time.slices + 1) // 2]
        return means[0].linear(lambda c: c[:, middle].mean(axis=1)) / (np.pi * time.temperature**2)
