"""`shell`: the paper's polar lattice around the whole Fermi surface (its Sec. IV and App. A.1)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from hpcfermi.job.schema import Choice, Count, Key, Positive, VertexName, Window
from hpcfermi.model.geometries.polar.base import PolarGeometry
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.facets import Scans
from hpcfermi.theory.interaction import Interaction
from hpcfermi.theory.modes import SOLID_ANGLE, Modes, grid


class Shell(PolarGeometry):
    """N_v directions with 2N_p + 1 modes each. Mode (v, j) has the index v·(2N_p + 1) + j + N_p."""

    name = "shell"
    keys: ClassVar[Mapping[str, Key]] = {
        **PolarGeometry.keys,
        "fermions.n_directions": Key(Count | None, None),
        "field.window": Key(Window, "disc"),
        "field.umklapp": Key(bool, True),
        "field.sites": Key(Count | None, None),
        "field.spacing": Key(Positive | None, None),
        "ensemble.vertex": Key(Annotated[VertexName, Choice], "full"),
        "ensemble.measured_vertex": Key(Annotated[Literal["full", "sampled"], Choice], "full"),
    }
    size_keys = "fermions.n_directions or fermions.n_radial"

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
        sites = job["field.sites"] or 2 * round((steps + self.n_radial) * self._stretch) + 1
        if sites % 2 == 0:
            raise InputError(f"field.sites: must be odd; use {sites + 1}")
        return {"fermions.n_directions": count, "field.sites": sites}

    def cautions(self) -> list[str]:
        idle = self.interaction.window == "exact" and not self.interaction.umklapp
        found = super().cautions() + ['field.umklapp has no effect with window "exact"'] * idle
        vertex = self.job.ensemble.vertex
        if vertex != "full" and self.job["ensemble.measured_vertex"] == "sampled":
            found.append(
                f'the results are those of the "{vertex}" vertex, which is another theory: for the '
                "true one remove ensemble.measured_vertex"
            )
        return found

    @property
    def _field_spacing(self) -> float:
        return self.job["field.spacing"] or self.spacing

    @property
    def _stretch(self) -> float:
        """The side of the field's box, over 2π/δp."""
        return self.spacing / self._field_spacing

    @property
    def _spacings(self) -> Array:
        return np.full(self.dim, self._field_spacing)

    @property
    def mode_count(self) -> int:
        return (2 * self.n_radial + 1) * self.job["fermions.n_directions"]

    @property
    def lattice(self) -> tuple[int, ...]:
        return (self.job["field.sites"],) * self.job.fermions.dim

    @cached_property
    def modes(self) -> Modes:
        count = self.job["fermions.n_directions"]
        wedges, steps = (grid((count, 2 * self.n_radial + 1)) - [0, self.n_radial]).T
        units, residual = directions(self.dim, count)[wedges], steps * self.spacing
        momenta = ((self.p_fermi + residual) / self._field_spacing)[:, None] * units
        on_surface = self.p_fermi / self._field_spacing * units
        modified = {"symmetrized": (momenta, 2 * on_surface - momenta), "patch": (on_surface,)}
        # The effective theory ignores the growth of phase space away from the Fermi surface.
        radius = self.p_fermi + self.curved * residual
        cells = SOLID_ANGLE[self.dim] / count * (radius / self.spacing) ** (self.dim - 1)
        return Modes.of(
            momenta,
            self._radial_energies(residual),
            weights=cells * self._stretch**self.dim,
            vertex_momenta=modified.get(self.job.ensemble.vertex, (momenta,)),
            wedges=wedges,
        )

    def momenta(self) -> Array:
        return self._field_spacing * self.modes.momenta

    def energies(self, momenta: Array) -> Array:
        return self._radial_energies(np.linalg.norm(momenta, axis=1) - self.p_fermi)

    @cached_property
    def interaction(self) -> Interaction:
        field, separate = self.job.field, self.job.ensemble.vertex == "no-scattering"
        plain = super().interaction
        return replace(plain, window=field.window, umklapp=field.umklapp, separate_wedges=separate)

    @property
    def _surface_cells(self) -> float:
        cells = SOLID_ANGLE[self.dim] * (self.p_fermi / self.spacing) ** (self.dim - 1)
        return cells * self._stretch**self.dim

    @cached_property
    def scans(self) -> Scans:
        companions = ("fermions.n_directions", "field.sites")
        return self._scans((*companions, "field.spacing"), companions)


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
