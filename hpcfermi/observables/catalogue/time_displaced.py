"""The observables that `measure = "all"` adds. Most need Green functions between two times."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.fields.fixed_numbers import holds_added_particles
from hpcfermi.model.job import Job
from hpcfermi.observables.base import POSITIVE, Observable
from hpcfermi.observables.catalogue.equal_time import KineticEnergy
from hpcfermi.observables.catalogue.structure import fixed_totals, without_fixed_totals
from hpcfermi.observables.sample import Sample, TwoTimes
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Current, current_wave, total_currents
from hpcfermi.theory.modes import reflected
from hpcfermi.theory.vertex import fourier_sums


def _density(now: TwoTimes) -> Array:
    """ρ_x, counted from half filling."""
    (up, down), job = now.sample.site_densities, now.sample.job
    return (up + down).reshape(job.lattice) - job.geometry.modes.weights.sum() / job.sites


def _spin(now: TwoTimes) -> Array:
    up, down = now.sample.site_densities
    return (up - down).reshape(now.sample.job.lattice)


class _TimeDisplaced(Observable):
    level = "all"

    def _trapezoid(self) -> Array:
        """The weights of ∫dτ/V over the times 0 … slices."""
        job = self.job
        weights = np.full(job.time.slices + 1, job.time_step / job.volume)
        weights[[0, -1]] /= 2
        return weights

    @property
    def unit(self) -> float:
        """That of a static response."""
        return self.job.modes / (self.job.volume * self.job.time.temperature)


class _OfDensities(_TimeDisplaced):
    """A product of two densities. A modified vertex couples to no density."""

    @property
    def applies(self) -> bool:
        return self.job.measured.ensemble.vertex == "full"


class Energy(_OfDensities):
    """⟨H⟩/n, with the H that the job's channel describes as τ → 0. It includes −μN."""

    name, label = "energy", "⟨H⟩ per mode"
    terms = _density, _spin

    @property
    def applies(self) -> bool:
        # A coupling that is matched at the time step belongs to no such H.
        return super().applies and not self.job.geometry.gas.step_match

    @property
    def unit(self) -> float:
        return self.job.geometry.largest_energy

    def estimate(self, sample: Sample) -> Any:
        job = self.job
        sign, profile = (-1, _spin) if job.field.channel == "spin" else (1, _density)
        coupling = job.geometry.interaction
        squares = (coupling.smeared(sample.over_time[profile][0]) ** 2).sum()
        if (exchange := sample.exchange.at_zero) is None:
            full = job.geometry.modes.weights.sum() / job.sites
            squares += sum((own * (full - own)).sum() for own in sample.site_densities)
        else:
            weights = 1 if coupling.form_factor is None else coupling.form_factor
            squares += (weights * exchange).mean()
        interaction = sign * job.on_site_coupling / 2 * squares
        up, down = sample.occupations
        zeeman = job.zeeman * (up - down).sum(axis=1)
        return KineticEnergy(job).estimate(sample) + (interaction - zeeman) / job.modes


class PairSusceptibility(_TimeDisplaced):
    """∫dτ ⟨Δ(τ) Δ†(0)⟩/V, with Δ = Σ c_−P↓ c_P↑."""

    name, label = "pair_susceptibility", "response of pairs at rest"
    terms, pairs_like_spins = (lambda now: now.pair(),), False
    bounds, spans_pairs, is_skewed = POSITIVE, True, True

    @property
    def applies(self) -> bool:
        return self.job.structure.has_antipodes and holds_added_particles(self.job)

    def estimate(self, sample: Sample) -> Any:
        return self._trapezoid() @ sample.over_time[self.terms[0]]


class GreenFunction(_TimeDisplaced):
    """⟨c_P(tτ) c_P†(0)⟩ for t = 0 … slices and each mode; the mean of the two spins."""

    name, label = "green_function", "G(τ, p)"
    terms, unit, pairs_like_spins = (lambda now: now.diagonal(),), 1.0, False
    is_skewed = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.bounds = POSITIVE if job.particles else (0.0, 1.0)

    def sum_rule(self, mean: Any) -> Any:
        return None if self.job.particles else mean.linear(lambda g: g[:, 0] + g[:, -1]) - 1.0

    @property
    def applies(self) -> bool:
        return holds_added_particles(self.job)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.job.time.slices + 1, self.job.modes

    def estimate(self, sample: Sample) -> Any:
        return orbit_mean(sample.over_time[self.terms[0]], self.job.structure.mode_orbits)


class _OfCurrents(_TimeDisplaced):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.terms = (lambda now: [now.current(operator) for operator in self._operators],)

    @cached_property
    def _operators(self) -> list[Current]:
        return total_currents(self.job)

    def _correlators(self, sample: Sample) -> Array:
        """⟨J(tτ) J(0)⟩, by t and by operator."""
        means, exchange = np.moveaxis(sample.over_time[self.terms[0]], -1, 0)
        return means * means[0] + exchange


