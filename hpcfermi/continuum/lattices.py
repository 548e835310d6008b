"""The lattices and boxes that a gas may be run on, and what a sweep of each costs."""

import math
from dataclasses import dataclass
from typing import Any

from hpcfermi.closed_forms.scattering import ZONE_FACTOR
from hpcfermi.continuum.gas import WAVELENGTH, Gas, fermi_density
from hpcfermi.continuum.models import crowding, guessed_mu, interaction_share
from hpcfermi.job.schema import MAX_SLICES

# By dimension, the numbers of antiperiodic axes whose mean cancels the leading error of a box.
BOUNDARIES = {1: (0, 1), 2: (1,), 3: (1, 2)}
# By dimension, τk_c²/2m. A larger step is cheaper, and hides the corners of the zone.
_STEPS = {1: 1.5, 2: 2.0, 3: 3.0}
# With this one, a site can hold any repulsion.
_REPULSIVE_STEP = 0.75
# By dimension, the side of the smallest box in thermal wavelengths, and in a cold gas in v_F/T.
_SIDES = {1: (2.0, 2.0), 2: (1.4, 0.8), 3: (1.1, 0.35)}
# Pairing smooths the levels of a box, so that a colder gas may do with so many particles.
_ENOUGH_PARTICLES = 26
# The fewest and the most particles in the smallest box of tight pairs.
_PAIRED = 4, 14
# The ratio of successive boxes, and how many lattices each offers.
_BOX_RATIO, _LATTICES = 1.4, (11, 6, 5, 4)
# With so many values in its field, a run still fits into the memory of one core.
_LARGEST_FIELD = 2e7


@dataclass(frozen=True)
class Lattice:
    """A cubic box of side `box`, with so many sites along it, and its time slices."""

    dim: int
    box: float
    sites: int
    slices: int

    @property
    def side(self) -> float:
        """The distance between sites."""
        return self.box / self.sites

    @property
    def cutoff(self) -> float:
        """k_c."""
        return ZONE_FACTOR[self.dim] * math.pi / self.side

    @property
    def fits(self) -> bool:
        """Whether it is small enough to be run."""
        return self.slices * self.sites**self.dim <= _LARGEST_FIELD and self.slices <= MAX_SLICES


@dataclass(frozen=True)
class Ladder:
    """The lattices that suit a gas with this Fermi energy."""

    gas: Gas
    fermi_energy: float

    @property
    def least_cutoff(self) -> float:
        """The k_c that holds the Fermi sea, the thermal tail and a molecule."""
        repulsion = 2 if self.gas.is_repulsive else 1
        return math.sqrt(2 * (4 * repulsion * self.fermi_energy + 15 + 5 * self.gas.binding))

    @property
    def least_box(self) -> float:
        """The side from which a box's error is small."""
        dim, (hot, cold) = self.gas.dim, _SIDES[self.gas.dim]
        side = math.hypot(hot * WAVELENGTH, cold * math.sqrt(2 * self.fermi_energy))
        density = fermi_density(dim, self.fermi_energy)
        if self.gas.has_fixed_numbers:
            return (min(max(density * side**dim, _PAIRED[0]), _PAIRED[1]) / density) ** (1 / dim)
        return side if dim == 1 else min(side, (_ENOUGH_PARTICLES / density) ** (1 / dim))

    def admits(self, lattice: Lattice) -> bool:
        """Whether a lattice that was chosen for a somewhat different density will do."""
        return lattice.cutoff > 0.85 * self.least_cutoff and lattice.box > 0.8 * self.least_box

    def in_box(self, box: float, count: int) -> list[Lattice]:
        """So many, from the coarsest. Their sides are odd, since even ones have another error."""
        dim, box, found = self.gas.dim, float(f"{box:.3g}"), []
        if self.gas.has_fixed_numbers and (density := self.gas.density):
            box = round((2 * round(density * box**dim / 2) / density) ** (1 / dim), 8)
        least = max(self.least_cutoff * box / (ZONE_FACTOR[dim] * math.pi), 5)
        step = _REPULSIVE_STEP if self.gas.is_repulsive else _STEPS[dim]
        for _ in range(count):
            sites = 2 * math.ceil((least - 1) / 2) + 1
            cutoff = Lattice(dim, box, sites, 1).cutoff
            found.append(Lattice(dim, box, sites, math.ceil(cutoff**2 / (2 * step))))
            least = 1.13 ** (3 / dim) * sites
        return found

    def all_from(self, box: float) -> list[Lattice]:
        """Those of this box and of some larger ones, as far as they fit."""
        boxes = (self.in_box(box * _BOX_RATIO**k, count) for k, count in enumerate(_LATTICES))
        return [own for lattices in boxes for own in lattices if own.fits]

    def tolerance(self, accuracy: float) -> float:
        """That of the low-rank engine. It is rounded, so that a finer goal may keep the runs."""
        density = fermi_density(self.gas.dim, self.fermi_energy)
        share = interaction_share(self.gas, guessed_mu(self.gas, density), density)
        # A crowded gas that interacts stays far below the engine's bound.
        most = accuracy * (3.2 if share * crowding(self.gas.dim, density) > 0.4 else 0.55)
        return min(float(f"{10 ** (math.floor(2 * math.log10(most)) / 2):.1g}"), 0.03)

    def rank(self, lattice: Lattice, tolerance: float) -> float:
        """About how many states the engine keeps; all of them, if truncating would not pay."""
        reach = self.fermi_energy + math.log(10 / tolerance) + self.gas.dim / 2
        rank = max(fermi_density(self.gas.dim, reach) * lattice.box**self.gas.dim / 2, 8)
        modes = lattice.sites**self.gas.dim
        return rank if 2 * rank < modes and modes > 60 else modes

    def cost(self, lattice: Lattice, tolerance: float) -> float:
        """The units of one sweep with each boundary, fitted to `bench` and to small lattices."""
        rank, modes = self.rank(lattice, tolerance), lattice.sites**self.gas.dim
        each = 0.004 + modes * (3e-5 + 2.2e-6 * rank + 1.15e-8 * rank**2)
        spins = 2 if self.gas.is_repulsive else 1
        return len(BOUNDARIES[self.gas.dim]) * (0.3 + spins * lattice.slices * each)


