"""`patches`: two flat, opposite pieces of the Fermi surface (the paper's App. A.2)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.job.schema import Count, Key, Positive
from hpcfermi.model.geometries.polar.base import PolarGeometry
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.facets import Scans
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.modes import Modes, grid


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
        if self.job.fermions.dim == 1:
            raise InputError('fermions.dim: "patches" needs 2 or 3; in one dimension use "shell"')
        return {}

    @property
    def mode_count(self) -> int:
        return 2 * (2 * self.n_radial + 1) * math.prod(self.lattice[1:])

    @property
    def lattice(self) -> tuple[int, ...]:
        across = [self.job["fermions.n_transverse"]] * (self.job.fermions.dim - 1)
        return (4 * self.n_radial + 1, *across)

    @property
    def _spacings(self) -> Array:
        across = self.job["fermions.transverse_spacing"] or self.spacing
        return np.array([self.spacing, *[across] * (self.dim - 1)])

    @cached_property
    def modes(self) -> Modes:
        """K is measured from the centre of its patch."""
        shape = (2 * self.n_radial + 1, *self.lattice[1:])
        steps = np.tile(grid(shape) - np.array(shape) // 2, (2, 1))
        wedges = np.repeat([0, 1], self.mode_count // 2)
        energies = self._residual_energies(self._spacings * steps)
        return Modes.of((1 - 2 * wedges)[:, None] * steps, energies, wedges=wedges)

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
        return self._centres + self._spacings * self.modes.momenta

    def energies(self, momenta: Array) -> Array:
        return self._residual_energies(np.abs(momenta) - self._normal)

    @cached_property
    def velocities(self) -> Array:
        return (self._centres + self.curved * self._spacings * self.modes.momenta) / self.mass

    @cached_property
    def interaction(self) -> Interaction:
        return replace(super().interaction, separate_wedges=True)

    @property
    def _surface_cells(self) -> float:
        return 2.0 * math.prod(self.lattice[1:])

    @cached_property
    def scans(self) -> Scans:
        return self._scans(("fermions.n_transverse", "fermions.transverse_spacing"))
