"""The keys that every job file has, with their types and ranges. A geometry adds its own."""

import datetime
import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, ConfigDict

from hpcfermi.job.durations import parse_duration

# A quantity with a unit may be this large, or its inverse this small. That suits any system of
# units, and a product of three still fits a float. The limits of physics are all on ratios.
LARGEST = 1e100
MAX_SLICES = 100_000
MAX_MODES = 1_000_000


def whole(value: object) -> object:
    """A float that is whole but for rounding, such as 0.3/0.1, as an int; else the value."""
    if not isinstance(value, float) or not math.isfinite(value):
        return value
    nearest = round(value)
    return nearest if math.isclose(value, nearest, rel_tol=1e-11, abs_tol=1e-11) else value


def within_floats(value: float) -> float:
    """The value; or a ValueError if its size is too extreme to compute with, and not 0."""
    if value and not 1 / LARGEST <= abs(value) <= LARGEST:
        raise ValueError(f"its size must lie between {1 / LARGEST:g} and {LARGEST:g}; change units")
    return value


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _duration(value: object) -> float:
    # TOML reads an unquoted 23:30:00 as a time of day.
    return parse_duration(str(value) if isinstance(value, datetime.time) else value)


def _audit(value: object) -> object:
    if not isinstance(value, bool) and _lower_case(value) != "whole":
        raise ValueError('write true or false, without quotes, or "whole"')
    return _lower_case(value)


def _shift(value: object) -> object:
    if str(value).strip().lower() == "auto":
        return "auto"
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 100:
        raise ValueError('write a number of order 1, with a decimal point and no quotes, or "auto"')
    return float(value)


def particle_numbers(value: Any) -> Any:
    """N↑ and N↓, or their even sum; or a ValueError with the cure."""
    pair = isinstance(value, list | tuple | np.ndarray)
    counts: list[Any] = [whole(np.asarray(own).tolist()) for own in (value if pair else [value])]
    if len(counts) != 1 + pair or any(type(own) is not int or own < 0 for own in counts):
        raise ValueError("write [up, down], two whole numbers from 0 up, or their even sum")
    if not pair and counts[0] % 2:
        raise ValueError(
            "one number is shared between the spins, so for an odd one write [up, down]"
        )
    return tuple(counts) if pair else counts[0]


def _orbitals(value: Any) -> Any:
    spins = [np.asarray(own).tolist() for own in value] if isinstance(value, list | tuple) else []
    if len(spins) != 2 or not all(
        isinstance(own, list) and all(type(whole(i)) is int and i >= 0 for i in own)
        for own in spins
    ):
        raise ValueError("write a list of levels for each spin, from 0 up, as in [[0, 1], [2]]")
    return tuple(tuple(sorted(map(round, own))) for own in spins)


Choice = BeforeValidator(_lower_case)
Integer = Annotated[int, BeforeValidator(whole)]
Count = Annotated[Integer, pydantic.Field(ge=1, le=10**9)]
CountOrZero = Annotated[Integer, pydantic.Field(ge=0, le=10**9)]
Dimension = Annotated[Integer, pydantic.Field(ge=1, le=3)]
Ranks = Annotated[Integer, pydantic.Field(ge=1, le=10**6)]
Positive = Annotated[float, pydantic.Field(gt=0), AfterValidator(within_floats)]
Temperature = Annotated[float, pydantic.Field(ge=0), AfterValidator(within_floats)]
Seconds = Annotated[float, BeforeValidator(_duration)]
Dispersion = Annotated[Literal["linear", "quadratic"], Choice]
Window = Annotated[Literal["disc", "nearest", "exact"], Choice]
Shift = Annotated[float | Literal["auto"], BeforeValidator(_shift)]
VertexName = Literal["full", "symmetrized", "patch", "no-scattering"]
Level = Literal["phase", "basic", "structure", "green", "all"]


class Key(NamedTuple):
    """A key that belongs to a geometry: its type, and its default unless it is required."""

    type: Any
    default: Any = ...


# The keys of every geometry whose energies are those of a mass.
SPACE_KEYS = {"fermions.dim": Key(Dimension, 2), "fermions.mass": Key(Positive, 1.0)}
# The keys that every geometry of real plane waves has; docs/models.md explains them.
SPECIES_KEYS = {
    "fermions.zeeman": Key(float, 0.0),
    "fermions.antiperiodic_axes": Key(CountOrZero, 0),
    "ensemble.particles": Key(
        Annotated[int | tuple[int, int] | None, BeforeValidator(particle_numbers)], None
    ),
    "ensemble.orbitals": Key(
        Annotated[tuple[tuple[int, ...], ...] | None, BeforeValidator(_orbitals)], None
    ),
}


