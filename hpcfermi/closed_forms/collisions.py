"""The relaxation rate of a current: its definition, and its value at second order in the coupling.

With Λ(τ) the current's correlator, the rate is Γ = (2πT/ln 2)·[Λ(β/4)/Λ(β/2) − 1]. A narrow Drude
peak of width Γ gives Λ ∝ 1 − (Γ/πT)·ln sin(πτ/β), and so has that width as its rate.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array

# Γ/T, for a relative rise of 1 from β/2 to β/4.
RATE_PER_RISE = 2 * math.pi / math.log(2)
# Real times in units of β. They resolve every energy that a collision can take from the heat bath.
_REAL_TIMES = np.arange(0, 4.1, 0.15)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def quarter_and_half(slices: int) -> Array:
    """The weights on t = 0 … slices that give Λ(β/4), and those that give Λ(β/2).

    Between slices they interpolate in ln sin(πτ/β), which is exact for a narrow peak.
    """
    times, weights = np.arange(1, slices // 2 + 1), np.zeros((2, slices + 1))
    places = np.log(np.sin(np.pi * times / slices))
    for own, wanted in zip(weights, (math.log(0.5) / 2, 0.0), strict=True):
        nearest = np.argsort(np.abs(places - wanted))[:3]
        powers = np.vander(places[nearest] - wanted, increasing=True)
        own[times[nearest]] = np.linalg.inv(powers)[0]
    return (weights + weights[:, ::-1]) / 2


@dataclass(frozen=True)
class Collisions:
    """Those of opposite spins through a contact, between the plane waves of a box.

    Rates are for g = 1, and the mean over some operators J = Σ j(p)·n(p).
    """

    # ε − μ, by spin and mode.
    energies: Array
    # The j, by spin, operator and mode.
    values: Array
    # Each mode's flat index in an FFT of this shape. Momentum is conserved up to its zone.
    places: Array
    lattice: tuple[int, ...]
    volume: float
    temperature: float

    def _weights(self, time: complex) -> Array:
        """exp(time·ε)/2cosh(βε/2), by spin and mode."""
        half = self.energies / (2 * self.temperature)
        return np.exp(time * self.energies - np.logaddexp(half, -half))

    @property
    def free_correlator(self) -> float:
        """Λ without interaction, which is constant."""
        return float(np.vdot((self.values**2).mean(axis=1), self._weights(0) ** 2)) / self.volume

    def _moments(self, time: complex, spin: int, operator: int, sign: int) -> Array:
        """Σ_p j^m·weight·exp(±ip·x) on each site, for m = 0, 1, 2."""
        terms = np.zeros((3, math.prod(self.lattice)), dtype=complex)
        powers = self.values[spin, operator] ** np.arange(3)[:, None]
        terms[:, self.places] = powers * self._weights(sign * time)[spin]
        axes = range(1, 1 + len(self.lattice))
        transform, norm = (scipy.fft.fftn, "backward") if sign > 0 else (scipy.fft.ifftn, "forward")
        return transform(terms.reshape(3, *self.lattice), axes=axes, norm=norm)

    def curvature(self, time: complex) -> float:
        """Λ″ at β/2 − time: Σ ΔJ²·exp(time·Δε)·Π 1/2cosh(βε/2)/V³ over all collisions."""
        total = 0.0
        for operator in range(self.values.shape[1]):
            changes = []
            for spin in (0, 1):
                after, before = (self._moments(time, spin, operator, sign) for sign in (1, -1))
                first = after[1] * before[0] - after[0] * before[1]
                second = after[2] * before[0] - 2 * after[1] * before[1] + after[0] * before[2]
                changes.append((after[0] * before[0], first, second))
            up, down = changes
            total += (up[2] * down[0] + 2 * up[1] * down[1] + up[0] * down[2]).mean().real
        return total / (self.values.shape[1] * self.volume**3)

    def rate(self, slices: int | None = None) -> float:
        """Γ with so many time slices, or in continuous time."""
        beta = 1 / self.temperature
        if slices is None:
            times, weights = beta / 8 * (1 + _NODES), beta / 8 * _WEIGHTS
            weights = weights * (beta / 4 - times)
        else:
            # At a finite step τ²Λ″ is exactly the second difference of Λ.
            steps, (quarter, half) = np.arange(slices + 1), quarter_and_half(slices)
            weights = np.abs(steps[:, None] - steps) @ (quarter - half) * (beta / slices) ** 2 / 2
            wanted = np.abs(weights) > 1e-12 * np.abs(weights).max()
            times, weights = beta * (0.5 - steps[wanted] / slices), weights[wanted]
        rise = weights @ list(map(self.curvature, times))
        return RATE_PER_RISE * self.temperature * rise / self.free_correlator

    def static_rate(self) -> float:
        """Γ(ω = 0), from Λ″ in real time. A Gaussian of width T smooths the levels of the box."""
        weights = np.exp(-(_REAL_TIMES**2) / 2) * _REAL_TIMES[1] / self.temperature
        weights[0] /= 2
        curvatures = [self.curvature(1j * time / self.temperature) for time in _REAL_TIMES]
        return float(weights @ curvatures) / self.free_correlator
