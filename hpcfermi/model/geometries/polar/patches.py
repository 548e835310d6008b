"""`patches`: two flat, opposite pieces of the Fermi surface (the paper's App. A.2)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.job.schema import Count, Key, Positive
from hpcfermi.model.geometries.facets import Scans
from hpcfermi.model.geometries.polar.base import PolarGeometry
from hpcfermi.model.geometries.polar.basis import Wedges
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import grid
from hpcfermi.theory.one_body import Band, OneBody


class _PatchBand(Band):
    """Its two halves do not join, so their velocities are given."""

    given: Array

    def velocities(self, shift: Array | float = 0.0) -> Array:
        return self.given


class Patches(PolarGeometry):
    """Each patch is a wedge: a box of modes whose first axis is normal to the Fermi surface."""

    name = "patches"
    keys: ClassVar[Mapping[str, Key]] = {
        **PolarGeometry.keys,
        "fermions.n_transverse": Key(Count),
        "fermions.transverse_spacing": Key(Positive | None, None),
    }
    size_keys = "fermions.n_transverse or fermions.n_radial"

    def resolve(self) -> dict[str, Any]:
        if self.dim == 1:
            raise InputError('fermions.dim: "patches" needs 2 or 3; in one dimension use "polar"')
        return {}

    @property
    def mode_count(self) -> int:
        return 2 * (2 * self.n_radial + 1) * math.prod(self.cells[1:])

    @property
    def cells(self) -> tuple[int, ...]:
        across = [self.job["fermions.n_transverse"]] * (self.dim - 1)
        return (4 * self.n_radial + 1, *across)

    @property
    def _spacings(self) -> Array:
        across = self.job["fermions.transverse_spacing"] or self.spacing
        return np.array([self.spacing, *[across] * (self.dim - 1)])

    @property
    def _wedges(self) -> Array:
        return np.repeat([0, 1], self.mode_count // 2)

    @cached_property
    def steps(self) -> Array:
        """K is measured from the centre of its patch."""
        shape = (2 * self.n_radial + 1, *self.cells[1:])
        return (1 - 2 * self._wedges)[:, None] * np.tile(grid(shape) - np.array(shape) // 2, (2, 1))

    @cached_property
    def plane_waves(self) -> Basis:
        return Wedges(self.box, self.steps, self._wedges, separate=True)

    def kinetic(self, spin: int) -> OneBody:
        residual = self._spacings * self.steps
        energies = self._residual_energies((1 - 2 * self._wedges)[:, None] * residual)
        band = _PatchBand(self.basis, self.momenta(), self.energies, energies)
        band.given = (self._centres + self.curved * residual) / self.mass
        return band

    def _residual_energies(self, residual: Array) -> Array:
        """ε in the first patch, at these momenta from its centre."""
        across = self.curved * (residual[:, 1:] ** 2).sum(axis=1) / (2 * self.mass)
        return self._radial_energies(residual[:, 0]) + across

    @property
    def _centres(self) -> Array:
        return np.outer(np.repeat([1, -1], self.mode_count // 2), self._normal)

    @property
    def _normal(self) -> Array:
        return self.p_fermi * np.eye(self.dim)[0]

    def momenta(self) -> Array:
        return self._centres + self._spacings * self.steps

    def energies(self, momenta: Array) -> Array:
        return self._residual_energies(np.abs(momenta) - self._normal)

    @property
    def _surface_cells(self) -> float:
        return 2.0 * math.prod(self.cells[1:])

    @cached_property
    def scans(self) -> Scans:
        return self._scans(("fermions.n_transverse", "fermions.transverse_spacing"))
