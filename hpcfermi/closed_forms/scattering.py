"""The bare coupling g that gives two particles on a lattice the scattering length a.

The lattice keeps the momenta of a cubic zone. In continuous time it enters through one cutoff k_c:
the radius of the sphere that would need the same g. `match_step` allows for the time step too, and
matches either the scattering at threshold or the energy 1/ma² of the bound pair.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import scipy.special
from pydantic import BeforeValidator

from hpcfermi.job.schema import Choice, within_floats
from hpcfermi.support.errors import InputError

UNITARY = "unitary"
# k_c over half the width of the zone.
ZONE_FACTOR = {1: 1.0, 2: 1.116306393582, 3: 1.221374803903}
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
Matching = Annotated[Literal["pair", "step", "continuous"], Choice]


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


def _cutoff_term(dim: int, mass: float, cutoff: float) -> float:
    """1/g less `inverse_strength`, in continuous time."""
    terms = 1 / (math.pi * cutoff), -math.log(cutoff) / (2 * math.pi), -cutoff / (2 * math.pi**2)
    return mass * terms[dim - 1]


def inverse_strength(dim: int, mass: float, length: float | str) -> float:
    """The part of 1/g that is left in the continuum: −ma/2, −(m/2π) ln a, or m/4πa."""
    a = _number(dim, length)
    if dim == 3:
        return mass / (4 * math.pi * a) if a else math.inf
    return -mass * a / 2 if dim == 1 else -mass * math.log(a) / (2 * math.pi)


def renormalized(dim: int, mass: float, coupling: float, cutoff: float) -> float:
    """The `inverse_strength` that a bare g stands for."""
    return 1 / coupling - _cutoff_term(dim, mass, cutoff)


def bare_coupling(dim: int, mass: float, length: float | str, cutoff: float) -> float:
    """g for the scattering length a at the cutoff k_c, or an InputError if there is none."""
    if dim == 1 and 0 < (size := cutoff * _number(dim, length)) <= 2 / math.pi:
        raise InputError(
            f"{_KEY}: the bound state is too small for this lattice, with k_c·a = {size:.3g} not "
            "above 2/π; raise fermions.sites"
        )
    if not (inverse := inverse_strength(dim, mass, length) + _cutoff_term(dim, mass, cutoff)):
        raise InputError(f"{_KEY}: needs an infinite coupling here; change fermions.sites")
    return 1 / inverse


def binds_pair(dim: int, mass: float, length: float | str, cutoff: float) -> bool:
    """Whether a is that of a bound pair, and `bare_coupling` an attraction."""
    inverse = inverse_strength(dim, mass, length) + _cutoff_term(dim, mass, cutoff)
    return 0 < _number(dim, length) < math.inf and inverse < 0


class StepMatch(NamedTuple):
    """The coupling with which one time slice has the scattering length, and what follows."""

    # The U on a site.
    coupling: float
    # What ⟨n↑n↓⟩ on a site is multiplied by, to give the energy on it and Tan's contact per volume.
    pair_energy: float
    pair_contact: float
    # The energy of the bound state; 0 without one.
    binding: float


def match_step(
    dim: int, mass: float, length: float | str, side: float, step: float, bound: bool = False
) -> StepMatch:
    """For a cell of this side, and this time step.

    With the side b, v = b^d and κ(t) = (m/4πt)^(d/2), a site has U = −ln(1 − τg̃/v)/τ. Let
    E_j = erf(π√(jτ/m)/b)^d. With `bound`, a pair is bound by exactly E_B = 1/ma², which takes

        1/g̃ = −τ Σ_{j≥1} κ(jτ)·E_j·exp(−jτE_B).

    Otherwise the scattering length is exact. With L = τ Σ_{j≥1} κ(jτ)(1 − E_j), that takes

        1/g̃ = L − ma/2 − τκ(τ)ζ(1/2),   L − (m/4π) ln(ma²/τ),   L + m/(4πa) − τκ(τ)ζ(3/2)

    in one, two and three dimensions.
    """
    a, cell = _number(dim, length), side**dim
    binding = 1 / (mass * a * a) if a > 0 else 0.0

    def exponent(tau: float) -> float:
        """τU."""
        if bound:
            inverse = -meetings(dim, mass, side, tau, binding)
        else:
            inverse = _inverse_amplitude(dim, mass, a, side, tau)
        if not inverse:
            raise InputError(f"{_KEY}: needs an infinite coupling here; change fermions.sites")
        if dim == 1 and a > 0 and inverse > 0:
            raise InputError(
                f"{_KEY}: the bound state is too small for this lattice and time step; raise "
                "fermions.sites or time.slices"
            )
        if (share := tau / (inverse * cell)) >= 1:
            raise InputError(
                f"{_KEY}: no repulsion on a site is strong enough for it at this time step; raise "
                'time.slices, or write field.matching = "continuous"'
            )
        return -math.log1p(-share)

    middle, nudge = exponent(step), 1e-5 * step
    slope = (exponent(step + nudge) - exponent(step - nudge)) / (2 * nudge)
    contact = (2 * mass * math.sinh(middle / 2) / step) ** 2
    if bound:
        # The contact is a derivative by `inverse_strength`, which moves 1/g̃ through the binding.
        in_continuum = mass**2 * a ** (4 - dim) / (4, 4 * math.pi, 8 * math.pi)[dim - 1]
        contact *= step * meetings(dim, mass, side, step, binding, power=1) / in_continuum
    # Rounded, so that a run is continued with the same coupling on any machine.
    return StepMatch(float(f"{middle / step:.12g}"), slope, contact, binding * (middle < 0))


def _inverse_amplitude(dim: int, mass: float, a: float, side: float, step: float) -> float:
    """1/g̃, where a slice multiplies a pair on one site by 1 − τg̃/(the cell's volume)."""
    # In the plane the sum diverges as ln E, and so does the continuum's, which it is taken from.
    regular = math.log(mass / step) / (4 * math.pi) * mass if dim == 2 else 0.0
    return inverse_strength(dim, mass, a) - regular - meetings(dim, mass, side, step, 0.0)


def meetings(
    dim: int, mass: float, side: float, step: float, binding: float, power: int = 0
) -> float:
    """τ Σ_j j^power·exp(−jτE_B) times the chance per volume that a free pair at rest, which starts
    on one site, is on one site again after j steps. At E_B = 0, what diverges is left out."""
    rate = math.pi**2 * step / (mass * side**2)
    if (count := math.ceil(40 / rate)) > _MOST_STEPS:
        raise InputError(
            'field.matching: this time step is so small that it needs none; write "continuous"'
        )
    steps, order = np.arange(1, count + 1), dim / 2 - power
    # The share of that chance which the zone leaves out.
    outside = -np.expm1(dim * np.log1p(-scipy.special.erfc(np.sqrt(rate * steps))))
    lattice = float(outside @ (steps**-order * np.exp(-step * binding * steps)))
    first = step * (mass / (4 * math.pi * step)) ** (dim / 2)
    return first * (_polylogarithm(order, step * binding) - lattice)


def _polylogarithm(order: float, decay: float) -> float:
    """Σ_j exp(−j·decay)/j^order, for an order of 0, 1 or half an odd number."""
    if decay > 1:
        steps = np.arange(1.0, 41)
        return float(np.exp(-decay * steps) @ steps**-order)
    if order == 0:
        return 1 / math.expm1(decay) if decay else -0.5
    if order == 1:
        return -math.log(-math.expm1(-decay)) if decay else 0.0
    powers = np.arange(24)
    series = scipy.special.zeta(order - powers) * (-decay) ** powers
    singular = math.gamma(1 - order) * decay ** (order - 1) if decay else 0.0
    return singular + float(series @ (1 / scipy.special.factorial(powers)))


def effective_range(mass: float, side: float, step: float) -> float:
    """The r_e of k·cot δ = −1/a + r_e k²/2 that a lattice and its step have in three dimensions."""
    return -8 * math.pi / mass**2 * step * meetings(3, mass, side, step, 0.0, power=1)


def lattice_binding(dim: int, mass: float, side: float, step: float, coupling: float) -> float:
    """The energy by which a U on a site binds a pair at rest, in an infinite box; or 0."""
    import scipy.optimize

    def excess(log_binding: float) -> float:
        chance = meetings(dim, mass, side, step, math.exp(log_binding) / step) / step
        return math.expm1(-step * coupling) * side**dim * chance - 1

    if coupling >= 0 or excess(least := -40.0) <= 0:
        return 0.0
    return math.exp(scipy.optimize.brentq(excess, least, math.log(-2 * step * coupling))) / step
