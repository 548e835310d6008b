"""One spin's part of a projection: det(ΦᵀUΦ), on a column for each particle.

With R = Φ carried forward to a slice and L = Φ carried backward to it, the determinant is det LᵀR
and ρ = R·(LᵀR)⁻¹·Lᵀ. That is an `Arc` without its C. Only the span of each bundle matters, so it
is made orthonormal after every stretch of slices, and nothing is truncated.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.low_rank.arc import KEPT_BYTES, lefts
from hpcfermi.engines.low_rank.column_loops import Spin, bounded_pairs, flip_sites, site_densities
from hpcfermi.engines.low_rank.sample import Density
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.engines.separable.lanes import LANES
from hpcfermi.engines.separable.step import FEWEST_COLUMNS
from hpcfermi.support.arrays import Array
from hpcfermi.theory.trial_state import Levels


class Columns:
    """One spin on its way through a field.

    `right` and `left` are R and L just after the present slice, and `inverse` is (LᵀR)⁻¹.
    """

    def __init__(self, species: Species, trial: Levels) -> None:
        # Bundles are filled up with columns of 0, to a width that suits the compiled loops.
        width = max(math.ceil(trial.filled / LANES) * LANES, FEWEST_COLUMNS)
        self.species, self._count = species, trial.filled
        self._trial = np.zeros((len(trial.states), width))
        self._trial[:, : trial.filled] = trial.states[:, : trial.filled]
        self._algebra, self._closure = LapackAlgebra(trial.filled), np.zeros((width, width))
        self._gain = float(species.diagonal(np.ones(1))[0, 0])

    def _renewed(self, bundle: Array) -> tuple[Array, float]:
        """About orthonormal, and the log of what that has taken out of the determinant."""
        if not (count := self._count):
            return bundle, 0.0
        squares, undone = (bundle.T @ bundle)[:count, :count], np.zeros_like(self._closure)
        # Cholesky's method is quick, and with this shift it cannot fail. Any triangle is exact.
        triangle = np.linalg.cholesky(squares + 1e-13 * np.diag(squares.diagonal())).T
        undone[:count, :count] = lapack.dtrtri(triangle)[0]
        return bundle @ undone, float(np.log(triangle.diagonal()).sum())

    def inverted(self, right: Array) -> tuple[Array, complex]:
        """(LᵀR)⁻¹ for the present L and this R, and log det(ΦᵀUΦ)."""
        inverse, own, log_det = np.zeros_like(self._closure), slice(self._count), 0j
        if self._count:
            overlaps = (self.left.T @ right)[own, own].copy()
            inverse[own, own], log_det = self._algebra.invert(overlaps)
        return inverse, log_det + self._log_left + self._log_right

    def density(self, right: Array, inverse: Array) -> Density:
        """ρ for the present L."""
        return Density(self.species, right, inverse, self.left, self._closure)

    @property
    def _state(self) -> Spin:
        return self.right, self.left, self.inverse, self._count, self._gain

    def try_slice(self, other: "Columns", values: Array, thresholds: Array) -> complex:
        """With the other spin, or with itself: go through the next slice, and offer each site a
        flip. Return the change in log(det↑ det↓)."""
        for own in dict.fromkeys((self, other)):
            own.right, own.left = own.species.forward(own.right, values[None]), next(own._lefts)
        return flip_sites(self._state, other._state, other is self, values, thresholds)

    def _energy_and_densities(self) -> tuple[float, Array]:
        """That of the bare one-body operator is the slope of a very short free step."""
        time, step = self.species.short_step
        filled, kept = site_densities(self._state, step(self.left))
        lowest = self.species.one_body.bare_levels.min()
        return (self._count - kept) / time + self._count * lowest, filled

    def energy_terms(self, other: "Columns", values: Array) -> tuple[float, float]:
        """Likewise, just after a slice with these values: the energy of the two bare one-body
        operators, and a bounded ⟨n↑n↓⟩."""
        first = self._energy_and_densities()
        second = first if other is self else other._energy_and_densities()
        pairs = bounded_pairs(first[1], second[1], (self._gain, other._gain), values)
        return first[0] + second[0], pairs

    def begin(self, parts: Sequence[Array], to_pass: bool = True) -> complex:
        """Stand before the first of these stretches of a field; return log det(ΦᵀUΦ)."""
        keeps = to_pass and sum(map(len, parts)) * self._trial.nbytes <= KEPT_BYTES
        end, log_scale, self._ahead = self._trial, 0.0, []
        for stretch in parts[::-1]:
            # Each stretch gets its L now if there is room, and else again when it is opened.
            own = lefts(self.species, end, stretch)
            kept = list(own) if keeps else []
            self._ahead.append((iter(kept) if keeps else own, log_scale))
            end, gain = self._renewed(kept[0] if keeps else self.species.backward(end, stretch))
            log_scale += gain
        self.right, self._log_right = self._trial, 0.0
        if not to_pass:
            self._ahead, self.left, self._log_left = [], end, log_scale
        return self.open_stretch()

    def open_stretch(self) -> complex:
        """Stand before the next stretch, or at the end, with all computed anew; return the same."""
        self.right, gain = self._renewed(self.right)
        self._log_right += gain
        if self._ahead:
            self._lefts, self._log_left = self._ahead.pop()
            self.left = next(self._lefts)
        self.inverse, log_det = self.inverted(self.right)
        return log_det


def rival_ratios(species: Species, trial: Levels, parts: Sequence[Array], step: float) -> Array:
    """⟨Φ′|U|Φ⟩, ⟨Φ|U|Φ′⟩ and ⟨Φ′|U|Φ′⟩ over ⟨Φ|U|Φ⟩, for each Φ′ with one particle moved.

    With Q the filled and the spare states, QᵀUQ = W·T for a triangle T. The filled block of T is
    held as its inverse, so that nothing grows.
    """
    if not (count := trial.filled) or not trial.spare:
        return np.zeros((3, 0))
    old, new = slice(count), slice(count, None)
    # Half a free step moves from the first end to the last, which makes the two alike.
    halves = np.exp(-step * (trial.energies - trial.energies[0]) / 2)
    bundle, undone, spare = trial.states / halves, np.eye(count), np.eye(trial.spare)
    entering = np.zeros((count, trial.spare))
    for stretch in parts:
        bundle, triangle = np.linalg.qr(species.forward(bundle, stretch))
        triangle /= np.abs(triangle.diagonal()[old]).min()
        undone = undone @ np.linalg.inv(triangle[old, old])
        entering += undone @ triangle[old, new] @ spare
        # A rival that outgrows Φ by more has shown enough.
        spare = np.clip(triangle[new, new] @ spare, -1e50, 1e50)
    ends = (trial.states * halves).T @ bundle
    inverse = np.linalg.inv(ends[old, old])
    leaving = ends[new, old] @ inverse
    entering += undone @ inverse @ ends[old, new] @ spare
    beside = (ends[new, new] - leaving @ ends[old, new]) @ spare
    both = leaving * entering.T + np.outer(beside.diagonal(), (undone @ inverse).diagonal())
    return np.array([leaving, entering.T, both])[..., -trial.movable :].reshape(3, -1)
