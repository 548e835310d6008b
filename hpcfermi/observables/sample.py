"""One sampled field as an estimator sees it: its Green functions, and what is built from them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import Algebra, add_diagonal, diagonal_index
from hpcfermi.model.vertex import Vertex


def occupations(algebra: Algebra, green: Array) -> Array:
    """⟨c†_P c_P⟩ for every mode, from this rank's rows of ⟨c c†⟩."""
    share = np.zeros(green.shape[1], dtype=complex)
    share[algebra.rows] = 1 - green[diagonal_index(algebra.rows)]
    return algebra.total(share)


def site_densities(algebra: Algebra, vertex: Vertex, green: Array) -> Array:
    """⟨c† φ_x c⟩ on every site, from this rank's rows of ⟨c c†⟩."""
    return algebra.total(vertex.traces(add_diagonal(-green, algebra.rows, 1.0)))


class Sample:
    """Each quantity is computed when an estimator first asks for it, and is the same on all ranks.

    Pairs are (up, down), for particles of both species.
    """

    def __init__(
        self,
        algebra: Algebra,
        greens: tuple[Array, Array],
        vertex: Callable[[], Vertex],
        correlators: Callable[[], dict[str, Array]],
    ) -> None:
        self._algebra, self._greens = algebra, greens
        self._vertex, self._correlators = vertex, correlators

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        """The whole matrices ⟨c_P c†_Q⟩ at equal times. Shape (modes, modes)."""
        up, down = map(self._algebra.whole, self._greens)
        return up, down

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        """⟨c†_P c_P⟩. Shape (modes,)."""
        up, down = (occupations(self._algebra, green) for green in self._greens)
        return up, down

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        """⟨c† φ_x c⟩. The shape of the field's lattice."""
        up, down = (site_densities(self._algebra, self._vertex(), g) for g in self._greens)
        return up, down

    @cached_property
    def number_variance(self) -> Any:
        """Σ_species tr G(1 − G): the variance on this field of N↑ + N↓, and also of N↑ − N↓."""
        algebra, (up, down) = self._algebra, self.occupations
        squares = sum((green * algebra.transpose(green)).sum() for green in self._greens)
        return 2 * len(up) - up.sum() - down.sum() - algebra.total(squares)

    @cached_property
    def correlators(self) -> dict[str, Array]:
        """The terms that `Correlators` lists, each with the time 0 … slices as its first axis."""
        return self._correlators()
