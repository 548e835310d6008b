"""The least and the greatest smeared spectrum among all positive ones that fit a correlator.

Both are convex problems, with no prior (Lawrence, arXiv:2408.11766). Here the unknowns are the
integrals x_j of the weight m against B-splines, which are positive and add up to 1. Any smooth
function f = Σ f_j B_j then has ∫f·m = Σ f_j x_j, wherever m has its peaks. So every positive
spectrum has its x ≥ 0, and a coarse grid can only widen the band. Peaks on a grid would narrow it.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.interpolate
import scipy.optimize

from hpcfermi.dynamics.region import Region
from hpcfermi.support.arrays import Array

CONFIDENCE = 0.95
_DEGREE = 5
# The grid's step over the distance to the kernel's poles at ±iπT, and over the Gaussian's width.
_KERNEL_STEP, _GAUSSIAN_STEP = 0.07, 1 / 6
# Beyond so many inverse time steps, all frequencies give the same correlator to double precision.
_REACH = 40.0
# Weight that lies so many beyond the rest is gone after one step, and a fit may put it anywhere.
_VISIBLE = 3.0
# A bound is sought to this share of the spectrum's peak, in at most so many fits.
_TOLERANCE, _MOST_FITS = 1e-3, 20


class Fits:
    """The positive weights that fit, on a grid that is fine enough for this smearing."""

    def __init__(self, region: Region, omega: Array | None = None, width: float = math.inf) -> None:
        self._region, self._own, self.width = region, region.correlator, width
        self.omega = np.zeros(1) if omega is None else omega
        self._nodes = self._grid()
        self._matrix = self._coefficients(region.columns(self._nodes)).T
        self._closest, distance = _solve(self._matrix, region.centre)
        self.chi_squared = distance**2
        # Where the closest fit nearly reaches the limit, few others would, and the band would
        # shrink to a line just when the data are at their worst.
        limit = region.limit(CONFIDENCE)
        self.limit = max(limit, self.chi_squared + limit / 2)

    @cached_property
    def _typical(self) -> Array:
        """The mean of the closest fits to data that are moved by their errors in each direction.

        One fit alone consists of a few spikes, whose places follow the noise.
        """
        centre = self._region.centre
        moves = math.sqrt(len(centre)) * np.eye(len(centre))
        return np.mean([_solve(self._matrix, centre + own)[0] for own in (*moves, *-moves)], axis=0)

    def extent(self, tail: float) -> tuple[float, float]:
        """The frequencies beyond which a typical fit has this share of its spectrum, each side."""
        own, nodes, weights = self._own, self._nodes, self._typical
        if own.kind.is_mirrored:
            nodes, weights = np.append(-nodes[::-1], nodes), np.append(weights[::-1], weights)
        weights, order = weights * own.kind.share(nodes, own.beta), np.argsort(np.abs(nodes))
        median = abs(nodes[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
        sums = np.cumsum(weights * (np.abs(nodes) <= median + _VISIBLE / own.times[1]))
        first, last = nodes[np.searchsorted(sums, sums[-1] * np.array([tail, 1 - tail]))]
        return first + own.origin, last + own.origin

    @cached_property
    def best(self) -> Array:
        """The smeared spectrum of a typical fit."""
        return np.maximum(self._typical @ self._smearing, 0)

    def bounds(self) -> Iterator[tuple[int, float, float]]:
        """The index of each `omega` with the band there, from the highest of `best` downward."""
        for index in np.argsort(-self.best):
            own = self._smearing[:, index]
            yield index, self._least(own, 0.0), max(-self._least(-own, -math.inf), 0.0)

    def _least(self, function: Array, known: float) -> float:
        """A lower bound on function·x over all x ≥ 0 with χ² ≤ limit, which is nearly attained.

        One more row in the least squares pulls function·x down, with some force μ. If that fit x
        has the residual r, its optimality gives every x′ ≥ 0 with a residual r′

            function·x′ ≥ function·x − |r|·(|r′| − |r|)/μ.

        So any force gives a valid bound, and the one with |r|² = limit gives the exact one. A
        bound that is `known` beforehand may end the search early.
        """
        if not (scale := np.abs(function).max() * self._own.weight):
            return 0.0
        row, centre = function / scale, self._region.centre
        matrix, start = np.vstack([self._matrix, row]), row @ self._closest
        tolerance = _TOLERANCE * self.best.max() / scale
        bound, pull, weak, strong = known / scale, 4 * self.limit, 0.0, math.inf
        for _ in range(_MOST_FITS):
            x = _solve(matrix, np.append(centre, start - pull))[0]
            value, size = row @ x, float(np.linalg.norm(self._matrix @ x - centre))
            force = value - (start - pull)
            bound = max(bound, value - size * (math.sqrt(self.limit) - size) / force)
            # Between the closest fit and this one lies a weight that is within the limit.
            rise = (size**2 - self.chi_squared) / (self.limit - self.chi_squared)
            if start + (value - start) / max(rise, 1) - bound < tolerance:
                break
            weak, strong = (pull, strong) if rise < 1 else (weak, pull)
            pull *= max(rise, 1e-3) ** -0.7
            pull = pull if weak < pull < strong else math.sqrt(weak * strong)
        return bound * scale

    @cached_property
    def _smearing(self) -> Array:
        """Shape (unknowns, omega)."""
        own = self._own
        values = own.kind.smeared(self.omega - own.origin, self.width, self._nodes, own.beta)
        return self._coefficients(values)

    def _coefficients(self, values: Array) -> Array:
        return scipy.interpolate.make_interp_spline(self._nodes, values, _DEGREE).c

    def _grid(self) -> Array:
        """Frequencies of the kernel, out to where it no longer changes."""
        own, width = self._own, self.width
        shown = np.abs(self.omega) if own.kind.is_mirrored else self.omega - own.origin
        margin = 4 * width if math.isfinite(width) else 0.0
        first, last = shown.min() - margin, shown.max() + margin
        reach = max(_REACH / own.times[1], 2 * max(-first, last))
        nodes = [0.0 if own.kind.is_mirrored else -reach]
        while (now := nodes[-1]) < reach:
            for_kernel = _KERNEL_STEP * math.hypot(now, math.pi / own.beta)
            for_gaussian = _GAUSSIAN_STEP * (width + max(first - now, now - last, 0))
            nodes.append(now + min(for_kernel, for_gaussian))
        return np.array(nodes)


def _solve(matrix: Array, target: Array) -> tuple[Array, float]:
    """The x ≥ 0 that brings matrix·x closest to the target, and the distance that is left."""
    # SciPy 1.15 stops short of the optimum once it has as many positive unknowns as rows.
    padded = np.vstack([matrix, np.zeros((2, matrix.shape[1]))]), np.append(target, [0, 0])
    return scipy.optimize.nnls(*padded, maxiter=50 * matrix.shape[1])
