"""What the analysis asks of a theory besides its Hamiltonian: the gas that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.support.arrays import Array


class Surface(NamedTuple):
    """The Fermi surface of the gas without interaction."""

    # Each level's energy above it.
    energies: Array
    # Σ f(1 − f) over the levels, to which a free gas's responses at k = 0 are proportional.
    thermal_weight: float
    # N₀: the states of one spin per volume and energy.
    density_of_states: float
    # Its energy above the bottom of the band, if it is the sphere of a Fermi liquid.
    liquid_level: float | None = None


class Continuum(NamedTuple):
    """The gas in the continuum that a theory approximates."""

    # Twice the reduced mass of a pair, which the gas's units are made of.
    mass: float
    mu: float
    # The Fermi momentum at a density.
    k_fermi: Callable[[float], float]
    # Whether the theory has all the modes below a cutoff, and so a limit as that grows.
    is_full: bool = False
    scattering_length: float | str | None = None


@dataclass(frozen=True)
class Gas:
    """The modes as free fermions, with a density and an energy per volume."""

    # The Fermi surface, if it does not lie at ε = 0.
    find_surface: Callable[[], Surface] | None = None
    # What the one-body terms hold of the interaction's mean field, in each mode.
    self_energy: Array | float = 0.0
    # The mass of each spin, if the model has one.
    masses: tuple[float, float] | None = None
    continuum: Continuum | None = None
    # The density that the job's Fermi momentum stands for, if it has one.
    nominal_density: float | None = None
    # Whether U can rival the width of a partly filled band, so that local moments form.
    narrow_band: bool = False
    # For each spin and site, the part of the potential that is a harmonic trap.
    trap: Array | None = None
    # For a μ, ever more ideal levels of a free gas, by the source of error that each removes.
    ideal_levels: Callable[[float], dict[str, Levels]] = lambda _: {}
    # For a density, the keys besides `fermions.mu` that change in a job which is tuned to it.
    keys_at_density: Callable[[float], dict[str, Any]] = lambda _: {}
