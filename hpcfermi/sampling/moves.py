"""The pieces that all updates share: the weight W, draws of the field, the acceptance test."""

import math

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Determinants
from hpcfermi.job.schema import Job

# The strongest pull on a site that a proposal follows. A linear model overstates a stronger one,
# and a chain then misses the values that are rarely proposed, or sticks on them.
MAX_PULL = 0.75


def log_weight(job: Job, determinants: Determinants) -> float:
    """log W."""
    product = determinants.log_product
    if job.ensemble.weight == "abs-real":
        return product.real + math.log(abs(math.cos(product.imag)))
    return product.real


def metropolis(log_ratio: float, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether to accept a proposal, and the probability with which that was so."""
    probability = math.exp(min(log_ratio, 0.0)) if not math.isnan(log_ratio) else 0.0
    return rng.random() < probability, probability


def heat_bath(job: Job, rng: np.random.Generator, pull: Array, stiffness: float = 0.0) -> Array:
    """Independent values from the field's distribution times exp(pull·σ − stiffness·σ²/2)."""
    if job.field.distribution == "ising":
        return np.where(2 * rng.random(pull.shape) - 1 < np.tanh(pull), 1.0, -1.0)
    return (pull + math.sqrt(1 + stiffness) * rng.standard_normal(pull.shape)) / (1 + stiffness)


def site_offers(job: Job, rng: np.random.Generator, values: Array) -> tuple[Array, Array]:
    """A new value for each site, and the change in log W above which it is accepted."""
    if job.field.distribution == "gaussian":
        return rng.standard_normal(values.shape), -rng.standard_exponential(values.shape)
    # Accepting with r/(1 + r), not min(1, r): where r is near 1 the latter flips every site in
    # every sweep, and the chain only alternates between σ and −σ.
    return -values, rng.logistic(size=values.shape)


def random_blocks(rng: np.random.Generator, sites: int, blocks: int) -> list[Array]:
    """A random partition of the sites into blocks of equal size."""
    if blocks == 1:
        return [np.arange(sites)]
    return np.array_split(rng.permutation(sites), min(blocks, sites))
