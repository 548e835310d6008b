"""Keeping only the states of one spin that have N particles, on one field.

With the Green function G = (1 + U)⁻¹, the chance of N particles is the coefficient of z^N in
det(1 + zU)/det(1 + U) = det(G + z(1 − G)). A sum over a circle of fugacities z picks it out. That
keeps its digits only if N is likely, so the matrices are built at chemical potentials that make it
so, whatever the theory's own are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfermi.fields.dilute import binding_share, free_levels
from hpcfermi.fields.pairs import tight_pair
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import equal_spins, has_mirror
from hpcfermi.theory.theory import Theory

# The error of a chance from rounding.
ROUNDING = 1e-13
# A circle of M points mistakes N ± M for N. Half as far away, the chance must be below this.
_FAR_CHANCE = 1e-6
# The most that one step changes log z by.
_LONGEST_STEP = 4.0
# The most that βδ may be in `holds_added_particles`.
_FARTHEST = 150.0


class Mixture(NamedTuple):
    """A weighted sum of one spin's grand-canonical Green functions, over some fugacities."""

    points: Array
    weights: Array
    # By how much the chemical potential of the matrices lies above the theory's.
    level: float = 0.0

    @property
    def is_real(self) -> bool:
        """Whether the second half of its terms are the conjugates of the first."""
        error = np.abs(self.weights - self.weights[::-1].conj()).max()
        return len(self.points) > 1 and bool(error == 0)


class Counts(NamedTuple):
    """The number of one spin's particles on one field, in the grand-canonical ensemble."""

    mean: complex
    variance: complex
    # log det(G + z(1 − G)).
    log_generating: Callable[[complex], complex]
    # Whether G is real.
    is_real: bool


class Circle:
    """The projection of one spin on `number` particles, of at most `modes`."""

    def __init__(self, counts: Counts, number: int, modes: int, level: float) -> None:
        self._counts, self._missing, self._level = counts, number - counts.mean.real, level
        self._number, self._modes = number, modes
        exact = max(number, modes - number) + 2
        size = 8 + 2 * abs(self._missing) + 9 * math.sqrt(abs(counts.variance))
        while True:
            half = math.ceil(min(size, exact) / 2)
            # None of the points is −1, which is a pole for a level that is half full.
            upper = np.exp(1j * np.pi * (np.arange(half) + 0.5) / half)
            self._points = np.append(upper, upper[::-1].conj())
            logs = map(counts.log_generating, upper if counts.is_real else self._points)
            terms = np.exp(list(logs))
            terms *= self._points[: len(terms)] ** -number / (2 * half)
            self._terms = np.append(terms, terms[::-1].conj()) if counts.is_real else terms
            far = max(abs(self._chance(half)), abs(self._chance(half + 1)))
            if size >= exact or far <= _FAR_CHANCE:
                break
            size *= 1.5
        self.chance = complex(self._terms.sum().real) if counts.is_real else self._chance(0)
        self.chance = self.chance or complex(ROUNDING**2)

    def _chance(self, further: int) -> complex:
        """That of so many more particles. On a field it may be negative or complex."""
        return complex(self._terms @ self._points**-further)

    @property
    def sampled_chance(self) -> float:
        """What a chain samples in place of |chance|; it is reweighted.

        Where the chance passes through 0 the Green functions have a pole, and estimates would have
        no variance. Its neighbours keep this above 0, and it scales with z as the chance does.
        """
        return math.sqrt(abs(self.chance) ** 2 + abs(self._chance(-1) * self._chance(1)))

    @property
    def mean(self) -> Mixture:
        """The Green functions of N particles. Wick's theorem does not hold for them."""
        return Mixture(self._points, self._terms / self.chance, self._level)

    def draw(self, rng: np.random.Generator) -> tuple[Mixture, complex]:
        """One term of the sum, for which it does hold, and the factor that makes it unbiased."""
        # On a circle through the saddle point the terms hardly cancel, and the factor is near 1.
        radius, counts = math.exp(self._balance), self._counts
        scale = math.log(self.sampled_chance) + self._number * math.log(radius)

        def log_generating(z: complex) -> complex:
            return counts.log_generating(radius * z) - scale

        centred = counts._replace(mean=self._number, log_generating=log_generating)
        points, weights, _ = Circle(centred, self._number, self._modes, self._level).mean
        # A term of little weight may be near a pole of G, so none may be too rare.
        odds = 0.8 * np.abs(weights) / np.abs(weights).sum() + 0.2 / len(weights)
        index = min(int(np.searchsorted(odds.cumsum(), rng.random())), len(odds) - 1)
        term = Mixture(radius * points[[index]], np.ones(1), self._level)
        return term, weights[index] / odds[index]

    @property
    def _balance(self) -> float:
        """The log z at which N − 1 and N + 1 are equally likely. In a gap, that is its middle."""
        fewer, more = (max(abs(self._chance(further)), 1e-8) for further in (-1, 1))
        return min(max(math.log(fewer / more) / 2, -_LONGEST_STEP), _LONGEST_STEP)

    @property
    def step(self) -> float:
        """The change in log z that would make N the likeliest number on this field."""
        variance = max(abs(self._counts.variance), 0.25)
        if abs(self._missing) <= math.sqrt(variance):
            return self._balance
        return min(max(self._missing / variance, -_LONGEST_STEP), _LONGEST_STEP)


def first_levels(theory: Theory) -> Array:
    """What to add to each spin's chemical potential, by mean-field theory and the bound pair."""
    others = np.array(theory.numbers)[::-1]
    levels = (
        free_levels(theory) + theory.on_site_coupling * (others - theory.modes / 2) / theory.sites
    )
    if theory.basis.orthonormal_sites:
        # Where all of one spin are bound, the other spin's further particles are free.
        shares = 1 + np.sign(others - theory.numbers) * bool(tight_pair(theory))
        levels -= binding_share(theory) * shares * (1 - 2 * others / theory.modes)
    return levels


def holds_added_particles(theory: Theory) -> bool:
    """Whether correlators that add a particle fit a float.

    At fixed numbers they grow as exp(τ·δ), if `fermions.mu` lies δ above the gas's own μ.
    """
    return (
        not theory.numbers
        or np.abs(first_levels(theory)).max() <= _FARTHEST * theory.time.temperature
    )


def usable_levels(theory: Theory, levels: Array) -> tuple[float, float]:
    """The nearest that keep the symmetries, on a grid so that chains can share an engine."""
    step = theory.time.temperature / (4 * math.sqrt(1 + sum(theory.numbers or ())))
    mu = 0.0 if has_mirror(theory) else step * round(levels.mean() / step)
    zeeman = 0.0 if equal_spins(theory) else step * round((levels[0] - levels.mean()) / step)
    return mu + zeeman, mu - zeeman
