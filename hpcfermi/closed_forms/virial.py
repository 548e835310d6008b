"""What the contact between two particles adds to a hot gas: on a lattice, and in the continuum.

With the fugacity z, it adds z²·Δ to log Z per volume. On a lattice, let g_j be the weight of a free
pair to meet again after j slices, G(w) = Σ g_j w^j, and 1 + u the factor of a meeting. For each
total momentum, Δ is then the coefficient of w^slices in u·w·G′/(1 − uG).
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from hpcfermi.closed_forms.scattering import StepMatch
from hpcfermi.support.arrays import Array

# Gauss's nodes for each component of the total momentum, which reach to so many √(mT).
_NODES, _REACH = 14, 9.0


class Virial(NamedTuple):
    """The coefficients of z² in these quantities per volume."""

    log_z: float
    energy: float
    contact: float


def in_continuum(dim: int, mass: float, beta: float, strength: float, attractive: bool) -> Virial:
    """By the formula of Beth and Uhlenbeck. `strength` is the `inverse_strength` of a."""
    if dim == 2:
        # The variable is the log of βE_B.
        x = math.log(beta / mass) + 4 * math.pi * strength / mass
        by_beta, by_strength = 1 / beta, 4 * math.pi / mass
        nodes = np.arange(-36, 4, 0.2)
        weights, phases = 0.2 * np.exp(nodes - np.exp(nodes)), (nodes - x) / math.pi
        value = -weights @ (0.5 + np.arctan(phases) / math.pi)
        slope = weights @ (1 / (1 + phases**2)) / math.pi**2
        if attractive:
            value, slope = value + math.exp(math.exp(x)), slope + math.exp(x + math.exp(x))
    else:
        # The variable is √(β/m)/a.
        if dim == 3:
            by_strength = 4 * math.pi * math.sqrt(beta / mass**3)
            x = by_strength * strength
        else:
            x = -math.sqrt(beta * mass) / 2 / (strength or 1e-5 * math.sqrt(beta * mass))
            by_strength = 2 * x * x / math.sqrt(beta * mass)
        value = scipy.special.erfcx(-x if attractive or x < 0 else x) / 2
        value *= 1 if attractive or x < 0 else -1
        by_beta, slope = x / (2 * beta), 2 * x * value + 1 / math.sqrt(math.pi)
        value -= (dim == 1) / 2
    states = (mass / (math.pi * beta)) ** (dim / 2)
    energy = dim * value / (2 * beta) - slope * by_beta
    return Virial(states * value, states * energy, states * slope * by_strength * mass**2 / beta)


class Lattice(NamedTuple):
    """A cubic zone without a box, with its time step and its interaction."""

    dim: int
    mass: float
    side: float
    step: float
    coupling: float
    # That of a pair at rest.
    binding: float
    match: StepMatch | None

    def virial(self, slices: int) -> Virial:
        """With the energy and the contact as a run measures them."""
        reach = _REACH * math.sqrt(self.mass / (slices * self.step))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        edge = min(math.pi / self.side, reach)
        momenta, weights = edge * (nodes + 1) / 2, weights * edge / (2 * math.pi)
        # Each set of components once, with the weight of all its orders.
        sets = np.sort(list(itertools.product(range(_NODES), repeat=self.dim)))
        sets, counts = np.unique(sets, axis=0, return_counts=True)
        weights = counts * weights[sets].prod(axis=1)
        # A circle of w inside the bound state's pole picks out a coefficient.
        decay, size = self.step * self.binding + 6 / slices, scipy.fft.next_fast_len(4 * slices + 4)
        steps, meeting = np.arange(slices + 1.0), math.expm1(-self.step * self.coupling)

        def again(times: Array, stretch: float = 1.0) -> Array:
            return self._meetings(momenta, times * self.step * stretch)[sets].prod(axis=1)

        def series(terms: Array) -> Array:
            return scipy.fft.rfft(terms * np.exp(-decay * steps), size)

        def coefficient(values: Array, power: int = slices) -> float:
            return float(scipy.fft.irfft(weights @ values, size)[power] * math.exp(decay * power))

        free = again(steps) * (steps > 0)
        returns = 1 / (1 - meeting * series(free))
        kinetic = (again(steps, 1 - 1e-5) - again(steps, 1 + 1e-5)) / (2e-5 * self.step)
        if self.match:
            doubles = (1 + meeting) * coefficient(series(free) * returns)
            pair_energy, pair_contact = self.match.pair_energy, self.match.pair_contact
        else:
            halves = series(again(steps + 0.5))
            doubles = weights @ free[:, -1] + meeting * coefficient(halves**2 * returns, slices - 1)
            pair_energy, pair_contact = self.coupling, (self.mass * self.coupling) ** 2
        return Virial(
            meeting * coefficient(series(steps * free) * returns),
            meeting * coefficient(series(kinetic) * returns) + pair_energy * doubles,
            pair_contact * doubles * self.side**self.dim,
        )

    def _meetings(self, momenta: Array, times: Array) -> Array:
        """One axis's factor in g, by total momentum and time. The second term is of umklapp."""
        times, edge = np.maximum(times, 1e-12 * self.step) / self.mass, math.pi / self.side
        halves = np.add.outer([0, -edge], momenta / 2)[..., None]
        terms = np.exp(-times * halves**2) * scipy.special.erf(times**0.5 * (edge - np.abs(halves)))
        return terms.sum(axis=0) * self.side / np.sqrt(4 * math.pi * times)
