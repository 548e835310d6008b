"""The bare coupling g that gives two particles on a lattice the scattering length a.

The lattice keeps the momenta of a cubic zone, and enters through one cutoff k_c: the radius of the
sphere that would need the same g.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hpcfermi.errors import InputError
from hpcfermi.job.schema import within_floats

UNITARY = "unitary"
# k_c over half the width of the zone.
ZONE_FACTOR = {1: 1.0, 2: 1.116306393582, 3: 1.221374803903}
_KEY = "field.scattering_length"


def _length(value: Any) -> Any:
    word = str(value).strip().lower().lstrip("+-")
    if word in ("inf", "infinity", "unitary", "unitarity"):
        return UNITARY
    if isinstance(value, bool) or not isinstance(value, int | float) or word == "nan":
        raise ValueError(f'write a number with a decimal point and no quotes, or "{UNITARY}"')
    return float(within_floats(value))


# The value of the key. JSON has no infinity, so 1/a = 0 is stored as a word.
ScatteringLength = Annotated[float | Literal["unitary"], BeforeValidator(_length)]


def bare_coupling(dim: int, mass: float, length: float | str, cutoff: float) -> float:
    """g for the scattering length a at the cutoff k_c, or an InputError if there is none."""
    if isinstance(length, str) and dim != 3:
        raise InputError(f"{_KEY}: only a gas in three dimensions can be unitary; give a number")
    a = math.inf if isinstance(length, str) else length
    if dim == 1:
        if 0 < cutoff * a <= 2 / math.pi:
            raise InputError(
                f"{_KEY}: the bound state is too small for this lattice, with k_c·a = "
                f"{cutoff * a:.3g} not above 2/π; raise fermions.sites"
            )
        inverse = -a / 2 + 1 / (math.pi * cutoff)
    elif dim == 2:
        if a <= 0:
            raise InputError(f"{_KEY}: in two dimensions it is a positive length; give a > 0")
        inverse = -math.log(cutoff * a) / (2 * math.pi)
    else:
        inverse = (1 / (4 * math.pi * a) if a else math.inf) - cutoff / (2 * math.pi**2)
    if not inverse:
        raise InputError(f"{_KEY}: needs an infinite coupling here; change fermions.sites")
    return 1 / (mass * inverse)
