"""The keys of a job file, their types and ranges, and the sizes that follow from them."""

import datetime
import math
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, ConfigDict

from hpcfermi.job.durations import parse_duration

SOLID_ANGLE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _duration(value: object) -> float:
    # TOML reads an unquoted 23:30:00 as a time of day.
    return parse_duration(str(value) if isinstance(value, datetime.time) else value)


_Choice = BeforeValidator(_lower_case)
Integer = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Integer, pydantic.Field(ge=1, le=10**9)]
CountOrZero = Annotated[Integer, pydantic.Field(ge=0, le=10**9)]
Positive = Annotated[float, pydantic.Field(ge=1e-12, le=1e12)]
Strength = Annotated[float, pydantic.Field(ge=0, le=1e12)]
Seconds = Annotated[float, BeforeValidator(_duration)]


class Section(pydantic.BaseModel):
    """A table of a job file."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Fermions(Section):
    """The modes and their energies. Keys of another geometry are None."""

    geometry: Annotated[Literal["shell", "patches", "cubic"], _Choice] = "shell"
    dim: Annotated[Integer, pydantic.Field(ge=1, le=3)] = 2
    mass: Positive = 1.0
    dispersion: Annotated[Literal["linear", "quadratic"], _Choice] = "linear"
    p_fermi: Positive | None = None
    spacing: Positive | None = None
    n_radial: CountOrZero | None = None
    n_directions: Count | None = None
    n_transverse: Count | None = None
    sites: Count | None = None
    mu: float | None = None
    lattice_spacing: Positive | None = None


class Time(Section):
    """The imaginary-time lattice."""

    temperature: Positive
    slices: Annotated[Integer, pydantic.Field(ge=1, le=100_000)]
    scheme: Annotated[Literal["split", "forward"], _Choice] = "split"


class Field(Section):
    """The auxiliary field and its coupling to the fermions."""

    coupling: Strength | None = None
    contact_coupling: Strength | None = None
    channel: Annotated[Literal["spin", "charge"], _Choice] = "spin"
    distribution: Annotated[Literal["ising", "gaussian"], _Choice] = "ising"
    window: Annotated[Literal["disc", "nearest", "exact"], _Choice] = "disc"
    umklapp: bool = True
    sites: Count | None = None


class Ensemble(Section):
    """The positive weight that the chains sample."""

    vertex: Annotated[Literal["full", "symmetrized", "patch", "no-scattering"], _Choice] = "full"
    weight: Annotated[Literal["abs", "abs-real"], _Choice] = "abs"


class Run(Section):
    """How the ensemble is sampled."""

    seed: Annotated[Integer, pydantic.Field(ge=0, lt=2**63)] | None = None
    chains: Annotated[Integer, pydantic.Field(ge=1, le=100_000)] | None = None
    thermalize: CountOrZero = 20
    sweeps: CountOrZero = 100
    start: Annotated[Literal["hot", "cold"], _Choice] = "hot"
    update: Annotated[Literal["auto", "slice", "global", "segment", "site", "single"], _Choice] = (
        "auto"
    )
    engine: Annotated[Literal["auto", "local", "petsc"], _Choice] = "auto"
    ranks_per_chain: Count = 1
    slices_per_block: Count | None = None
    audit: bool = True
    measure: Annotated[Literal["phase", "basic", "all"], _Choice] = "basic"
    save_every: CountOrZero = 0
    checkpoint_every: Seconds = 600.0
    walltime: Seconds | None = None


class Job(Section):
    """A whole job. `load_job` returns it checked, with the default lattice sizes filled in."""

    fermions: Fermions
    time: Time
    field: Field
    ensemble: Ensemble = Ensemble()
    run: Run = Run()

    def tables(self) -> dict[str, dict[str, Any]]:
        """The job as a job file would hold it."""
        return self.model_dump(exclude_none=True)

    def with_keys(self, section: str, keys: dict[str, Any]) -> "Job":
        """A copy with some keys of one section replaced, unchecked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    def __getitem__(self, key: str) -> Any:
        """The value of "section.key"."""
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    @property
    def modes(self) -> int:
        """The number n of fermion modes of one species."""
        if self.fermions.geometry == "cubic":
            return math.prod(self.lattice)
        radial = 2 * self["fermions.n_radial"] + 1
        if self.fermions.geometry == "patches":
            return 2 * radial * math.prod(self.lattice[1:])
        return radial * self["fermions.n_directions"]

    @property
    def dimension(self) -> int:
        """The size of one species' whole fermion matrix."""
        return self.modes * self.time.slices

    @property
    def lattice(self) -> tuple[int, ...]:
        """The shape of one time slice of the field."""
        dim = self.fermions.dim
        if self.fermions.geometry == "patches":
            return (4 * self["fermions.n_radial"] + 1, *[self["fermions.n_transverse"]] * (dim - 1))
        return (self["fermions.sites"] or self["field.sites"],) * dim

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of the whole field, time first."""
        return (self.time.slices, *self.lattice)

    @property
    def side(self) -> float:
        """The length of the box."""
        if self.fermions.geometry == "cubic":
            return self["fermions.sites"] * self["fermions.lattice_spacing"]
        return 2 * math.pi / self["fermions.spacing"]

    @property
    def volume(self) -> float:
        """The volume of the box."""
        return self.side**self.fermions.dim

    @property
    def time_step(self) -> float:
        """The step τ."""
        return 1 / (self.time.temperature * self.time.slices)

    @property
    def on_site_coupling(self) -> float:
        """The energy U, from whichever coupling the job gives."""
        if self.field.coupling is not None:
            return self.field.coupling
        return self["field.contact_coupling"] * math.prod(self.lattice) / self.volume

    @property
    def largest_energy(self) -> float:
        """A tight upper bound on |ε|."""
        fermions = self.fermions
        if fermions.geometry == "cubic":
            band = 2 * fermions.dim / (fermions.mass * self["fermions.lattice_spacing"] ** 2)
            return max(abs(self["fermions.mu"]), abs(band - self["fermions.mu"]))
        spacing, radial = self["fermions.spacing"], self["fermions.n_radial"]
        energy = self["fermions.p_fermi"] * spacing * radial
        if fermions.dispersion == "quadratic":
            across = (fermions.dim - 1) * ((fermions.n_transverse or 0) // 2) ** 2
            energy += spacing**2 * (radial**2 + across) / 2
        return energy / fermions.mass

    @property
    def engine(self) -> str:
        """The engine, with "auto" decided."""
        if self.run.engine != "auto":
            return self.run.engine
        return "petsc" if self.run.ranks_per_chain > 1 else "local"

    @property
    def low_rank_sites(self) -> bool:
        """Whether one site of the field changes the sampled matrix by rank one or two."""
        exact = self.fermions.geometry != "shell" or self.field.window == "exact"
        return exact and self.ensemble.vertex == "full"
