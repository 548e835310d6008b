"""A job: its keys, and the sizes and scales that follow from them."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, Self

from hpcfermi.job.checking import checked_choice, checked_sections, section_types
from hpcfermi.job.schema import COMMON_KEYS, Section
from hpcfermi.job.settings import Settings
from hpcfermi.model.geometries import Geometry, geometries
from hpcfermi.support.errors import InputError
from hpcfermi.theory.structure import Structure


@dataclasses.dataclass(frozen=True)
class Job(Settings):
    """`load_job` returns one checked, with its defaults set."""

    # The keys that the job left to the program, each with what it said: None or "auto". A run that
    # is continued keeps its own values of these, whatever a later version would choose.
    chosen: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    def with_keys(self, section: str, keys: dict[str, Any]) -> Self:
        given = {f"{section}.{name}" for name in keys}
        chosen = {key: said for key, said in self.chosen.items() if key not in given}
        copy = dataclasses.replace(super().with_keys(section, keys), chosen=chosen)
        if section == "run":
            # Planning tries many layouts of one theory.
            vars(copy)["geometry"] = self.geometry
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        # MPI sends jobs as pickles, which cannot name the classes that are made for a geometry.
        return typed_job, (self.values(), self.chosen)

    @functools.cached_property
    def geometry(self) -> Geometry:
        """The modes and the field lattice. Ask it, rather than testing its name."""
        return geometries()[self.fermions.geometry].of(self)

    @property
    def structure(self) -> Structure:
        """The symmetries of the modes and of the job's own vertex."""
        return self.geometry.structure

    @property
    def changes_vertex(self) -> bool:
        """Whether the chains sample a modified vertex, and are reweighted to the full one."""
        return self.ensemble.vertex != "full" and self["ensemble.measured_vertex"] != "sampled"

    @functools.cached_property
    def measured(self) -> "Job":
        """The theory that is measured, whichever vertex the chains sample."""
        return self.with_keys("ensemble", {"vertex": "full"}) if self.changes_vertex else self

    @functools.cached_property
    def modes(self) -> int:
        """The number n of fermion modes of one species."""
        return self.geometry.mode_count

    @property
    def dimension(self) -> int:
        """The number of rows of one species' whole fermion matrix."""
        return self.modes * self.time.slices

    @functools.cached_property
    def lattice(self) -> tuple[int, ...]:
        """The shape of one time slice of the field."""
        return self.geometry.lattice

    @property
    def sites(self) -> int:
        """The number N_s of sites in one time slice of the field."""
        return math.prod(self.lattice)

    @property
    def wave_vectors(self) -> tuple[int, ...]:
        """The shape of the k at which responses are measured: the field's, or its first axis."""
        if self.run.wave_vectors == "axis":
            return (self.lattice[0], *[1] * (len(self.lattice) - 1))
        return self.lattice

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of the whole field, time first."""
        return (self.time.slices, *self.lattice)

    @functools.cached_property
    def volume(self) -> float:
        """The volume V of the box."""
        return self.geometry.volume

    @property
    def on_site_coupling(self) -> float:
        """The energy U = g·N_s/V, from whichever coupling the job gives."""
        return self.geometry.interaction.on_site_coupling

    @property
    def numbers(self) -> tuple[int, int] | None:
        """The `particles` of each spin that are on the modes, and not frozen."""
        if not self.particles:
            return None
        up, down = (count - self.geometry.gas.frozen_modes for count in self.particles)
        return up, down

    @property
    def seeks_mu(self) -> bool:
        """Whether it is to have the density of `p_fermi`. Its μ is then only a first guess."""
        return "fermions.mu" in self.chosen and not self.particles

    @property
    def attractive(self) -> bool:
        """Whether the coupling is negative."""
        return self.on_site_coupling < 0


def known_keys() -> list[str]:
    """Every "section.key" that some job may have."""
    own = [key for geometry in geometries().values() for key in geometry.keys]
    return list(dict.fromkeys([*COMMON_KEYS, *own]))


def typed_job(values: Mapping[str, Any], chosen: Mapping[str, Any] = {}) -> Job:
    """The job with these values of known keys. Only their types and ranges are checked."""
    key, kinds = "fermions.geometry", geometries()
    values = {key: _implied_geometry(values), **values}
    geometry = kinds[checked_choice(key, values[key], kinds)]
    foreign = {key for kind in kinds.values() for key in kind.keys} - geometry.keys.keys()
    for key in sorted(foreign & values.keys()):
        # A stored job of any geometry holds common keys, such as field.window, at their defaults.
        value = values[key].strip().lower() if isinstance(values[key], str) else values[key]
        if key not in COMMON_KEYS or value != COMMON_KEYS[key]:
            owners = " or ".join(f'"{name}"' for name, kind in kinds.items() if key in kind.keys)
            raise InputError(
                f'{key}: {values[key]!r} means nothing for geometry "{geometry.name}"; '
                f"remove the key, or use fermions.geometry = {owners}"
            )
    return Job(**checked_sections(values, _section_types(geometry)), chosen=chosen)


def _implied_geometry(values: Mapping[str, Any]) -> str:
    """That of a job which names none: the first that has all its keys, or else the most of them.

    The keys of a Hubbard lattice could be a gas's that lacks its box, so it must be named.
    """
    kinds, given = geometries(), values.keys() - COMMON_KEYS.keys()
    return min(("shell", "cartesian", "patches"), key=lambda n: len(given - kinds[n].keys.keys()))


@functools.cache
def _section_types(geometry: type[Geometry]) -> dict[str, type[Section]]:
    return section_types(geometry.keys)
