"""The observables that need Green functions between two times, but for those of currents."""

from typing import Any

import numpy as np

from hpcfermi.job.schema import Level
from hpcfermi.observables import needs
from hpcfermi.observables.base import DENSITY_LAW, POSITIVE, SPIN_LAW, Observable
from hpcfermi.observables.catalogue.correlations import ByDistance, Correlation
from hpcfermi.observables.catalogue.equal_time import KineticEnergy
from hpcfermi.observables.sample import Sample, TwoTimes
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


def _density(now: TwoTimes) -> Array:
    """ρ_x, counted from half filling."""
    (up, down), theory = now.sample.site_densities, now.sample.theory
    return (up + down).reshape(-1, *theory.lattice) - theory.basis.site_states


def _spin(now: TwoTimes) -> Array:
    up, down = now.sample.site_densities
    return (up - down).reshape(-1, *now.sample.theory.lattice)


class TimeDisplaced(Observable):
    """One that needs Green functions between two times."""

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


class _OfDensities(TimeDisplaced):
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


class PairSusceptibility(TimeDisplaced):
    """∫dτ ⟨Δ(τ) Δ†(0)⟩/V, with Δ = Σ c_−P↓ c_P↑."""

    name, label = "pair_susceptibility", "response of pairs at rest"
    averaged_terms, pairs_like_spins = (lambda now: now.pair(),), False
    bounds, spans_pairs, is_skewed = POSITIVE, True, True

    needs = needs.PAIRS + needs.ADDED_PARTICLES

    def estimate(self, sample: Sample) -> Any:
        return self._trapezoid() @ sample.over_time[self.averaged_terms[0]]


class ExtendedSSusceptibility(PairSusceptibility):
    name, label = "extended_s_susceptibility", "response of extended s pairs at rest"
    averaged_terms, needs = (
        (lambda now: now.pair("extended_s"),),
        needs.pair_form("extended_s") + needs.ADDED_PARTICLES,
    )


class DWaveSusceptibility(PairSusceptibility):
    name, label = "d_wave_susceptibility", "response of d-wave pairs at rest"
    averaged_terms, needs = (
        (lambda now: now.pair("d_wave"),),
        needs.pair_form("d_wave") + needs.ADDED_PARTICLES,
    )


def _diagonals(now: TwoTimes) -> Array:
    return now.diagonals()


class GreenFunction(TimeDisplaced):
    """⟨c_P(tτ) c_P†(0)⟩ for t = 0 … slices and each mode; the mean of the two spins."""

    name, label, level = "green_function", "G(τ, p)", "green"
    averaged_terms, unit, pairs_like_spins = (_diagonals,), 1.0, False
    is_skewed = True
    spins = slice(None)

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
        forward, backward = sample.over_time[_diagonals][:, self.spins].mean(axis=1).swapaxes(0, 1)
        # A hole over the time t is a particle over β − t, unless the numbers are fixed.
        green = forward if self.theory.particles else (forward - backward[::-1]) / 2
        return orbit_mean(green, self.theory.structure.mode_orbits)


class GreenFunctionUp(GreenFunction):
    name, label, spins = "green_function_up", "G(τ, p) of spin ↑", slice(1)
    needs = needs.UNEQUAL_SPINS + needs.ADDED_PARTICLES


class GreenFunctionDown(GreenFunctionUp):
    name, label, spins = "green_function_down", "G(τ, p) of spin ↓", slice(1, 2)


def even_in_time(values: Array) -> Array:
    """A correlator that has the same mean at t and at β − t, as the mean of both."""
    return (values + values[::-1]) / 2


class _Response(_OfDensities, Correlation):
    """∫dτ (⟨ρ_k(τ) ρ_−k(0)⟩ − |⟨ρ_k⟩|²)/V for each wave vector, ρ being the density or the spin."""

    kind: str
    bounds, of_densities = POSITIVE, True

    @property
    def series(self) -> tuple[str, ...]:
        return f"{self.kind}_correlation", f"{self.kind}_profile"

    def by_time(self, sample: Sample) -> Array:
        """The sums of ⟨ρ_k(tτ) ρ_−k(0)⟩ for t = 0 … slices."""
        sums = self.product(profiles := self._profiles(sample), profiles[:1])
        sums = sums + sample.exchange.by_time
        has_antipodes = self.theory.structure.has_antipodes
        return (sums + self.theory.box.swapped(sums)) / 2 if has_antipodes else sums

    def _profiles(self, sample: Sample) -> Array:
        # A k along the first axis sees only the sums across it.
        across = tuple(axis for axis, side in enumerate(self.shape, 1) if side == 1)
        return sample.over_time[self.terms[0]].sum(axis=across, keepdims=True)

    def estimate(self, sample: Sample) -> Any:
        total = np.tensordot(self._trapezoid() * self.theory.volume, self.by_time(sample), axes=1)
        found = self.stored(total[None])[0], self._profiles(sample)[:-1].mean(axis=0)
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


class _Correlator(TimeDisplaced):
    """(⟨ρ_k(tτ) ρ_−k(0)⟩ − |⟨ρ_k⟩|²)/V for t = 0 … slices, whose integral is the `response`.

    It is the mean of k and −k. A shell has far more wave vectors than modes, and keeps only
    those along the first axis.
    """

    response: type[_Response]
    bounds = POSITIVE

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._own = own = self.response(theory)
        self.needs, self.terms = own.needs, own.terms

    @property
    def shape(self) -> tuple[int, ...]:
        side, *others = self._own.shape
        kept = others if self.theory.basis.fills_zone else [1] * len(others)
        return self.theory.time.slices + 1, side, *kept

    @property
    def series(self) -> tuple[str, ...]:
        return self.name, self._own.series[1]

    @property
    def unit(self) -> float:
        return self.theory.modes / self.theory.volume

    @property
    def fixed_value(self) -> Any:
        return np.broadcast_to(self._kept(self._own.fixed_value[None]), self.shape)

    def _kept(self, stack: Array) -> Array:
        return stack[:, *map(slice, self.shape[1:])]

    def estimate(self, sample: Sample) -> Any:
        own, sums = self._own, even_in_time(self._own.by_time(sample))
        return self._kept(own.by_wave_vector(own.stored(sums + self.theory.box.swapped(sums)))) / 2

    def average(self, *means: Any) -> Any:
        own, times = self._own, np.ones(self.shape)
        square = own.square(means[1]).linear(
            lambda rows: self._kept(own.by_wave_vector(rows).real)[:, None] * times
        )
        return (means[0] - square) * np.isnan(self.fixed_value)


class DensityCorrelator(_Correlator):
    name, label, response = "density_correlator", "density correlator in time", DensityResponse


class SpinCorrelator(_Correlator):
    name, label, response = "spin_correlator", "spin correlator in time", SpinResponse
