"""What the analysis and the scans ask of a geometry. The sampling needs none of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.closed_forms.scattering import StepMatch
from hpcfermi.support.arrays import Array


class Scale(NamedTuple):
    """One line of what `check` says about the physics of a job."""

    label: str
    value: float | str


class Surface(NamedTuple):
    """The Fermi surface of the gas without interaction."""

    # Each mode's energy above it.
    energies: Array
    # Σ f(1 − f) over the modes, to which a free gas's responses at k = 0 are proportional.
    thermal_weight: float
    # N₀: the states of one spin per volume and energy.
    density_of_states: float
    # Its energy above the bottom of the band, if it is the sphere of a Fermi liquid.
    liquid_level: float | None = None


@dataclass(frozen=True)
class Gas:
    """The modes as a physical gas, with a density and an energy per volume."""

    # Whether they are one. `fermions.mu` is then its chemical potential, up to a constant.
    is_physical: bool
    levels: Levels
    # A mode's kinetic energy, counted from the bottom of the band, less its ε.
    energy_origin: float = 0.0
    # n_b: the states of one species that are left out, but count as full.
    frozen_modes: int = 0
    # For a gas in the continuum, the Fermi momentum at a density.
    k_fermi: Callable[[float], float] | None = None
    # The density that the job's Fermi momentum stands for, if it has one.
    nominal_density: float | None = None
    # Whether U can rival the width of a partly filled band, so that local moments form.
    narrow_band: bool = False
    # Where the coupling is matched at the job's own time step, which is then part of the cutoff.
    step_match: StepMatch | None = None
    # For a μ, ever more ideal levels of a free gas, by the source of error that each removes.
    ideal_levels: Callable[[float], dict[str, Levels]] = lambda _: {}
    # For a density, the keys besides `fermions.mu` that change in a job which is tuned to it.
    keys_at_density: Callable[[float], dict[str, Any]] = lambda _: {}


@dataclass(frozen=True)
class Scans:
    """The keys along which a scan can be fitted. None leaves that analysis out."""

    # The volume gives Δf, and a shell's cutoff the plateau test. A scan may link either key to its
    # companions, the further keys of the lattice.
    volume_key: str | None = None
    volume_companions: tuple[str, ...] = ()
    cutoff_key: str | None = None
    cutoff_companions: tuple[str, ...] = ()
    # How far the modes reach in momentum, and the same to the outer edge of their last cell.
    cutoff: float = 0.0
    outer_cutoff: float = 0.0
    # The key that takes a lattice of fixed volume to the continuum, by raising its `cutoff`.
    continuum_key: str | None = None
    # The leading powers of 1/cutoff in an observable's error, or why there is no limit.
    continuum_powers: Sequence[int] | str = "this geometry has none"
    # How many of them a fit must have to be believed.
    needed_powers: int = 1
    # Lattices share a fit only if this is the same, as their errors are.
    continuum_family: str = ""
    # Whether the cutoff is too low for those powers to describe the error.
    is_far_from_continuum: bool = False
