"""From a correlator to its smeared spectrum: the test of the fit, the frequencies, the width."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hpcfermi.dynamics.band import Fits
from hpcfermi.dynamics.region import Correlator, Region
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError

# A width is resolved if the band is nowhere thicker than this share of the spectrum's peak.
RESOLVED = 0.5
# Sound data are refused less often than this.
_FALSE_ALARM = 1e-3
# The share of a spectrum that may lie outside the frequencies shown, on each side.
_TAIL = 0.02
_POINTS_PER_WIDTH, _MOST_POINTS = 4, 2000
# The widths that are tried are T times the powers of this.
_RUNG = 2 ** (1 / 3)


class Spectrum(NamedTuple):
    """A spectrum under a Gaussian, whose standard deviation is `width`."""

    width: float
    omega: Array
    low: Array
    high: Array
    best: Array
    chi_squared: float
    limit: float

    @property
    def is_resolved(self) -> bool:
        """Whether the band is thin enough to show a shape."""
        return bool((self.high - self.low).max() <= RESOLVED * self.best.max())


class Continuation:
    """The spectra of a correlator. One that no positive spectrum fits is refused."""

    def __init__(self, correlator: Correlator) -> None:
        self._own, self.region = correlator, Region(correlator)
        rough, limit = Fits(self.region), self.region.limit(1 - _FALSE_ALARM)
        if rough.chi_squared > limit:
            raise InputError(
                f"no positive spectrum fits the correlator, whose χ² is at least "
                f"{rough.chi_squared:.3g} where {limit:.3g} is allowed, so its errors are too "
                "small: raise run.sweeps, or --skip if the chains began far from equilibrium"
            )
        first, last = rough.extent(_TAIL)
        # The least and the greatest frequency that matter; ω = 0 always does.
        self.extent = 0.0 if correlator.kind.is_even else min(first, 0.0), max(last, 0.0)

    def at(self, width: float, omega: Array | None = None) -> Spectrum:
        """With this width; by default at frequencies that cover the spectrum."""
        fits = self._fits(width, omega)
        return _spectrum(fits, list(fits.bounds()))

    def finest(self, omega: Array | None = None) -> Spectrum:
        """With the least width that is resolved; if none is, with one that covers the spectrum.

        One region of confidence holds all widths at once, so this choice costs none of it.
        """
        temperature, span = 1 / self._own.beta, np.ptp(self.extent)
        # Even exact data gain little below this, and the time grows with the frequencies.
        least, most = max(temperature / 4, span / 40), 4 * max(span, 1 / self._own.times[1])
        for rung in itertools.count(math.ceil(math.log(least / temperature, _RUNG) - 1e-9)):
            if (width := temperature * _RUNG**rung) > most:
                break
            fits = self._fits(width, None)
            if len(found := _while_resolved(fits)) == len(fits.omega):
                return _spectrum(fits, found) if omega is None else self.at(width, omega)
        return self.at(max(span / 2, 2 * temperature), omega)

    def _fits(self, width: float, omega: Array | None) -> Fits:
        ends = self.extent if omega is None else (omega.min(), omega.max())
        if np.ptp(ends) > _MOST_POINTS * width / _POINTS_PER_WIDTH:
            raise InputError(
                f"--width {width:g}: too fine for the frequencies from {ends[0]:.3g} to "
                f"{ends[1]:.3g}; raise it, or narrow --range"
            )
        if omega is None:
            omega = frequencies(ends[0], ends[1], width, self._own.kind.is_even)
        return Fits(self.region, omega, width)


def frequencies(first: float, last: float, width: float, is_even: bool = False) -> Array:
    """Equal steps that cover a spectrum between these two, once it is smeared."""
    step, margin = width / _POINTS_PER_WIDTH, 3 * _POINTS_PER_WIDTH
    start = 0 if is_even else math.floor(first / step) - margin
    return step * np.arange(start, math.ceil(last / step) + margin + 1)


def _while_resolved(fits: Fits) -> list[tuple[int, float, float]]:
    """The bounds up to the first that are too far apart, which usually are those at the peak."""
    allowed = RESOLVED * fits.best.max()
    return list(itertools.takewhile(lambda own: own[2] - own[1] <= allowed, fits.bounds()))


def _spectrum(fits: Fits, bounds: list[tuple[int, float, float]]) -> Spectrum:
    _, low, high = np.transpose(sorted(bounds))
    best = np.clip(fits.best, low, high)
    return Spectrum(fits.width, fits.omega, low, high, best, fits.chi_squared, fits.limit)
