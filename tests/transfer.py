"""Exact averages of a Hubbard lattice at a finite time step, from many-body transfer operators.

The lattice is built here in position space, and shares no code with the program.
"""

import functools

import numpy as np

from tests.exact import annihilators


class Hubbard:
    """A ring with hopping 1, U·(n↑ − ½)(n↓ − ½) on each site, and μ = 0 at half filling.

    As on `cubic`, two sites are joined by two bonds.
    """

    def __init__(self, sites, coupling, mu=0.0):
        self.sites = sites
        lower = annihilators(sites)
        hops = sum(a.T @ b for a, b in zip(lower, np.roll(lower, 1, axis=0), strict=True))
        occupied = np.array([np.diag(c.T @ c) for c in lower])
        one = -(hops + hops.T) - mu * np.diag(occupied.sum(axis=0))
        self._levels, self._states = np.linalg.eigh(one)
        unit, ones = np.eye(len(one)), np.ones(len(one))
        self.kinetic = np.kron(one, unit) + np.kron(unit, one)
        # The other operators are diagonal.
        up, down = np.kron(occupied, ones), np.kron(ones, occupied)
        self.number, self.moment = (up + down).sum(axis=0), (up - down).sum(axis=0)
        self.pairs = (up * down).mean(axis=0)
        self.interaction = coupling * ((up - 0.5) * (down - 0.5)).sum(axis=0)

    def free_step(self, time):
        one = (self._states * np.exp(-time * self._levels)) @ self._states.T
        return np.kron(one, one)

    def density_matrix(self, beta, slices=None, next_to_interaction=False):
        """In the middle of a hopping step, or next to the interaction; without slices, at τ = 0."""
        if slices is None:
            levels, states = np.linalg.eigh(self.kinetic + np.diag(self.interaction))
            matrix = (states * np.exp(-beta * (levels - levels[0]))) @ states.T
            return matrix / np.trace(matrix)
        step = beta / slices
        half, interaction = self.free_step(step / 2), np.exp(-step * self.interaction)
        levels, states = np.linalg.eigh((half * interaction) @ half)
        matrix = (states * (levels / levels[-1]) ** slices) @ states.T
        if next_to_interaction:
            matrix = half @ matrix @ self.free_step(-step / 2)
        return matrix / np.trace(matrix)

    def averages(self, beta, slices=None, next_to_interaction=False):
        matrix = self.density_matrix(beta, slices, next_to_interaction)
        chances = np.diag(matrix)
        number = chances @ self.number
        return {
            "filling": number / self.sites,
            "kinetic_energy": (matrix * self.kinetic).sum() / self.sites,
            "compressibility": beta * chances @ (self.number - number) ** 2 / self.sites,
            "spin_susceptibility": beta * chances @ self.moment**2 / self.sites,
            "double_occupancy": chances @ self.pairs,
        }


hubbard = functools.cache(Hubbard)