class CurrentCorrelator(_OfCurrents):
    """⟨J(tτ)·J(0)⟩/(dV) for t = 0 … slices, with J = Σ v_P (n_P↑ + n_P↓)."""

    name, label = "current_correlator", "current correlator"
    bounds = POSITIVE

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.job.time.slices + 1,)

    @property
    def unit(self) -> float:
        return float((self.job.geometry.velocities**2).sum()) / self.job.volume

    @property
    def fixed_value(self) -> Any:
        # With two sites a side, every mode is its own antipode and carries no current.
        return math.nan if self.unit else 0.0

    def estimate(self, sample: Sample) -> Any:
        return self._correlators(sample).mean(axis=1) / self.job.volume


class SuperfluidDensity(_OfCurrents):
    """m(Λ_L − Λ_T): the static responses of the current along the smallest k, and across it."""

    name, label = "superfluid_density", "superfluid particles per volume"
    has_continuum_limit = spans_pairs = True

    @property
    def applies(self) -> bool:
        job, cell = self.job, self.job.geometry.cell
        square = np.array_equal(cell, np.diag(cell.diagonal())) and min(job.lattice) > 1
        return job.geometry.gas.is_physical and job.fermions.dim > 1 and square

    @cached_property
    def _operators(self) -> list[Current]:
        return [current_wave(self.job, axis) for axis in (0, 1)]

    @property
    def unit(self) -> float:
        return self.job.modes / self.job.volume

    def estimate(self, sample: Sample) -> Any:
        along, across = self._trapezoid() @ self._correlators(sample)
        return self.job.fermions.mass * (along - across)


class _Response(_OfDensities):
    """∫dτ (⟨ρ_k(τ) ρ_−k(0)⟩ − |⟨ρ_k⟩|²)/V for each wave vector, ρ being the density or the spin."""

    kind: str
    bounds = POSITIVE

    @property
    def shape(self) -> tuple[int, ...]:
        return self.job.wave_vectors

    @property
    def fixed_value(self) -> Any:
        return fixed_totals(self.job)

    @property
    def series(self) -> tuple[str, ...]:
        return f"{self.kind}_correlation", f"{self.kind}_profile"

    def estimate(self, sample: Sample) -> Any:
        job, profiles = self.job, sample.over_time[self.terms[0]]
        # A k along the first axis sees only the sums across it.
        across = tuple(axis for axis, side in enumerate(self.shape, 1) if side == 1)
        profiles = profiles.sum(axis=across, keepdims=True)
        opposite = fourier_sums(profiles[0].conj(), job.fermions.dim).conj()
        later = fourier_sums(np.tensordot(self._trapezoid(), profiles, axes=1), job.fermions.dim)
        total: Array = later * opposite + sample.exchange.summed * job.time_step / job.volume
        if job.structure.has_antipodes:
            total = (total + reflected(total)) / 2
        if self.shape == job.lattice:
            total = orbit_mean(total.ravel(), job.structure.wave_vector_orbits).reshape(job.lattice)
        return dict(zip(self.series, (total, profiles[:-1].mean(axis=0)), strict=True))

    def average(self, *means: Any) -> Any:
        (correlation, profile), job = means, self.job
        sums = profile.linear(lambda values: fourier_sums(values, job.fermions.dim))
        static = (sums * sums.linear(np.conj)).linear(np.real)
        return without_fixed_totals(job, correlation - static / (job.time.temperature * job.volume))


class DensityResponse(_Response):
    name, label, kind, stoner_sign = "density_response", "density response", "density", 1
    terms = (_density,)


class SpinResponse(_Response):
    name, label, kind, stoner_sign = "spin_response", "spin response", "spin", -1
    terms = (_spin,)


class Conductivity(_TimeDisplaced):
    """The usual estimate of the static conductivity: β²/π times the current correlator at β/2."""

    name, label = "conductivity", "static conductivity, estimated"
    series = ("current_correlator",)
    stoner_sign, bounds = 0, POSITIVE

    @property
    def applies(self) -> bool:
        # A gas conserves its current, so nothing limits its conductivity.
        return self.job.geometry.gas.k_fermi is None

    @property
    def unit(self) -> float:
        return CurrentCorrelator(self.job).unit / self.job.time.temperature**2

    @property
    def fixed_value(self) -> Any:
        return CurrentCorrelator(self.job).fixed_value

    def average(self, *means: Any) -> Any:
        time = self.job.time
        middle = [time.slices // 2, (time.slices + 1) // 2]
        return means[0].linear(lambda c: c[:, middle].mean(axis=1)) / (np.pi * time.temperature**2)
