"""The observables that `all` adds, from the time-displaced Green functions."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.engines.algebra import Algebra, add_diagonal
from hpcfermi.engines.products import DisplacedGreens
from hpcfermi.model.theory import Theory
from hpcfermi.model.vertex import Vertex, fourier_sums
from hpcfermi.observables.equal_time import occupations, site_densities
from hpcfermi.observables.exchange import SiteExchange, TableExchange


class Correlators:
    """Measures the correlators between time 0 and each later time, and integrates them."""

    def __init__(self, theory: Theory, algebra: Algebra, vertex: Vertex) -> None:
        self._theory, self._algebra, self._vertex = theory, algebra, vertex
        kind = SiteExchange if theory.job.low_rank_sites else TableExchange
        self._exchange = kind(theory, algebra.rows)
        empty = np.zeros((algebra.rows.stop - algebra.rows.start, theory.job.modes))
        self._background = algebra.total(vertex.traces(add_diagonal(empty, algebra.rows, 1.0)))

    def __call__(self, greens: Iterator[tuple[DisplacedGreens, DisplacedGreens]]) -> dict[str, Any]:
        """The values on one field, complex in general."""
        job = self._theory.job
        times = list(itertools.starmap(self._at_time, greens))
        series = {name: np.array([values[name] for values in times]) for name in times[0]}
        trapezoid = np.full(len(times), job.time_step / job.volume)
        trapezoid[[0, -1]] /= 2
        currents = series["current"] @ series["current"][0] + series["current_exchange"]
        values = {
            "energy": self._energy(times[0]),
            "green_function": series["green"],
            "current_correlator": currents / (job.fermions.dim * job.volume),
        }
        if "pair" in series:
            values["pair_susceptibility"] = trapezoid @ series["pair"]
        for name in ("density", "spin"):
            sums = fourier_sums(series[name], job.fermions.dim)
            opposite = fourier_sums(series[name][0].conj(), job.fermions.dim).conj()
            correlation = sums * opposite + series["exchange"]
            values[f"{name}_correlation"] = np.tensordot(trapezoid, correlation, axes=1)
            values[f"{name}_profile"] = series[name][:-1].mean(axis=0)
        return values

    def _at_time(self, up: DisplacedGreens, down: DisplacedGreens) -> dict[str, Any]:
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

    def _energy(self, start: dict[str, Any]) -> complex:
        job = self._theory.job
        sign, name = (-1, "spin") if job.field.channel == "spin" else (1, "density")
        squares = (start[name] ** 2).sum() + start["exchange"].mean()
        return (start["kinetic"] + sign * job.on_site_coupling / 2 * squares) / job.modes