@dataclass(frozen=True)
class Entry:
    """One lattice at one μ, with a run for each of its `BOUNDARIES`."""

    lattice: Lattice
    # At fixed numbers it is only a guess, which no run is given.
    mu: float
    # None for the dense engine.
    tolerance: float | None
    measure: str
    chains: int
    thermalize: int
    # For each chain, as far as they have been ordered; 0 if the order was withdrawn.
    sweeps: int
    # How often it was lengthened for want of a good verdict.
    repeats: int = 0

    def variants(self, gas: Gas) -> dict[str, int]:
        """For each of its runs, the end of the directory's name and the argument of `tables`."""
        return {f"axes={axes}": axes for axes in BOUNDARIES[gas.dim]}

    def in_words(self, gas: Gas) -> str:
        """What tells it from others on its lattice."""
        mu = f" at βμ = {self.mu:.4g}," * (not gas.has_fixed_numbers)
        return f"in a box of {self.lattice.box / WAVELENGTH:.3g} λ,{mu}"

    def run_keys(self, seed: int) -> dict[str, Any]:
        """Those of [run] that all its runs have."""
        run = {"seed": seed, "chains": self.chains, "measure": self.measure, "audit": False}
        return run | {"thermalize": self.thermalize, "sweeps": self.sweeps, "checkpoint_every": 120}

    def tables(self, gas: Gas, variant: int, seed: int) -> dict[str, dict[str, Any]]:
        """The job of one of its runs."""
        lattice, run = self.lattice, self.run_keys(seed)
        fermions = {"geometry": "cartesian", "dim": gas.dim, "mass": 1.0}
        fermions |= {"box": lattice.box, "sites": lattice.sites, "antiperiodic_axes": variant}
        engine = {"engine": "low-rank", "rank_tolerance": self.tolerance}
        particles = round((gas.density or 0) * lattice.box**gas.dim)
        return {
            "fermions": fermions if gas.has_fixed_numbers else fermions | {"mu": self.mu},
            "ensemble": {"particles": particles} if gas.has_fixed_numbers else {},
            "time": {"temperature": 1.0, "slices": lattice.slices},
            "field": {"contact_coupling": 0} if gas.is_free else {"scattering_length": gas.length},
            "run": run | (engine if self.tolerance else {"engine": "local"}),
        }
