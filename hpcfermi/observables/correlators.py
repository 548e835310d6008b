"""The Wick contractions between two times, from which the observables of `all` are built."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.engines.algebra import Algebra, add_diagonal
from hpcfermi.engines.products import DisplacedGreens
from hpcfermi.model.theory import Theory
from hpcfermi.model.vertex import Vertex
from hpcfermi.observables.exchange import build_exchange
from hpcfermi.observables.sample import occupations, site_densities


class Correlators:
    """Gives these terms for one field, at each time t = 0 … slices:

    - `kinetic`, `current`: Σ ε_P n_P and Σ v_P n_P, over both species.
    - `density`, `spin`: ρ_x and m_x on each site.
    - `exchange`, `current_exchange`: the part of ⟨ρ_k(t) ρ_−k(0)⟩ and of ⟨J(t)·J(0)⟩ in which a
      particle propagates from one time to the other. The spin has the same as the density.
    - `green`: ⟨c_P(t) c†_P(0)⟩, the mean of the species.
    - `pair`: ⟨Δ(t) Δ†(0)⟩, if the modes have antipodes.
    """

    def __init__(self, theory: Theory, algebra: Algebra, vertex: Vertex) -> None:
        self._theory, self._algebra, self._vertex = theory, algebra, vertex
        self._exchange = build_exchange(theory, algebra.rows)
        empty = np.zeros((algebra.rows.stop - algebra.rows.start, theory.job.modes))
        self._background = algebra.total(vertex.traces(add_diagonal(empty, algebra.rows, 1.0)))

    def __call__(self, greens: Iterator[tuple[DisplacedGreens, DisplacedGreens]]) -> dict[str, Any]:
        times = list(itertools.starmap(self._at_time, greens))
        return {name: np.array([values[name] for values in times]) for name in times[0]}

    def _at_time(self, up: DisplacedGreens, down: DisplacedGreens) -> dict[str, Any]:
        """The terms at one time."""
        algebra, modes = self._algebra, self._theory.modes
        filled = occupations(algebra, up.equal_time) + occupations(algebra, down.equal_time)
        sites = [site_densities(algebra, self._vertex, g.equal_time) for g in (up, down)]
        first = self._connected(up)
        second = first if down is up else self._connected(down)
        values = {
            "kinetic": modes.energies @ filled,
            "current": filled @ modes.velocities,
            "density": sites[0] + sites[1] - self._background,
            "spin": sites[0] - sites[1],
            "exchange": first["exchange"] + second["exchange"],
            "current_exchange": first["current"] + second["current"],
            "green": (first["forward"].diagonal() + second["forward"].diagonal()) / 2,
        }
        if modes.antipodes is not None:
            partners = second["forward"][np.ix_(modes.antipodes, modes.antipodes)]
            values["pair"] = (first["forward"] * partners).sum()
        return values

    def _connected(self, greens: DisplacedGreens) -> dict[str, Any]:
        """One species' terms in which a particle propagates from one time to the other."""
        forward, backward = map(self._algebra.whole, (greens.forward, greens.backward))
        velocities = self._theory.modes.velocities
        return {
            "forward": forward,
            "exchange": -self._algebra.total(self._exchange(forward, backward)),
            "current": -(velocities * ((forward * backward.T) @ velocities)).sum(),
        }
