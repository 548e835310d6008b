"""`shell`: the paper's polar lattice around the whole Fermi surface (its Sec. IV and App. A.1)."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.job.schema import Choice, Count, Key, VertexName, Window
from hpcfermi.model.geometries.base import round_surface
from hpcfermi.model.geometries.polar import PolarGeometry
from hpcfermi.model.modes import SOLID_ANGLE, Modes, grid

if TYPE_CHECKING:
    from hpcfermi.model.job import Job


class Shell(PolarGeometry):
    """N_v directions with 2N_p + 1 modes each. Mode (v, j) has the index v·(2N_p + 1) + j + N_p."""

    name = "shell"
    keys: ClassVar[Mapping[str, Key]] = {
        **PolarGeometry.keys,
        "fermions.n_directions": Key(Count | None, None),
        "field.window": Key(Window, "disc"),
        "field.umklapp": Key(bool, True),
        "field.sites": Key(Count | None, None),
        "ensemble.vertex": Key(Annotated[VertexName, Choice], "full"),
    }
    size_keys = "fermions.n_directions or fermions.n_radial"
    cutoff_companions = ("fermions.n_directions", "field.sites")
    volume_companions = ("fermions.n_radial", *cutoff_companions)

    def resolve(self) -> dict[str, Any]:
        job, dim, steps = self.job, self.job.fermions.dim, self.p_fermi / self.spacing
        if self.cutoff >= self.p_fermi or math.isclose(self.cutoff, self.p_fermi):
            raise InputError(
                f"fermions.n_radial: the cutoff n_radial × spacing = {self.cutoff:g} must be "
                f"below p_fermi = {self.p_fermi:g}; lower n_radial or spacing"
            )
        inner_surface = SOLID_ANGLE[dim] * (steps - self.n_radial) ** (dim - 1)
        count = job["fermions.n_directions"] or max(2, 2 * round(inner_surface / 2))
        if dim == 1 and count != 2:
            raise InputError(
                "fermions.n_directions: one dimension has 2 directions; remove the key"
            )
        if dim == 3 and count % 2:
            raise InputError(f"fermions.n_directions: must be even in 3D; use {count + 1}")
        sites = job["field.sites"] or 2 * round(steps + self.n_radial) + 1
        if sites % 2 == 0:
            raise InputError(f"field.sites: must be odd; use {sites + 1}")
        return {"fermions.n_directions": count, "field.sites": sites}

    def cautions(self) -> list[str]:
        idle = self.window == "exact" and not self.umklapp
        return super().cautions() + ['field.umklapp has no effect with window "exact"'] * idle

    @property
    def mode_count(self) -> int:
        return (2 * self.n_radial + 1) * self.job["fermions.n_directions"]

    @property
    def lattice(self) -> tuple[int, ...]:
        return (self.job["field.sites"],) * self.job.fermions.dim

    @property
    def largest_energy(self) -> float:
        return self._energy_bound()

    def build_modes(self) -> Modes:
        job, dim = self.job, self.job.fermions.dim
        count = job["fermions.n_directions"]
        sectors, steps = (grid((count, 2 * self.n_radial + 1)) - [0, self.n_radial]).T
        units, residual = directions(dim, count)[sectors], steps * self.spacing
        # The effective theory ignores the growth of phase space away from the Fermi surface.
        radius = self.p_fermi + self.curved * residual
        return Modes(
            momenta=((self.p_fermi + residual) / self.spacing)[:, None] * units,
            energies=self._radial_energies(residual),
            velocities=(radius / job.fermions.mass)[:, None] * units,
            weights=SOLID_ANGLE[dim] / count * (radius / self.spacing) ** (dim - 1),
            antipodes=self._halves_swapped() if self.has_antipodes else None,
            mirror=np.arange(self.mode_count) - 2 * steps if self.has_mirror else None,
            sectors=sectors,
        )

    @property
    def window(self) -> str:
        return self.job.field.window

    @property
    def umklapp(self) -> bool:
        return self.job.field.umklapp

    @property
    def separate_sectors(self) -> bool:
        return self.job.ensemble.vertex == "no-scattering"

    def vertex_momenta(self) -> list[Array]:
        job, momenta = self.job, self.modes.momenta
        units = directions(job.fermions.dim, job["fermions.n_directions"])[self.modes.sectors]
        on_surface = self.p_fermi / self.spacing * units
        if job.ensemble.vertex == "symmetrized":
            return [momenta, 2 * on_surface - momenta]
        return [on_surface if job.ensemble.vertex == "patch" else momenta]

    @property
    def site_rank(self) -> int | None:
        return 1 if self.window == "exact" and self.job.ensemble.vertex == "full" else None

    @property
    def has_antipodes(self) -> bool:
        return self.job["fermions.n_directions"] % 2 == 0

    @property
    def has_mirror(self) -> bool:
        return not self.curved and self.job.ensemble.vertex in ("symmetrized", "patch")

    @property
    def has_linear_sectors(self) -> bool:
        return self.separate_sectors and self.has_antipodes and not self.curved

    @property
    def density_of_states(self) -> float:
        dim = self.job.fermions.dim
        return self._density_of_states(
            SOLID_ANGLE[dim] * (self.p_fermi / self.spacing) ** (dim - 1)
        )

    def cutoff_scan_cautions(self, jobs: Sequence["Job"]) -> list[str]:
        found = []
        if len({job["fermions.n_directions"] for job in jobs}) > 1:
            found.append(
                "the number of directions changes with Λ, and the density of states with it: "
                "fix fermions.n_directions"
            )
        if self.window == "disc" and self.job.fermions.dim > 1:
            found.append('the window "disc" biases comparisons across Λ: use "exact" or "nearest"')
        return found

    def fermi_surface(self) -> list[Array]:
        return round_surface(self.job.fermions.dim, self.p_fermi)


def directions(dim: int, count: int) -> Array:
    """Unit vectors spread over the Fermi surface; for an even count the second half is −first."""
    index = np.arange(count if count % 2 else count // 2)
    if dim == 1:
        units = np.ones((1, 1))
    elif dim == 2:
        angle = 2 * np.pi * index / count
        units = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    else:
        height = (index + 0.5) / len(index)
        angle = index * np.pi * (3 - math.sqrt(5))
        radius = np.sqrt(1 - height**2)
        units = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
    return units if count % 2 else np.concatenate([units, -units])
