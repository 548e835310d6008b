"""The exact thermodynamics of the repulsive gas in one dimension, with 2m = 1.

These are the two integral equations of Pâțu and Klümper, arXiv:1512.07485, for the Gaudin–Yang
model. In Fourier space each kernel is −(1 − exp(−c|x|)) on one half of the axis, with c = −2/a.
"""

import functools

import numpy as np

from hpcfermi.support.arrays import Array

_MOMENTA = np.linspace(-8, 8, 321)
_STEP = _MOMENTA[1] - _MOMENTA[0]
# The grid of momenta resolves distances up to π/step.
_REACH = 50.0
_DIFFERENCE = 0.01


@functools.cache
def _kernel(scattering_length: float) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x = (nodes + 1) * _REACH / 2
    waves = np.exp(1j * np.outer(_MOMENTA, x))
    strength = np.expm1(2 * x / scattering_length) * weights * _REACH / 2
    kernel: Array = (waves * strength) @ waves.conj().T * _STEP / (2 * np.pi)
    return kernel


def pressure(scattering_length: float, mu: float, field: float, temperature: float) -> float:
    """The pressure in a field h that adds −h(N↑ − N↓) to the Hamiltonian."""
    kernel = _kernel(scattering_length)
    free = (mu + np.array([[field], [-field]]) - _MOMENTA**2) / temperature
    logs = np.zeros(free.shape, complex)
    for _ in range(2000):
        exponent = free + np.array([kernel.conj() @ logs[1], kernel @ logs[0]])
        # The logarithm of 1 + exp(exponent), on the branch that follows the exponent.
        large = np.where(exponent.real > 0, exponent, 0)
        change = large + np.log(np.exp(-large) + np.exp(exponent - large)) - logs
        logs += change / 2
        if np.abs(change).max() < 1e-11:
            return float(temperature * logs.sum().real * _STEP / (2 * np.pi))
    raise ArithmeticError("the integral equations do not converge")


def responses(scattering_length: float, mu: float, temperature: float) -> dict[str, float]:
    """`density`, `dn_dmu` and `dm_dh` of the infinite gas."""
    step = _DIFFERENCE * temperature
    centre, above, below, polarized = (
        pressure(scattering_length, mu + shift * step, field * step, temperature)
        for shift, field in ((0, 0), (1, 0), (-1, 0), (0, 1))
    )
    return {
        "density": (above - below) / (2 * step),
        "dn_dmu": (above + below - 2 * centre) / step**2,
        "dm_dh": 2 * (polarized - centre) / step**2,
    }
