"""What a projection has left of excited states, going by the run's own measurements.

States of the trial state's symmetry show as a change of the observables toward the ends. Others
show in its rivals: the same state with one particle or one pair moved to another level.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.optimize

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.model.ground_state import least_excitation
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import Estimate, estimate
from hpcfermi.support.arrays import Array
from hpcfermi.theory.projection import RIVALS, ZONES, remainders
from hpcfermi.theory.trial_state import rival_orbitals, trial_levels

# A change of so many errors is real.
_CLEAR = 3.0
# The largest Δ·projection that is believed. Beyond it a slower state could hide below a faster.
_FASTEST = 16.0
# The most by which a run's own decay may exceed that of its free levels.
_QUICKER = 2.5
# Below the first Δ·projection the zones cannot tell one decay from another. Below the second they
# hardly differ at all, so that their noise must count as a change.
_TELLING, _BLIND = 5.0, 2.5
# The blocks of sweeps that give a rival its error, and by how many of those it must lead.
_BLOCKS, _LEAD = 32, 4.5
# A state with this share of the weight spoils all that is not the energy.
_MIXED = 0.1


class Leftover(NamedTuple):
    """What is left in one observable."""

    size: float
    # The Δ·projection of the state that it is put down to.
    decay: float
    # Whether the run shows it, rather than being unable to rule it out.
    is_seen: bool


class Rivals(NamedTuple):
    """What they say of the run."""

    # How far its energy lies above that of the best mixture of the trial state with each of them.
    excess: float = 0.0
    # The `ensemble.orbitals` of one that clearly outweighs the trial state, if any does.
    better: list[list[int]] | None = None
    # If a near state is clearly still mixed in, the projection that would remove it.
    needed: float | None = None
    tried: int = 0


def _crossing(excess: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function is 0, or else the nearer end."""
    if low >= high or excess(high) <= 0:
        return high
    return low if excess(low) >= 0 else float(scipy.optimize.brentq(excess, low, high, rtol=1e-3))


