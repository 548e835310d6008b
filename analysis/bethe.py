"""The exact gas on a line at any temperature, by Takahashi's thermodynamic Bethe ansatz.

The units are m = T = 1, and a is the scattering length: a positive one is an attraction.
"""

import functools
import math

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.special

from hpcfermi.support.arrays import Array

# The strings of spin rapidities that are kept, and the points of the periodic axis of momenta.
_STRINGS, _POINTS = 10, 2**12
# That of the finite differences.
_STEP = 0.005


@functools.cache
def pressure(mu: float, a: float, field: float = 0.0) -> float:
    """The dressed energies are iterated to a fixed point, with convolutions by FFT."""
    width, unit = 1 / abs(a), math.sqrt(2 * max(mu + (a > 0) / (2 * a * a), 0) + 20)
    spacing = 80 * max(unit, 2 * width) / _POINTS
    k = scipy.fft.fftfreq(_POINTS, 1 / _POINTS) * spacing
    # The transforms of the Lorentzian between a rapidity and a momentum, and of 1/cosh.
    lorentz = np.exp(-width * 2 * np.pi * scipy.fft.rfftfreq(_POINTS, spacing))
    secant = lorentz / (1 + lorentz**2)
    # Far away, 1 + η_n is the square of `far`[n]. The last string is nearly there.
    sizes = np.arange(1.0, _STRINGS + 4)[:, None]
    far = np.sinh(sizes * field) / math.sinh(field) if field else sizes
    tails = (far[-2:] - far[-4:-2] * lorentz**2) / far[-3:-1]
    closure, far = lorentz * tails[1] / tails[0], far[1:-2]
    bare, ends = k * k / 2 - mu, np.log(far**2 - 1)

    def folded(values: Array) -> Array:
        return scipy.fft.irfft(values, _POINTS)

    # The spin strings are held as their transforms.
    atoms, pairs = np.zeros((2, _POINTS))
    waves = np.zeros((_STRINGS, len(lorentz)), complex)
    for _ in range(5000):
        own, bound = scipy.fft.rfft(atoms if a < 0 else -atoms), scipy.fft.rfft(pairs)
        for half in (slice(0, None, 2), slice(1, None, 2)):
            sums = np.vstack([-own, waves[:-1]]) + np.vstack([waves[1:], closure * waves[-1]])
            logs = ends[half] + folded(secant * sums[half])
            waves[half] = scipy.fft.rfft(np.logaddexp(0, logs) - 2 * np.log(far[half]))
        dressed = folded(lorentz * bound - secant * (lorentz * own + waves[0]))
        before, atoms = atoms + pairs, np.logaddexp(0, -bare - dressed + math.log(far[0, 0]))
        if a > 0:
            dressed = folded(lorentz * (lorentz * bound + scipy.fft.rfft(atoms)))
            pairs = np.logaddexp(0, -2 * bare + width**2 - dressed)
        if np.abs(atoms + pairs - before).max() < 1e-10 * before.max():
            return spacing / (2 * np.pi) * float(np.sum(atoms + 2 * pairs))
    raise ArithmeticError("the Bethe equations do not converge")


def density(mu: float, a: float) -> float:
    """∂P/∂μ."""
    return (pressure(mu + _STEP, a) - pressure(mu - _STEP, a)) / (2 * _STEP)


def per_volume(mu: float, a: float) -> list[float]:
    """The density, the energy, the contact, ∂n/∂μ and the spin susceptibility."""
    step = _STEP
    low, middle, high = (pressure(mu + own, a) for own in (-step, 0, step))
    # The contact is the derivative by 1/g = −a/2, and Tan's relation then gives the energy.
    contact = (pressure(mu, a * (1 - step)) - pressure(mu, a * (1 + step))) / (a * step)
    spin = 2 * (pressure(mu, a, field=4 * step) - middle) / (4 * step) ** 2
    energy = middle / 2 - contact * a / 4
    return [(high - low) / (2 * step), energy, contact, (high - 2 * middle + low) / step**2, spin]


def ground_energy(inverse_kfa: float) -> float:
    """E/E_FG at T = 0, from Gaudin's and Yang's equation for the density of rapidities.

    In the units of that equation 2m = 1, and the rapidities fill the interval ±1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    distances = nodes[:, None] - nodes

    def solved(c: float) -> tuple[float, float]:
        """1/(k_F |a|) and E/E_FG, for the coupling g = ±2c."""
        if inverse_kfa > 0:
            kernel, copies, energies = -c / np.pi / (c**2 + distances**2), 2, nodes**2 - c**2 / 4
        else:
            z = 0.5 + 0.5j * distances / c
            kernel = (scipy.special.digamma(z + 0.5) - scipy.special.digamma(z)).real
            kernel, copies, energies = kernel / (2 * np.pi * c), 1, nodes**2
        ones = np.full(len(nodes), copies / (2 * np.pi))
        filled = copies * weights * np.linalg.solve(np.eye(len(nodes)) - kernel * weights, ones)
        k_fermi = np.pi * filled.sum() / 2
        return c / (2 * k_fermi), 3 * float(filled @ energies) / (filled.sum() * k_fermi**2)

    c = scipy.optimize.brentq(lambda own: solved(own)[0] - abs(inverse_kfa), 0.05, 100)
    return solved(c)[1]
