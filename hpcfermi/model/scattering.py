"""The bare coupling g that gives two particles on a lattice the scattering length a.

The lattice keeps the momenta of a cubic zone. In continuous time it enters through one cutoff k_c:
the radius of the sphere that would need the same g. `match_step` allows for the time step too.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import scipy.special
from pydantic import BeforeValidator

from hpcfermi.errors import InputError
from hpcfermi.job.schema import within_floats

UNITARY = "unitary"
# k_c over half the width of the zone.
ZONE_FACTOR = {1: 1.0, 2: 1.116306393582, 3: 1.221374803903}
# Riemann's ζ(d/2).
_ZETA = {1: -1.4603545088095868, 3: 2.612375348685488}
# The most time steps that `match_step` sums over.
_MOST_STEPS = 10**7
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


def _number(dim: int, length: float | str) -> float:
    if isinstance(length, str):
        if dim != 3:
            raise InputError(
                f"{_KEY}: only a gas in three dimensions can be unitary; give a number"
            )
        return math.inf
    if dim == 2 and length <= 0:
        raise InputError(f"{_KEY}: in two dimensions it is a positive length; give a > 0")
    return length


def bare_coupling(dim: int, mass: float, length: float | str, cutoff: float) -> float:
    """g for the scattering length a at the cutoff k_c, or an InputError if there is none."""
    a = _number(dim, length)
    if dim == 1:
        if 0 < cutoff * a <= 2 / math.pi:
            raise InputError(
                f"{_KEY}: the bound state is too small for this lattice, with k_c·a = "
                f"{cutoff * a:.3g} not above 2/π; raise fermions.sites"
            )
        inverse = -a / 2 + 1 / (math.pi * cutoff)
    elif dim == 2:
        inverse = -math.log(cutoff * a) / (2 * math.pi)
    else:
        inverse = (1 / (4 * math.pi * a) if a else math.inf) - cutoff / (2 * math.pi**2)
    if not inverse:
        raise InputError(f"{_KEY}: needs an infinite coupling here; change fermions.sites")
    return 1 / (mass * inverse)


class StepMatch(NamedTuple):
    """The coupling with which one time slice has the scattering length, and what follows."""

    # The U on a site.
    coupling: float
    # What ⟨n↑n↓⟩ on a site is multiplied by, to give the energy on it and Tan's contact per volume.
    pair_energy: float
    pair_contact: float
    # The energy of the bound state; 0 without one.
    binding: float


def match_step(dim: int, mass: float, length: float | str, side: float, step: float) -> StepMatch:
    """For a cell of this side, and this time step; docs/gas.md has the formulas."""
    a, cell = _number(dim, length), side**dim

    def exponent(tau: float) -> float:
        """τU."""
        if not (inverse := _inverse_amplitude(dim, mass, a, side, tau)):
            raise InputError(f"{_KEY}: needs an infinite coupling here; change fermions.sites")
        if dim == 1 and a > 0 and inverse > 0:
            raise InputError(
                f"{_KEY}: the bound state is too small for this lattice and time step; raise "
                "fermions.sites or time.slices"
            )
        if (share := tau / (inverse * cell)) >= 1:
            raise InputError(
                f"{_KEY}: no repulsion on a site is strong enough for it at this time step; raise "
                "time.slices"
            )
        return -math.log1p(-share)

    middle, nudge = exponent(step), 1e-5 * step
    slope = (exponent(step + nudge) - exponent(step - nudge)) / (2 * nudge)
    contact = (2 * mass * math.sinh(middle / 2) / step) ** 2
    binding = 1 / (mass * a**2) if middle < 0 < a else 0.0
    # Rounded, so that a run is continued with the same default μ on any machine.
    return StepMatch(float(f"{middle / step:.12g}"), slope, contact, binding)


def _inverse_amplitude(dim: int, mass: float, a: float, side: float, step: float) -> float:
    """1/g̃, where a slice multiplies a pair on one site by 1 − τg̃/(the cell's volume)."""
    rate = math.pi**2 * step / (mass * side**2)
    if (count := math.ceil(40 / rate)) > _MOST_STEPS:
        raise InputError('field.matching: this time step is too small for "step"; remove the key')
    steps = np.arange(1, count + 1)
    # What the zone leaves out of a free pair's chance to meet again after each number of steps.
    outside = -np.expm1(dim * np.log1p(-scipy.special.erfc(np.sqrt(rate * steps))))
    first = step * (mass / (4 * math.pi * step)) ** (dim / 2)
    lattice = first * float(outside @ steps ** (-dim / 2))
    if dim == 2:
        return lattice - mass / (4 * math.pi) * math.log(mass * a**2 / step)
    own = -mass * a / 2 if dim == 1 else mass / (4 * math.pi * a) if a else math.inf
    return lattice + own - first * _ZETA[dim]
