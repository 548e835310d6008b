"""What [gas] may add at T = 0: given particles in a box or a trap, and an effective range."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hpcfermi.job.schema import particle_numbers
from hpcfermi.support.errors import InputError

KEYS = "particles", "trap", "kf_effective_range"
# Beyond this k_F·r_e, the first order in the range says nothing.
_LONGEST_RANGE = 1.5


class Ground(NamedTuple):
    """The ground state that is asked for."""

    # N↑ and N↓ of one system, or of two whose difference is wanted; none for the infinite gas.
    systems: tuple[tuple[int, int], ...] = ()
    trap: bool = False
    # k_F·r_e.
    effective_range: float = 0.0

    @property
    def majority(self) -> int:
        """The larger number of the first system, which k_F and E_F belong to."""
        return max(self.systems[0])

    def frequency(self, dim: int) -> float:
        """The trap's ω over E_F."""
        return (math.factorial(dim) * self.majority) ** (-1 / dim)

    @property
    def keys(self) -> dict[str, Any]:
        """Those that change the runs, as a name shows them."""
        particles = ",".join(f"{up}+{down}" for up, down in self.systems)
        return ({"particles": particles} if particles else {}) | (
            {"trap": True} if self.trap else {}
        )


def _systems(value: Any) -> tuple[tuple[int, int], ...]:
    several = isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)
    try:
        given = [particle_numbers(own) for own in (value if several else [value])]
    except ValueError as error:
        cure = f"{error}; two systems are written as in [[7, 0], [7, 1]]"
        raise InputError(f"gas.particles: {value!r:.60} is not valid: {cure}") from None
    systems = tuple((own // 2,) * 2 if isinstance(own, int) else own for own in given)
    if len(systems) > 2 or len({*systems}) < len(systems) or not all(map(sum, systems)):
        raise InputError("gas.particles: give one system or two different ones, and no empty one")
    return systems


def stated_ground(table: Mapping[str, Any], dim: int, effective_range: float) -> Ground:
    """From the keys of [gas]."""
    systems = _systems(table["particles"]) if "particles" in table else ()
    if not isinstance(trap := table.get("trap", False), bool):
        raise InputError("gas.trap: write true or false, without quotes; its ω is the unit")
    if trap and not systems:
        raise InputError("gas.trap: a trap holds so many particles; add gas.particles")
    if effective_range and dim != 3:
        raise InputError("gas.kf_effective_range: belongs to dim = 3; remove the key")
    if abs(effective_range) > _LONGEST_RANGE:
        raise InputError(
            f"gas.kf_effective_range: the result is of first order in k_F·r_e, so its size must be "
            f"under {_LONGEST_RANGE:g}; choose a more dilute gas"
        )
    return Ground(systems, trap, effective_range)
