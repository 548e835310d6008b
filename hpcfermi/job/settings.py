"""A job's five tables of checked keys, and what follows from them with no physics."""

import dataclasses
from typing import Any, Self

from hpcfermi.job.schema import SECTIONS, EnsembleKeys, FermionKeys, FieldKeys, RunKeys, TimeKeys


@dataclasses.dataclass(frozen=True)
class Settings:
    """The five tables of a job file."""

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

    def with_keys(self, section: str, keys: dict[str, Any]) -> Self:
        """A copy with some keys of one section replaced, unchecked."""
        changed = getattr(self, section).model_copy(update=keys)
        return dataclasses.replace(self, **{section: changed})

    def __getitem__(self, key: str) -> Any:
        """The value of "section.key"; None for a key of another geometry."""
        section, name = key.split(".")
        return getattr(getattr(self, section), name, None)

    @property
    def time_step(self) -> float:
        """The step τ in imaginary time."""
        return 1 / (self.time.temperature * self.time.slices)

    @property
    def shift(self) -> float:
        """The s by which the field is moved off the real axis; see `model/shift.py`."""
        return self["field.shift"] or 0.0

    @property
    def zeeman(self) -> float:
        """The field h that adds −h(N↑ − N↓) to H."""
        return self["fermions.zeeman"] or 0.0

    @property
    def particles(self) -> tuple[int, int] | None:
        """N↑ and N↓, frozen modes included, if the job fixes them."""
        given = self["ensemble.particles"]
        return (given // 2, given // 2) if isinstance(given, int) else given

    @property
    def engine(self) -> str:
        """The engine, with "auto" decided."""
        if self.run.engine != "auto":
            return self.run.engine
        return "petsc" if self.ranks_per_matrix > 1 else "local"

    @property
    def ranks_per_matrix(self) -> int:
        """How many ranks share the rows of an n×n matrix. They are called a team.

        Where the job leaves this open, `planning/layouts.py` may raise it before a launch.
        """
        run = self.run
        by_rows = run.engine == "petsc" or (run.engine == "auto" and run.slices_per_block)
        return run.ranks_per_matrix or (run.ranks_per_chain if by_rows else 1)

    @property
    def teams(self) -> int:
        """How many teams share the time slices of a chain."""
        return self.run.ranks_per_chain // self.ranks_per_matrix