class Projection:
    """Those of a run at T = 0 that has measurements."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self.length = ensemble, 1 / ensemble.job.time.resolution
        self._slices = ensemble.job.time.slices

    def _change(self, name: str, zone: str) -> Estimate:
        ensemble = self._ensemble
        return estimate(ensemble.with_errors(ensemble.average(name, zone) - ensemble.numbers[name]))

    @cached_property
    def _expected(self) -> float:
        """The Δ·projection of the free levels; more if the kinetic energy settles sooner."""
        job, name = self._ensemble.job, "kinetic_energy"
        guess = float(np.clip(least_excitation(job) * self.length, 1e-3, _FASTEST))
        if name not in self._ensemble.numbers:
            return guess
        spins = zip(trial_levels(job.theory), job.theory.one_body, strict=True)
        start = sum((own.energies[: own.filled] - h.zeeman).sum() for own, h in spins)
        whole = abs(self._ensemble.numbers[name].value - start / job.theory.modes)
        inner = self._change(name, ZONES[1])

        def excess(decay: float) -> float:
            _, near, left = remainders(self._slices, decay)
            expected = whole * (near - left) / (1 + math.exp(-decay) - left)
            return abs(inner.value) + (inner.error or 0.0) - expected

        return _crossing(excess, guess, min(_QUICKER * guess, _FASTEST))

    def _decay(self, outer: float, inner: float) -> float:
        """That which gives these changes from the middle, if it is slower than expected."""

        def excess(decay: float) -> float:
            shares = remainders(self._slices, decay)
            return (shares[0] - shares[2]) / (shares[1] - shares[2]) - outer / inner

        return _crossing(excess, 0.7 * min(self._expected, _TELLING), self._expected)

    def _leftover(self, name: str) -> Leftover:
        ensemble, middle = self._ensemble, self._ensemble.numbers[name]
        outer, inner = (self._change(name, zone) for zone in ZONES[:2])
        rounding = 1e-9 * (abs(middle.value) + ensemble.observables[name].unit)
        if inner.error is None or not math.hypot(inner.value, inner.error) > rounding:
            return Leftover(0.0, self._expected, False)
        # A run has many numbers, so a change that the outer zone does not confirm must be clearer.
        is_confirmed = outer.value * np.sign(inner.value) > _CLEAR * (outer.error or 0.0)
        is_seen = bool(abs(inner.value) > (_CLEAR if is_confirmed else _LEAD) * inner.error)
        decay = self._expected
        if is_seen:
            # The outer change is taken at its most, since noise must not make a state slow.
            most = outer.value + math.copysign(outer.error or 0.0, inner.value)
            decay = self._decay(most, inner.value)
        square = inner.value**2 + inner.error**2 * (1 if decay < _BLIND else -1)
        _, near, left = remainders(self._slices, decay)
        size = math.sqrt(max(square, 0)) * left / (near - left)
        return Leftover(size, decay, is_seen or self._expected < _BLIND)

    @cached_property
    def leftovers(self) -> dict[str, Leftover]:
        """For each number that the run has measured."""
        ensemble = self._ensemble
        found = {n: self._leftover(n) for n in ensemble.numbers if n in ensemble.observables}
        if not (kinetic := found.get("kinetic_energy")):
            return found
        # The energy is the same all along. It keeps the square of its parts' middle share.
        amplitude = kinetic.size / remainders(self._slices, kinetic.decay)[2]
        energy = ensemble.job.theory.modes * amplitude * math.exp(-kinetic.decay)
        change = FreeGas(0.0, 0.0, (energy + self.rivals.excess) / ensemble.job.theory.volume, 0.0)
        density = FreeGas(ensemble.numbers["density"].value, 0.0, 0.0, 0.0)
        for name, own in found.items():
            observable = ensemble.observables[name]
            if {"kinetic_energy", "double_occupancy"} <= {*observable.series}:
                size = observable.systematic_error(ensemble.numbers[name].value, density, change)
                # Near the ends only a large time step changes it.
                kept = own.size if own.is_seen and own.decay >= _TELLING else 0.0
                is_seen = bool(kept) or kinetic.is_seen or self.rivals.excess > energy
                found[name] = Leftover(math.hypot(kept, size or 0.0), kinetic.decay, is_seen)
        return found

    def _rival_blocks(self) -> tuple[Array, Array]:
        """By block of sweeps, the sums of the rivals' series times R, and of R alone."""
        ensemble, bins = self._ensemble, self._ensemble.bins
        sums = bins.array_sums(RIVALS, ensemble.shapes[RIVALS], ensemble.sizes)
        signs = bins.sums(
            np.concatenate(ensemble.sizes) * np.cos(np.hstack(ensemble.series["arg_r"]))
        )
        starts = np.unique(np.arange(_BLOCKS) * len(sums) // _BLOCKS)
        return np.add.reduceat(sums, starts), np.add.reduceat(signs, starts)

    @cached_property
    def rivals(self) -> Rivals:
        """Each makes a 2×2 matrix of weights with the trial state, whose eigenvalues are states."""
        if RIVALS not in self._ensemble.shapes:
            return Rivals()
        sums, signs = self._rival_blocks()
        if len(sums) < 8 or not (count := sums.shape[-1]):
            return Rivals()
        (between, gains), errors = sums.sum(axis=0), sums.std(axis=0, ddof=1) * len(sums) ** 0.5
        # The weight is a guide to the energy only where the average sign is known.
        sign = max(abs(signs.sum()), signs.std() * len(signs) ** 0.5, 1e-300)
        is_mixed = np.abs(between) > _CLEAR * errors[0] + 1e-9 * sign
        mixed, own = is_mixed * (between / sign) ** 2, 1 + gains / sign
        # With own = mixed there is one state. Without mixing, a second one must clearly lead.
        doubt = np.hypot(errors[1], 2 * np.sqrt(mixed) * errors[0]) / sign
        own = np.where(own - np.where(is_mixed, mixed, 1) > _CLEAR * doubt + 1e-9, own, mixed)
        larger = (1 + own) / 2 + np.sqrt((1 - own) ** 2 / 4 + mixed)
        smaller = np.maximum(own - mixed, 1e-200) / larger
        # The share of the trial state's weight in the higher state, and how much higher that is.
        shares = smaller * (larger - 1) / np.maximum(larger - smaller, 1e-12)
        gaps = np.log(larger / smaller) / self.length
        leads = np.where((gains > _LEAD * errors[1]) & (shares > 0.5), gains, 0)
        orbitals = (
            rival_orbitals(self._ensemble.job.theory)[leads.argmax()] if leads.any() else None
        )
        # Rivals that lead are mostly copies of one state.
        excess, is_lower = shares * gaps, shares > 0.5
        total = excess[~is_lower].sum() + excess[is_lower].max(initial=0.0)
        near = gaps[is_mixed & (shares > _MIXED)]
        return Rivals(float(total), orbitals, _TELLING / near.min() if len(near) else None, count)
