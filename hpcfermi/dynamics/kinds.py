"""The spectra, and how each follows from the weight behind its correlator.

The transfer operator is positive. So at any time step a correlator is

    C(τ) = ∫dω m(ω) exp(−τω)/(1 + exp(−βω))

with some weight m ≥ 0, and its spectrum is m times a known function of ω.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from hpcfermi.support.arrays import Array

GREEN, RADIO = "green_function", "radio_frequency"
SPINS = {"": "", "_up": " of the up spin", "_down": " of the down spin"}


def kernel(times: Array, frequencies: Array, beta: float) -> Array:
    """What a unit of weight at each frequency adds to C(τ). Shape (frequencies, times)."""
    return np.exp(-np.outer(frequencies, times) - np.logaddexp(0, -beta * frequencies)[:, None])


def _whole(frequencies: Array, beta: float) -> Array:
    return np.ones_like(frequencies)


def _absorbed(frequencies: Array, beta: float) -> Array:
    """For C(τ) = ∫dω S(ω) exp(−τω)."""
    return scipy.special.expit(beta * frequencies)


def _conducted(frequencies: Array, beta: float) -> Array:
    """For C(τ) = ∫₀^∞ (dω/π) ω σ(ω) cosh(ω(β/2 − τ))/sinh(βω/2)."""
    half = np.maximum(np.abs(beta * frequencies / 2), 1e-12)
    return np.pi * beta / 2 * np.tanh(half) / half


class Kind(NamedTuple):
    """One kind of spectrum."""

    label: str
    symbol: str
    # The spectrum over the weight m, at these frequencies and this β.
    share: Callable[[Array, float], Array]
    # Whether C(β − τ) = C(τ), so that m is even.
    is_mirrored: bool = False

    @property
    def is_even(self) -> bool:
        """Whether the spectrum itself is, so that ω ≥ 0 shows all of it."""
        return self.share is _conducted

    def smeared(self, omega: Array, width: float, frequencies: Array, beta: float) -> Array:
        """What a unit of weight at each frequency adds to the smeared spectrum at each `omega`."""

        def added(own: Array) -> Array:
            bell = np.exp(-(((own[:, None] - omega) / width) ** 2) / 2)
            return bell * self.share(own, beta)[:, None] / (width * np.sqrt(2 * np.pi))

        found = added(frequencies)
        return (found + added(-frequencies)) / 2 if self.is_mirrored else found


# By the name that a user gives: that of the stored correlator, but for the radio-frequency spectra.
KINDS = {
    **{GREEN + s: Kind(f"spectral function{of}", "A(p, ω)", _whole) for s, of in SPINS.items()},
    **{
        RADIO + s: Kind(f"radio-frequency spectrum{of}", "I(ω)", _absorbed)
        for s, of in SPINS.items()
    },
    "density_correlator": Kind("density structure factor", "S(q, ω)", _absorbed, True),
    "spin_correlator": Kind("spin structure factor", "S(q, ω)", _absorbed, True),
    "current_correlator": Kind("conductivity", "σ(ω)", _conducted, True),
    "spin_current_correlator": Kind("spin conductivity", "σ(ω)", _conducted, True),
    "shear_correlator": Kind("shear viscosity", "η(ω)", _conducted, True),
}
