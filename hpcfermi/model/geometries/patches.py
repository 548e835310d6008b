"""`patches`: two flat, opposite pieces of the Fermi surface (the paper's App. A.2)."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.job.schema import Count, Key
from hpcfermi.model.geometries.polar import PolarGeometry
from hpcfermi.model.modes import Modes, grid


class Patches(PolarGeometry):
    """Each patch is a sector: a box of modes whose first axis is normal to the Fermi surface."""

    name = "patches"
    keys: ClassVar[Mapping[str, Key]] = {**PolarGeometry.keys, "fermions.n_transverse": Key(Count)}
    size_keys = "fermions.n_transverse or fermions.n_radial"
    volume_companions = ("fermions.n_radial", "fermions.n_transverse")
    surrounds_origin = False
    separate_sectors = has_antipodes = prefers_site_update = True
    # One plane wave in each patch.
    site_rank = 2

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
    def largest_energy(self) -> float:
        return self._energy_bound(sum((count // 2) ** 2 for count in self.lattice[1:]))

    def build_modes(self) -> Modes:
        mass, shape = self.job.fermions.mass, (2 * self.n_radial + 1, *self.lattice[1:])
        steps = np.tile(grid(shape) - np.array(shape) // 2, (2, 1))
        sectors = np.repeat([0, 1], self.mode_count // 2)
        side = (1 - 2 * sectors)[:, None]
        curvature = self.spacing * steps * self.curved
        normal = self.p_fermi * np.eye(len(shape))[0]
        return Modes(
            momenta=side * steps,
            energies=((normal + curvature / 2) * self.spacing * steps).sum(axis=1) / mass,
            velocities=side * (normal + curvature) / mass,
            weights=np.ones(self.mode_count),
            antipodes=self._halves_swapped(),
            sectors=sectors,
        )

    @property
    def has_linear_sectors(self) -> bool:
        return not self.curved

    @property
    def density_of_states(self) -> float:
        return self._density_of_states(2.0 * math.prod(self.lattice[1:]))

    def physical_momenta(self) -> Array:
        momenta = super().physical_momenta()
        momenta[:, 0] += np.repeat([self.p_fermi, -self.p_fermi], self.mode_count // 2)
        return momenta

    def fermi_surface(self) -> list[Array]:
        reach = (self.lattice[1] + 1) / 2 * self.spacing
        return [np.array([[p, -reach], [p, reach]]) for p in (-self.p_fermi, self.p_fermi)]
