"""The correlators of the currents and of the shear stress, and the static responses in them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE, CouplingLaw
from hpcfermi.observables.catalogue.time_displaced import TimeDisplaced, even_in_time
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Currents, current_waves, particle_currents, shear_stresses
from hpcfermi.theory.theory import Theory


class _OfCurrents(TimeDisplaced):
    # Whether its operators are diagonal in plane waves, which makes a further origin cheap.
    is_uniform = True

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._means = lambda now: now.means(self.currents)
        self._exchange = lambda now: now.exchange(self.currents)
        self._is_averaged = self.is_uniform and theory.is_diagonal
        if self._is_averaged:
            self.terms, self.averaged_terms = (self._means,), (self._exchange,)
        else:
            self.terms = self._means, self._exchange

    @cached_property
    def currents(self) -> Currents:
        """The operators J."""
        return particle_currents(self.theory)

    def _correlators(self, sample: Sample, down: int = 1) -> Array:
        """⟨J(tτ) J(0)⟩ by t and by operator, for J = J↑ + down·J↓."""
        means = np.tensordot(sample.over_time[self._means], (1, down), axes=(1, 0))
        # Where a determinant nearly vanishes the two parts cancel, so they need the same origins.
        origins, slices = sample.origins if self._is_averaged else (0,), self.theory.time.slices
        products = [means[(o + np.arange(slices + 1)) % slices] * means[o] for o in origins]
        return np.mean(products, axis=0) + sample.over_time[self._exchange]


class Correlator(_OfCurrents):
    """⟨J(tτ) J(0)⟩/V for t = 0 … slices, averaged over its operators."""

    bounds = POSITIVE
    # The sign of the down spin in J.
    down = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.theory.time.slices + 1,)

    @cached_property
    def unit(self) -> float:  # type: ignore[override]
        return self.currents.square / self.theory.volume

    @property
    def fixed_value(self) -> Any:
        # With two sites a side, every mode is its own antipode and carries no current.
        return math.nan if self.unit else 0.0

    def _value(self, sample: Sample, down: int = 1) -> Array:
        return even_in_time(self._correlators(sample, down).mean(axis=1)) / self.theory.volume


class CurrentCorrelator(Correlator):
    """J is the sum of all the particles' velocities."""

    name, label = "current_correlator", "current correlator"

    def estimate(self, sample: Sample) -> Any:
        kinds = CurrentCorrelator, SpinCurrentCorrelator
        return {kind.name: self._value(sample, kind.down) for kind in kinds}


class SpinCurrentCorrelator(Correlator):
    """J = Σ v (n↑ − n↓). It shares its costly part with the current, which measures both."""

    name, label, down = "spin_current_correlator", "spin current correlator", -1

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.terms = self.averaged_terms = ()


class ShearCorrelator(Correlator):
    """J is the stress Σ p_x v_y (n↑ + n↓), less the mean that it has in an anisotropic box."""

    name, label = "shear_correlator", "shear stress correlator"
    series = name, "shear_stress"

    needs = needs.GAS + needs.PLANE_OR_SPACE + needs.DIAGONAL + needs.KINETIC_STRESS

    @cached_property
    def currents(self) -> Currents:
        return shear_stresses(self.theory)

    def estimate(self, sample: Sample) -> Any:
        stress = sample.over_time[self._means][:-1].sum(axis=1).mean(axis=0)
        return dict(zip(self.series, (self._value(sample), stress), strict=True))

    def average(self, *means: Any) -> Any:
        times = np.full(self.shape, 1 / self.theory.volume)
        square = (means[1] * means[1]).linear(lambda rows: rows.mean(axis=1)[:, None] * times)
        return means[0] - square


class SuperfluidDensity(_OfCurrents):
    """m(Λ_L − Λ_T): the static responses of the current along the smallest k, and across it.

    m is the mean of the two masses, since a pair carries both.
    """

    name, label = "superfluid_density", "superfluid particles per volume"
    has_continuum_limit = spans_pairs = True
    is_uniform = False

    needs = needs.PHYSICAL + needs.MASS + needs.RECTANGLE + needs.UNIFORM

    @cached_property
    def currents(self) -> Currents:
        return current_waves(self.theory, np.eye(2, self.theory.dim, dtype=int))

    @property
    def unit(self) -> float:
        return self.theory.modes / self.theory.volume

    def estimate(self, sample: Sample) -> Any:
        along, across = self._trapezoid() @ self._correlators(sample)
        return np.mean(np.asarray(self.theory.gas.masses)) * (along - across)


class Conductivity(TimeDisplaced):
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
