"""The lattices and boxes that a ground state may be run on, and the jobs of its runs."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hpcfermi.closed_forms.scattering import ZONE_FACTOR
from hpcfermi.continuum.gas import Gas, fermi_density
from hpcfermi.continuum.ground.results import box_of, ground_of
from hpcfermi.continuum.lattices import Entry, Lattice
from hpcfermi.job.other_names import FEWEST_GROUND_SLICES
from hpcfermi.model.loading import resolved_job

# By dimension, the particles of one spin that fill a multiplet of a periodic box. Only tight pairs,
# which hardly feel the multiplets, begin with the first.
_CLOSED = {1: (3, 5, 7, 11, 15), 2: (5, 13, 29, 37, 45), 3: (7, 19, 33, 57, 81)}
_TIGHT = 1.5
# How many lattices each box offers.
_LATTICES = 8, 6, 5, 4
# By dimension, τk_c²/2m; and that with which a site can hold any repulsion.
_STEPS, _REPULSIVE_STEP = {1: 1.5, 2: 3.0, 3: 4.5}, 0.75


def systems_in(gas: Gas, box: float) -> tuple[tuple[int, int], ...]:
    """N↑ and N↓ of each run."""
    count = round(fermi_density(gas.dim, 1.0) * box**gas.dim / 2)
    return ground_of(gas).systems or ((count, count),)


def _physics(gas: Gas, lattice: Lattice, numbers: tuple[int, int]) -> dict[str, dict[str, Any]]:
    ground, interacts = ground_of(gas), not gas.is_free and min(numbers)
    fermions = {"geometry": "cartesian", "dim": gas.dim, "mass": 1.0}
    fermions |= {"box": lattice.box, "sites": lattice.sites}
    return {
        "fermions": fermions | ({"trap": ground.frequency(gas.dim)} if ground.trap else {}),
        "ensemble": {"particles": list(numbers)},
        "field": {"scattering_length": gas.length} if interacts else {"contact_coupling": 0},
    }


@dataclass(frozen=True)
class GroundLadder:
    """Its projections are `stretch` times as long as a job's default."""

    gas: Gas
    stretch: float = 1.0

    @property
    def boxes(self) -> list[float]:
        """From the smallest."""
        gas, ground = self.gas, ground_of(self.gas)
        if ground.trap:
            # A repulsion on a line fills the levels as if there were one spin.
            count = max(map(sum if gas.is_repulsive else max, ground.systems))
            top = (math.factorial(gas.dim) * count) ** (1 / gas.dim)
            side = 2 * (math.sqrt(2 * top - 1) + 1.25 + 0.3 * (3 - gas.dim))
            return [float(f"{side / math.sqrt(ground.frequency(gas.dim)):.3g}")]
        counts = [ground.majority] if ground.systems else _CLOSED[gas.dim][gas.binding < _TIGHT :]
        return [box_of(gas.dim, own) for own in counts[: len(_LATTICES)]]

    def least_sites(self, box: float) -> int:
        """Along a side, for a cutoff that holds the Fermi sea and a molecule."""
        gas, ground = self.gas, ground_of(self.gas)
        crowding = max(map(max, ground.systems)) / ground.majority if ground.systems else 1
        energy = (12 if gas.is_repulsive else 6) * crowding ** (2 / gas.dim) + 5 * gas.binding
        least = math.sqrt(2 * energy) * box / (ZONE_FACTOR[gas.dim] * math.pi)
        return 2 * math.ceil((max(least, 5) - 1) / 2) + 1

    def projection(self, box: float) -> float:
        """The same for all the systems and lattices of a box."""
        return float(f"{self.stretch * _default_projection(self.gas, box):.3g}")

    def in_box(self, box: float, count: int) -> list[Lattice]:
        """So many, from the coarsest. Their sides are odd, since even ones have another error."""
        dim, sites, found = self.gas.dim, self.least_sites(box), []
        step = _REPULSIVE_STEP if self.gas.is_repulsive else _STEPS[dim]
        for _ in range(count):
            slices = self.projection(box) * Lattice(dim, box, sites, 1).cutoff ** 2 / (2 * step)
            found.append(Lattice(dim, box, sites, max(math.ceil(slices), FEWEST_GROUND_SLICES)))
            sites = 2 * math.ceil((1.12 ** (3 / dim) * sites - 1) / 2) + 1
        return found

    def all(self) -> list[Lattice]:
        """Those of every box, as far as they fit."""
        boxes = map(self.in_box, self.boxes, _LATTICES)
        return [own for lattices in boxes for own in lattices if own.fits]

    def cost(self, lattice: Lattice) -> float:
        """The units of one sweep of each system, fitted to `bench` and to small lattices."""
        total, modes = 0.0, lattice.sites**lattice.dim
        for up, down in systems_in(self.gas, lattice.box):
            for count in (up,) if up == down and not self.gas.is_repulsive else (up, down):
                width = max(count, 8)
                total += 0.2 + lattice.slices * (0.012 + modes * width * (1.75e-6 + 3e-8 * width))
        return total


@functools.lru_cache(maxsize=64)
def _default_projection(gas: Gas, box: float) -> float:
    """The shortest of its systems that interact, since their sign may need that."""
    lattice = Lattice(gas.dim, box, GroundLadder(gas).least_sites(box), 1)
    systems = systems_in(gas, box)
    time = {"time": {"temperature": 0, "step_at_cutoff": _REPULSIVE_STEP}}
    jobs = (_physics(gas, lattice, own) | time for own in [*filter(min, systems)] or systems)
    return min(resolved_job(own).time.projection or 0.0 for own in jobs)


@dataclass(frozen=True)
class GroundEntry(Entry):
    """One lattice, with a run for each system."""

    stretch: float = 1.0
    projection: float = 0.0
    # For each system, its `ensemble.orbitals` if it has any.
    orbitals: Sequence[Any] = field(default=(), hash=False)

    def variants(self, gas: Gas) -> dict[str, int]:
        systems = enumerate(systems_in(gas, self.lattice.box))
        return {f"particles={up}+{down}": index for index, (up, down) in systems}

    def in_words(self, gas: Gas) -> str:
        counts = " and ".join(f"{up} + {down}" for up, down in systems_in(gas, self.lattice.box))
        return f"for {counts} particles, projected over {self.projection:g}/E_F,"

    def tables(self, gas: Gas, variant: int, seed: int) -> dict[str, dict[str, Any]]:
        tables = _physics(gas, self.lattice, systems_in(gas, self.lattice.box)[variant])
        tables["ensemble"] |= {"orbitals": self.orbitals[variant]} if self.orbitals[variant] else {}
        time = {"temperature": 0, "projection": self.projection, "slices": self.lattice.slices}
        return tables | {"time": time, "run": self.run_keys(seed)}