class Section(pydantic.BaseModel):
    """A table of a job file."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class FermionKeys(Section):
    """[fermions]: the modes and their energies."""

    geometry: Annotated[str, Choice] = "polar"
    dispersion: Dispersion = "linear"


class TimeKeys(Section):
    """[time]: the imaginary-time lattice."""

    temperature: Temperature
    slices: Annotated[Integer, pydantic.Field(ge=1, le=MAX_SLICES)]
    scheme: Annotated[Literal["split", "forward"], Choice] = "split"
    projection: Positive | None = None

    @property
    def resolution(self) -> float:
        """The inverse of its length: T, or in the ground state 1/projection."""
        return 1 / self.projection if self.projection else self.temperature


class FieldKeys(Section):
    """[field]: the auxiliary field and its coupling to the fermions."""

    coupling: float | None = None
    contact_coupling: float | None = None
    # The defaults of these two follow from the interaction.
    channel: Annotated[Literal["spin", "charge"] | None, Choice] = None
    distribution: Annotated[Literal["ising", "gaussian"] | None, Choice] = None
    window: Window = "disc"
    umklapp: bool = True


class EnsembleKeys(Section):
    """[ensemble]: the positive weight that the chains sample."""

    vertex: Annotated[VertexName, Choice] = "full"
    weight: Annotated[Literal["abs", "abs-real"], Choice] = "abs"


class RunKeys(Section):
    """[run]: how the ensemble is sampled."""

    seed: Annotated[Integer, pydantic.Field(ge=0, lt=2**63)] | None = None
    chains: Annotated[Integer, pydantic.Field(ge=1, le=100_000)] | None = None
    thermalize: CountOrZero = 20
    sweeps: CountOrZero = 100
    start: Annotated[Literal["hot", "cold"], Choice] = "hot"
    update: Annotated[str, Choice] = "auto"
    engine: Annotated[str, Choice] = "auto"
    ranks_per_chain: Ranks = 1
    ranks_per_matrix: Ranks | None = None
    slices_per_block: Count | None = None
    rank_tolerance: Annotated[float, pydantic.Field(gt=0, le=0.1)] = 1e-4
    audit: Annotated[bool | Literal["whole"], BeforeValidator(_audit)] = True
    measure: Annotated[Level, Choice] = "basic"
    wave_vectors: Annotated[Literal["all", "axis"], Choice] = "all"
    bin_arrays: bool = True
    save_every: CountOrZero = 0
    checkpoint_every: Seconds = 600.0
    walltime: Seconds | None = None

    def changed(self, **keys: Any) -> "RunKeys":
        """A copy with these keys replaced, unchecked."""
        return self.model_copy(update=keys)

    def includes(self, level: Level) -> bool:
        """Whether `measure` includes a level. "structure" and "green" each add to "basic"."""
        return (
            level in ("phase", self.measure)
            or self.measure == "all"
            or (level == "basic" and self.measure != "phase")
        )

    @property
    def chosen_engine(self) -> str:
        """The engine, with "auto" decided."""
        if self.engine != "auto":
            return self.engine
        return "petsc" if self.team_size > 1 else "local"

    @property
    def team_size(self) -> int:
        """How many ranks share the rows of an n×n matrix. They are called a team.

        Where the job leaves this open, `planning/layouts.py` may raise it before a launch.
        """
        by_rows = self.engine == "petsc" or (self.engine == "auto" and self.slices_per_block)
        return self.ranks_per_matrix or (self.ranks_per_chain if by_rows else 1)

    @property
    def teams(self) -> int:
        """How many teams share the time slices of a chain."""
        return self.ranks_per_chain // self.team_size


SECTIONS: dict[str, type[Section]] = {
    "fermions": FermionKeys,
    "time": TimeKeys,
    "field": FieldKeys,
    "ensemble": EnsembleKeys,
    "run": RunKeys,
}
# Keys that a job may give in place of others. `other_names.py` turns them into those.
STORED_AS = {
    "fermions.box": "fermions.spacing",
    "field.binding_energy": "field.scattering_length",
    "time.beta": "time.temperature",
    "time.step": "time.slices",
    "time.step_at_cutoff": "time.slices",
}
# The default of each common key, by "section.key".
COMMON_KEYS = {
    f"{name}.{key}": entry.default
    for name, section in SECTIONS.items()
    for key, entry in section.model_fields.items()
}
