"""The `basic` observables, by Wick's theorem from the equal-time Green functions."""

from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import Algebra, add_diagonal, diagonal_index
from hpcfermi.model.theory import Theory
from hpcfermi.model.vertex import Vertex


def occupations(algebra: Algebra, green: Array) -> Array:
    """⟨c†_P c_P⟩ for every mode."""
    share = np.zeros(green.shape[1], dtype=complex)
    share[algebra.rows] = 1 - green[diagonal_index(algebra.rows)]
    return algebra.total(share)


def site_densities(algebra: Algebra, vertex: Vertex, green: Array) -> Array:
    """⟨c† φ_x c⟩ on every site."""
    return algebra.total(vertex.traces(add_diagonal(-green, algebra.rows, 1.0)))


def basic_observables(
    theory: Theory, algebra: Algebra, greens: tuple[Array, Array]
) -> dict[str, Any]:
    """The values on one field, complex in general."""
    modes, temperature = theory.job.modes, theory.job.time.temperature
    up, down = (occupations(algebra, green) for green in greens)
    squares = sum((green * algebra.transpose(green)).sum() for green in greens)
    # Σ_species tr G(1 − G), the variance of the number of particles.
    variance = 2 * modes - up.sum() - down.sum() - algebra.total(squares)
    return {
        "filling": (up + down).sum() / modes,
        "filling_squared": ((up + down).sum() ** 2 + variance) / modes**2,
        "kinetic_energy": theory.modes.energies @ (up + down) / modes,
        "spin_susceptibility": ((up - down).sum() ** 2 + variance) / (temperature * modes),
        "momentum_distribution": (up + down) / 2,
    }
