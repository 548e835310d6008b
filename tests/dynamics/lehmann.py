"""The exact spectra of a Hubbard ring at a finite time step, as sums over pairs of its states.

Nothing here uses the package: each spectrum is written down from its definition.
"""

import functools
from typing import NamedTuple

import numpy as np

from tests.exact import annihilators
from tests.transfer import hubbard


class Peaks(NamedTuple):
    """A spectrum Σ weights·δ(ω − places), and its correlator at each time."""

    places: np.ndarray
    weights: np.ndarray
    correlator: np.ndarray

    def smeared(self, omega, width):
        bells = np.exp(-((omega[:, None] - self.places) ** 2) / (2 * width**2))
        return bells @ self.weights / (width * np.sqrt(2 * np.pi))

    def lies_in(self, omega, width, low, high):
        """Whether the band holds it at every frequency, but for rounding."""
        exact = self.smeared(omega, width)
        return bool(np.maximum(low - exact, exact - high).max() <= 1e-7 * exact.max())


@functools.cache
def _solved(ring):
    """The energies, the states, and each state's N↑ and N↓."""
    model, step = hubbard(ring.sites, ring.coupling, ring.mu), ring.beta / ring.slices
    half = model.free_step(step / 2)
    transfer = (half * np.exp(-step * (model.interaction - ring.zeeman * model.moment))) @ half
    counts = np.array([model.number + model.moment, model.number - model.moment]).T / 2
    energies, states = np.zeros(len(half)), np.zeros_like(half)
    for sector in np.unique(counts, axis=0):
        own = np.flatnonzero((counts == sector).all(axis=1))
        levels, states[np.ix_(own, own)] = np.linalg.eigh(transfer[np.ix_(own, own)])
        energies[own] = -np.log(levels) / step
    return energies - energies.min(), states, counts


class Ring(NamedTuple):
    """Hopping 1, U(n↑ − ½)(n↓ − ½), and −h(N↑ − N↓)."""

    sites: int
    coupling: float
    mu: float
    beta: float
    slices: int
    zeeman: float = 0.0
    particles: tuple[int, int] | None = None

    def job(self, **run):
        fermions = {"geometry": "hubbard", "lattice": "chain", "cells": self.sites, "mu": self.mu}
        return {
            "fermions": fermions | ({"zeeman": self.zeeman} if self.zeeman else {}),
            "time": {"temperature": 1 / self.beta, "slices": self.slices},
            "field": {"coupling": self.coupling},
            "run": {"seed": 1, "chains": 1, "thermalize": 30, "measure": "all", "audit": False}
            | run,
        } | ({"ensemble": {"particles": list(self.particles)}} if self.particles else {})

    def _boltzmann(self, added=(0, 0)):
        energies, _, counts = _solved(self)
        kept = (counts == np.add(self.particles, added)).all(axis=1) if self.particles else 1
        return np.exp(-self.beta * energies) * kept

    def _on_spin(self, operator, spin):
        """The sign between the spins drops out of all squares."""
        unit = np.eye(len(operator))
        return np.kron(unit, operator) if spin else np.kron(operator, unit)

    def _excited(self, operator, added=(0, 0), connected=False):
        """The energies that an operator adds to the thermal state, and their chances."""
        energies, states, _ = _solved(self)
        chances = (own := self._boltzmann(added)) / own.sum()
        matrix = states.T @ operator @ states
        matrix = matrix - connected * (chances @ matrix.diagonal()) * np.eye(len(matrix))
        weights = np.abs(matrix) ** 2 * chances
        after, before = np.nonzero((np.abs(matrix) > 1e-9) & (chances > 0))
        return energies[after] - energies[before], weights[after, before]

    def _decay(self, places, weights):
        return np.exp(-np.outer(np.linspace(0, self.beta, self.slices + 1), places)) @ weights

    def _creator(self, k, spin):
        phases = np.exp(2j * np.pi * k * np.arange(self.sites) / self.sites) / self.sites**0.5
        return self._on_spin(np.tensordot(phases, annihilators(self.sites), 1).T, spin)

    def added_free_energy(self, spin=0):
        """F(N + 1) − F(N) of H − μN."""
        ratio = self._boltzmann(np.eye(2)[spin]).sum() / self._boltzmann().sum()
        return -np.log(ratio) / self.beta

    def spectral_function(self, k, spin=0):
        """At fixed numbers, addition to N particles and removal from N + 1."""
        creator = self._creator(k, spin)
        added, first = self._excited(creator)
        removed, second = self._excited(creator.conj().T, np.eye(2)[spin])
        places, weights = np.append(added, -removed), np.append(first, second)
        return Peaks(places - self.added_free_energy(spin), weights, self._decay(added, first))

    def radio_frequency(self, spin=0):
        """The final state has the free band, and does not feel U·n↑n↓."""
        places, weights = [], []
        for k in range(self.sites):
            cost, chances = self._excited(self._creator(k, spin).conj().T, np.eye(2)[spin])
            band = -2 * np.cos(2 * np.pi * k / self.sites) - self.zeeman * (1 - 2 * spin)
            places.append(cost + band - self.mu - self.coupling / 2)
            weights.append(chances)
        places, weights = np.concatenate(places), np.concatenate(weights)
        return Peaks(places, weights / weights.sum(), self._decay(places, weights / weights.sum()))

    def _both(self, operator, sign):
        return self._on_spin(operator, 0) + sign * self._on_spin(operator, 1)

    def structure_factor(self, k, sign=1):
        """Of the density, or with the sign −1 of the spin."""
        phases = np.exp(2j * np.pi * k * np.arange(self.sites) / self.sites)
        wave = sum(own * c.T @ c for own, c in zip(phases, annihilators(self.sites), strict=True))
        places, weights = self._excited(self._both(wave, sign), connected=True)
        return Peaks(places, weights / self.sites, self._decay(places, weights / self.sites))

    def conductivity(self, sign=1):
        """Kubo's σ(ω) = π S(ω)(1 − exp(−βω))/ω."""
        lower = annihilators(self.sites)
        hops = sum(a.T @ b for a, b in zip(lower, np.roll(lower, 1, axis=0), strict=True))
        places, weights = self._excited(self._both(1j * (hops - hops.T), sign))
        safe = np.where(np.abs(places) < 1e-12, 1e-12, places)
        kubo = -np.pi * np.expm1(-self.beta * safe) / safe
        return Peaks(places, kubo * weights / self.sites, self._decay(places, weights / self.sites))

    @functools.cache  # noqa: B019
    def peaks(self, name, k=None):
        """By the name that `hpcfermi dynamics` takes."""
        spin, sign = int(name.endswith("_down")), -1 if name.startswith("spin") else 1
        if name.startswith("green"):
            return self.spectral_function(k, spin)
        if name.startswith("radio"):
            return self.radio_frequency(spin)
        return self.conductivity(sign) if "current" in name else self.structure_factor(k, sign)
