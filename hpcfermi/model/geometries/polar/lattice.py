"""`polar`: the paper's polar lattice around the whole Fermi surface (its Sec. IV and App. A.1)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from hpcfermi.closed_forms.free_gas import SOLID_ANGLE
from hpcfermi.job.schema import Choice, Count, Key, Positive, VertexName, Window
from hpcfermi.job.settings import Settings
from hpcfermi.model.geometries.facets import Scans
from hpcfermi.model.geometries.polar.base import PolarGeometry
from hpcfermi.model.geometries.polar.basis import Wedges
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, caution, warning
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import grid
from hpcfermi.theory.one_body import Band, OneBody
from hpcfermi.theory.theory import Theory


class Polar(PolarGeometry):
    """N_v directions with 2N_p + 1 modes each. Mode (v, j) has the index v·(2N_p + 1) + j + N_p."""

    name = "polar"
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
        job, dim, steps = self.job, self.dim, self.p_fermi / self.spacing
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

    def cautions(self) -> list[Finding]:
        found, field, vertex = super().cautions(), self.job.field, self.job.ensemble.vertex
        if field.window == "exact" and not field.umklapp:
            found.append(caution("idle-key", 'field.umklapp has no effect with window "exact"'))
        if vertex != "full" and not self.theory.changes_vertex:
            reason = f'the results are those of the "{vertex}" vertex, which is another theory'
            cure = "for the true one remove ensemble.measured_vertex"
            found.append(caution("other-theory", reason, cure))
        return found

    def plateau_cautions(self, jobs: Sequence[Settings]) -> list[Finding]:
        found = []
        if len({job["fermions.n_directions"] for job in jobs}) > 1:
            reason = "the number of directions changes with Λ, and the density of states with it"
            found.append(warning("changing-directions", reason, "fix fermions.n_directions"))
        if self.job.field.window == "disc" and self.dim > 1:
            reason = 'the window "disc" biases comparisons across Λ'
            found.append(warning("biased-window", reason, 'use "exact" or "nearest"'))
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
    def cells(self) -> tuple[int, ...]:
        return (self.job["field.sites"],) * self.dim

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """Each mode's direction, its unit vector, and its distance p from the Fermi surface."""
        count = self.job["fermions.n_directions"]
        wedges, steps = (grid((count, 2 * self.n_radial + 1)) - [0, self.n_radial]).T
        return wedges, directions(self.dim, count)[wedges], steps * self.spacing

    @cached_property
    def steps(self) -> Array:
        _, units, residual = self._modes
        return ((self.p_fermi + residual) / self._field_spacing)[:, None] * units

    def momenta(self) -> Array:
        return self._field_spacing * self.steps

    def energies(self, momenta: Array) -> Array:
        return self._radial_energies(np.linalg.norm(momenta, axis=1) - self.p_fermi)

    def kinetic(self, spin: int) -> OneBody:
        return Band(
            self.basis, self.momenta(), self.energies, self._radial_energies(self._modes[2])
        )

    def _with_vertex(self, vertex: str) -> Basis:
        (wedges, units, residual), field = self._modes, self.job.field
        on_surface = self.p_fermi / self._field_spacing * units
        modified = {
            "symmetrized": (self.steps, 2 * on_surface - self.steps),
            "patch": (on_surface,),
        }
        # The effective theory ignores the growth of phase space away from the Fermi surface.
        radius, count = self.p_fermi + self.curved * residual, self.job["fermions.n_directions"]
        cells = SOLID_ANGLE[self.dim] / count * (radius / self.spacing) ** (self.dim - 1)
        return Wedges(
            self.box,
            self.steps,
            wedges,
            vertex == "no-scattering",
            field.window,
            field.umklapp,
            cells * self._stretch**self.dim,
            modified.get(vertex, ()),
        )

    @cached_property
    def plane_waves(self) -> Basis:
        return self._with_vertex(self.job.ensemble.vertex)

    @cached_property
    def theory(self) -> Theory:
        if "full" == self.job["ensemble.measured_vertex"] != self.job.ensemble.vertex:
            return replace(super().theory, measured_basis=self._with_vertex("full"))
        return super().theory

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
