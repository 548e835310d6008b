"""A job: its keys, and the theory that they stand for."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

from hpcfermi.job.checking import checked_choice, checked_sections, section_types
from hpcfermi.job.schema import COMMON_KEYS, Section
from hpcfermi.job.settings import Settings
from hpcfermi.model.geometries import Geometry, geometries
from hpcfermi.support.errors import InputError
from hpcfermi.theory.theory import Theory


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
        if section == "run" and "wave_vectors" not in keys:
            # Planning tries many layouts of one theory.
            vars(copy)["geometry"] = self.geometry
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        # MPI sends jobs as pickles, which cannot name the classes that are made for a geometry.
        return typed_job, (self.values(), self.chosen)

    def _is_key(self, key: str) -> bool:
        return any(key in kind.keys for kind in geometries().values())

    @functools.cached_property
    def geometry(self) -> Geometry:
        """What its keys mean. Ask it, rather than testing its name."""
        return geometries()[self.fermions.geometry].of(self)

    @property
    def theory(self) -> Theory:
        """Its physics, which is all that engines, updates and observables see of it."""
        return self.geometry.theory

    @property
    def seeks_mu(self) -> bool:
        """Whether it is to have the density of `p_fermi`. Its μ is then only a first guess."""
        return "fermions.mu" in self.chosen and not self.geometry.particles


def known_keys() -> list[str]:
    """Every "section.key" that some job may have."""
    own = [key for geometry in geometries().values() for key in geometry.keys]
    return list(dict.fromkeys([*COMMON_KEYS, *own]))


def typed_job(values: Mapping[str, Any], chosen: Mapping[str, Any] = {}) -> Job:
    """The job with these values of known keys. Only their types and ranges are checked."""
    key, kinds = "fermions.geometry", geometries()
    values = {key: _implied_geometry(values), **values}
    # Stored runs and older job files have this name for the polar lattice.
    if str(values[key]).strip().lower() == "shell":
        values[key] = "polar"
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

    The keys of `cubic` could be a gas's that lacks its box, so it must be named.
    """
    kinds, given = geometries(), values.keys() - COMMON_KEYS.keys()
    names = "polar", "cartesian", "patches", "hubbard"
    return min(names, key=lambda n: len(given - kinds[n].keys.keys()))


@functools.cache
def _section_types(geometry: type[Geometry]) -> dict[str, type[Section]]:
    return section_types(geometry.keys)
