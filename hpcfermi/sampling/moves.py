"""The pieces that all updates share: the weight W, draws of the field, the acceptance test."""

import math

import numpy as np

from hpcfermi.fields.determinants import Determinants
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# The strongest pull on a site that a proposal follows. A linear model overstates a stronger one,
# and a chain then misses the values that are rarely proposed, or sticks on them.
MAX_PULL = 0.75


def log_weight(theory: Theory, determinants: Determinants) -> float:
    """log W, with W = |det M↑ det M↓|, or the modulus of its real part for `abs-real`."""
    product = determinants.log_product
    if theory.ensemble.weight == "abs-real":
        return product.real + math.log(abs(math.cos(product.imag)))
    return product.real


def metropolis(log_ratio: float, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether to accept a proposal, and the probability with which that was so."""
    probability = math.exp(min(log_ratio, 0.0)) if not math.isnan(log_ratio) else 0.0
    return rng.random() < probability, probability


def site_offers(theory: Theory, rng: np.random.Generator, values: Array) -> tuple[Array, Array]:
    """A new value for each site, and the change in log W above which it is accepted."""
    if theory.interaction.distribution == "gaussian":
        return rng.standard_normal(values.shape), -rng.standard_exponential(values.shape)
    # A flip with the ratio of weights r is accepted with min(1, r, c·√r), which obeys detailed
    # balance for any c. Metropolis's min(1, r) moves fastest, except where r is near 1: it would
    # flip every site in every sweep, and the chain would only alternate between σ and −σ. So c is
    # ½ for a free field, which makes sweeps independent, and grows with a site's pull.
    pull = theory.interaction.strength * min(theory.modes / theory.sites, 1)
    log_chance = -rng.standard_exponential(values.shape)
    return -values, np.maximum(log_chance, 2 * (log_chance - math.log(min(0.5 + pull / 2, 0.85))))


def goes_backward(theory: Theory, rng: np.random.Generator) -> bool:
    """Whether a sweep takes the sites of each slice from the last to the first.

    Fixed numbers need an order that is as likely as its reverse. Where they cannot turn the field
    around in space, the order itself is turned.
    """
    return theory.traces_fixed_numbers and not theory.basis.has_inversion and rng.random() < 0.5


def random_subsets(theory: Theory, rng: np.random.Generator, sites: int, count: int) -> list[Array]:
    """A random partition of the indices of so many sites into subsets of equal size."""
    if count == 1:
        return [np.arange(sites)]
    subsets = np.array_split(rng.permutation(sites), min(count, sites))
    # The larger ones come first. Fixed numbers need an order that is as likely as its reverse.
    return subsets[::-1] if theory.particles and rng.random() < 0.5 else subsets
