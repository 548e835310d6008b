"""A job: its keys, and the sizes and scales that follow from them."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

from hpcfermi.errors import InputError
from hpcfermi.job.checking import checked_choice, checked_sections, section_types
from hpcfermi.job.schema import (
    COMMON_KEYS,
    SECTIONS,
    EnsembleKeys,
    FermionKeys,
    FieldKeys,
    RunKeys,
    Section,
    TimeKeys,
)
from hpcfermi.model.geometries import Geometry, geometries


@dataclasses.dataclass(frozen=True)
class Job:
    """The five tables of a job file. `load_job` returns one checked, with its defaults set."""

    fermions: FermionKeys
    time: TimeKeys
    field: FieldKeys
    ensemble: EnsembleKeys
    run: RunKeys

    def tables(self) -> dict[str, dict[str, Any]]:
        """The job as a job file would hold it."""
        return {name: getattr(self, name).model_dump(exclude_none=True) for name in SECTIONS}

    def values(self) -> dict[str, Any]:
        """The value of each key that is set, by "section.key"."""
        tables = self.tables().items()
        return {f"{name}.{key}": value for name, table in tables for key, value in table.items()}

    def with_keys(self, section: str, keys: dict[str, Any]) -> "Job":
        """A copy with some keys of one section replaced, unchecked."""
        changed = getattr(self, section).model_copy(update=keys)
        return dataclasses.replace(self, **{section: changed})

    def __getitem__(self, key: str) -> Any:
        """The value of "section.key"; None for a key of another geometry."""
        section, name = key.split(".")
        return getattr(getattr(self, section), name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        # MPI sends jobs as pickles, which cannot name the classes that are made for a geometry.
        return typed_job, (self.values(),)

    @functools.cached_property
    def geometry(self) -> Geometry:
        """The modes and the field lattice. Ask it, rather than testing its name."""
        return geometries()[self.fermions.geometry].of(self)

    @functools.cached_property
    def on_one_rank(self) -> "Job":
        """The same chains on the `local` engine, for choices that no layout may change."""
        return self.with_keys(
            "run", {"engine": "local", "ranks_per_chain": 1, "ranks_per_matrix": None}
        )

    @property
    def modes(self) -> int:
        """The number n of fermion modes of one species."""
        return self.geometry.mode_count

    @property
    def dimension(self) -> int:
        """The number of rows of one species' whole fermion matrix."""
        return self.modes * self.time.slices

    @property
    def lattice(self) -> tuple[int, ...]:
        """The shape of one time slice of the field."""
        return self.geometry.lattice

    @property
    def sites(self) -> int:
        """The number N_s of sites in one time slice of the field."""
        return math.prod(self.lattice)

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of the whole field, time first."""
        return (self.time.slices, *self.lattice)

    @property
    def volume(self) -> float:
        """The volume V of the box."""
        return self.geometry.side**self.fermions.dim

    @property
    def time_step(self) -> float:
        """The step τ in imaginary time."""
        return 1 / (self.time.temperature * self.time.slices)

    @property
    def on_site_coupling(self) -> float:
        """The energy U = g·N_s/V, from whichever coupling the job gives."""
        if self.field.coupling is not None:
            return self.field.coupling
        return self.geometry.contact_coupling * self.sites / self.volume

    @property
    def attractive(self) -> bool:
        """Whether the coupling is negative."""
        return self.on_site_coupling < 0

    @property
    def shift(self) -> float:
        """The s by which the field is moved off the real axis; see `model/shift.py`."""
        return self["field.shift"] or 0.0

    @property
    def engine(self) -> str:
        """The engine, with "auto" decided."""
        if self.run.engine != "auto":
            return self.run.engine
        return "petsc" if self.ranks_per_matrix > 1 else "local"

    @property
    def ranks_per_matrix(self) -> int:
        """How many ranks share the rows of an n×n matrix. They are called a team.

        Where the job leaves this open, `runtime/layouts.py` may raise it before a launch.
        """
        run = self.run
        by_rows = run.engine == "petsc" or (run.engine == "auto" and run.slices_per_block)
        return run.ranks_per_matrix or (run.ranks_per_chain if by_rows else 1)

    @property
    def teams(self) -> int:
        """How many teams share the time slices of a chain."""
        return self.run.ranks_per_chain // self.ranks_per_matrix


def known_keys() -> list[str]:
    """Every "section.key" that some job may have."""
    own = [key for geometry in geometries().values() for key in geometry.keys]
    return list(dict.fromkeys([*COMMON_KEYS, *own]))


def typed_job(values: Mapping[str, Any]) -> Job:
    """The job with these values of known keys. Only their types and ranges are checked."""
    key, kinds = "fermions.geometry", geometries()
    geometry = kinds[checked_choice(key, values.get(key, COMMON_KEYS[key]), kinds)]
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
    return Job(**checked_sections(values, _section_types(geometry)))


@functools.cache
def _section_types(geometry: type[Geometry]) -> dict[str, type[Section]]:
    return section_types(geometry.keys)
