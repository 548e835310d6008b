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
        table = getattr(self, section)
        if name not in type(table).model_fields and not self._is_key(key):
            raise KeyError(key)
        return getattr(table, name, None)

    def _is_key(self, key: str) -> bool:
        """Whether any geometry has it."""
        return False

    @property
    def time_step(self) -> float:
        """The step τ in imaginary time."""
        return 1 / (self.time.resolution * self.time.slices)
