"""The momenta of a correlator's entries: choosing one, and a line through them to draw."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.box import grid, index_on_torus

# A gas is drawn up to so many k_F, or thermal momenta.
_REACH = 2.2
_MOST_ON_A_LINE = 32


class Line(NamedTuple):
    """Some momenta in a row."""

    # The size of each, or on a lattice the distance along the line.
    places: Array
    # For each, the entries that have it.
    members: list[Array]
    # On a lattice, the place and the momentum of each corner.
    corners: list[tuple[float, Array]]


class Momenta:
    """Those of the modes, or of the wave vectors of this shape, in C order."""

    def __init__(self, run: Reliability, shape: tuple[int, ...], of_modes: bool) -> None:
        self._job, self.shape, self.of_modes = run.ensemble.job, shape, of_modes
        theory, box = self._job.theory, self._job.theory.box
        cells = np.array(box.cells)
        if of_modes:
            self.vectors = self._job.geometry.momenta()
        else:
            self.vectors = ((grid(shape) + cells // 2) % cells - cells // 2) @ box.reciprocal
        self._on_lattice = theory.basis.fills_zone and not theory.gas.continuum
        scale = self._job.geometry.scales(run.density).get("k_fermi")
        self.k_fermi = float(scale.value) if scale and theory.gas.continuum else None

    def at_index(self, index: tuple[int, ...]) -> int:
        """The entry with this number, or with this place along each axis."""
        shape = self.shape if len(index) > 1 else (len(self.vectors),)
        if len(index) == len(shape) and all(-n <= i < n for i, n in zip(index, shape, strict=True)):
            return int(np.ravel_multi_index(index, shape, mode="wrap"))
        by_axes = f", or one for each axis of the shape {self.shape}" * (len(self.shape) > 1)
        raise InputError(
            f"--index {','.join(map(str, index))}: give a number from 0 to "
            f"{len(self.vectors) - 1}{by_axes}; or choose by --momentum"
        )

    def nearest(self, momentum: Array) -> int:
        """The entry nearest to a vector, or to a size."""
        box = self._job.theory.box
        if len(momentum) not in (1, box.dim) or not np.isfinite(momentum).all():
            raise InputError(f"--momentum: give its size, or its {box.dim} component(s)")
        if len(momentum) < box.dim:
            return int(np.abs(np.linalg.norm(self.vectors, axis=1) - abs(momentum[0])).argmin())
        apart = self.vectors - momentum
        if box.per_cell == 1 and (self._on_lattice or not self.of_modes):
            zone = box.reciprocal * np.array(box.cells)[:, None]
            apart -= np.rint(apart @ np.linalg.inv(zone)) @ zone
        return int(np.linalg.norm(apart, axis=1).argmin())

    def line(self) -> Line:
        """On a lattice a path through the zone; otherwise all directions count by their size."""
        found = self._path() if self._on_lattice else self._sizes()
        step = math.ceil(len(found.places) / _MOST_ON_A_LINE)
        return Line(found.places[::step], found.members[::step], found.corners)

    def _sizes(self) -> Line:
        sizes, gas = np.linalg.norm(self.vectors, axis=1), self._job.theory.gas.continuum
        labels, reach = (sizes / (sizes.max() or 1)).round(9), math.inf
        if gas:
            thermal = math.sqrt(2 * gas.mass * self._job.time.temperature)
            reach = max(_REACH * max(self.k_fermi or 0, thermal), sizes.min())
        members = [np.flatnonzero(labels == own) for own in np.unique(labels[sizes <= reach])]
        return Line(np.array([sizes[own[0]] for own in members]), members, [])

    def _path(self) -> Line:
        """From the centre along the first axis, then the next, and back; on a square, Γ–X–M–Γ."""
        box = self._job.theory.box
        cells, each = (box.cells, box.per_cell) if self.of_modes else (self.shape, 1)
        axes = np.flatnonzero(np.array(cells) > 1)
        corners = [np.array(cells) // 2 * (np.arange(box.dim) <= a) for a in (-1, *axes)]
        corners += corners[:1] * (len(axes) > 1)
        steps, turns = [corners[0]], [0]
        for start, end in itertools.pairwise(corners):
            count = math.gcd(*(end - start))
            steps += [start + (end - start) * n // count for n in range(1, count + 1)]
            turns.append(len(steps) - 1)
        momenta = self.vectors[0] + np.array(steps) @ box.reciprocal
        places = np.append(0, np.cumsum(np.linalg.norm(np.diff(momenta, axis=0), axis=1)))
        members = [each * own + np.arange(each) for own in index_on_torus(np.array(steps), cells)]
        return Line(places, members, [(float(places[n]), momenta[n]) for n in turns])
