"""A Green function G at other fugacities z, which multiply the product U of all slices.

With K = (G + z(1 − G))⁻¹, it becomes (1 + zU)⁻¹ = G·K. See `fields/fixed_numbers.py`.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcfermi.engines.dense.algebra import Algebra, add_diagonal, diagonal_index
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.support.arrays import Array


def _blend(algebra: Algebra, green: Array, z: complex) -> Array:
    return add_diagonal(green * (1 - z), algebra.rows, z)


def counts_of(algebra: Algebra, green: Array) -> Counts:
    """The distribution of the number of particles."""
    holes = algebra.total(green[diagonal_index(algebra.rows)].sum())
    squares = algebra.total((green * algebra.transpose(green)).sum())
    return Counts(
        complex(green.shape[1] - holes),
        complex(holes - squares),
        lambda z: algebra.log_det(_blend(algebra, green, z)),
        np.isrealobj(green),
    )


def kernels(algebra: Algebra, green: Array, mixture: Mixture) -> tuple[Array, Array]:
    """The mixture's sums of K and of z·K."""
    halved = mixture.is_real and np.isrealobj(green)
    plain, raised = np.zeros((2, *green.shape), dtype=complex)
    for index in range(len(mixture.points) // (1 + halved)):
        z = mixture.points[index]
        term = mixture.weights[index] * algebra.invert(_blend(algebra, green, z))[0]
        plain += term
        raised += z * term
    return (2 * plain.real, 2 * raised.real) if halved else (plain, raised)


def projection(
    algebra: Algebra, green: Array, mixture: Mixture
) -> Callable[[DisplacedGreens, float], DisplacedGreens]:
    """Given G at time 0, what the mixture makes of the Green functions up to a later time."""
    plain, raised = kernels(algebra, green, mixture)

    def projected(greens: DisplacedGreens, time: float) -> DisplacedGreens:
        forward, product = algebra.product(greens.forward, plain), algebra.product
        backward, decay = product(raised, greens.backward), math.exp(-mixture.level * time)
        if (now := greens.equal_time) is not None:
            now = now + product(greens.forward, backward) - product(forward, greens.backward)
        return DisplacedGreens(now, forward * decay, backward / decay)

    return projected
