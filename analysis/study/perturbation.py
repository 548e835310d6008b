"""The gas to second order in its coupling: on a job's own modes, and as the published series."""

import numpy as np
import scipy.optimize
from numpy.polynomial import Polynomial

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job

# E/E_free of the two-dimensional gas at T = 0 in powers of α = −1/ln(k_F a), from Beane et al.,
# Phys. Rev. A 107, 043314, as evanberkowitz/two-dimensional-gasses gives it.
ENERGY_SERIES = Polynomial([1, 1, 0.05685, -0.22550])
_DIFFERENCE = 0.01


def inverse_compressibility_series() -> Polynomial:
    """∂μ/∂n over its free value, to α³. It follows from E ∝ n² and n·dα/dn = α²/2."""
    rate = Polynomial([0, 0, 0.5])
    mu = ENERGY_SERIES + rate * ENERGY_SERIES.deriv() / 2
    return (mu + rate * mu.deriv()).cutdeg(3)


def log_partition(job: Job, mu: float = 0.0, field: float = 0.0) -> float:
    """log Z of a `cartesian` job at its own time step, with μ raised by `mu` and h = `field`.

    Summing over the auxiliary field leaves the action λ² Σ (n↑ − ½)(n↓ − ½) over sites and slices.
    The expansion is about Hartree's solution, so one diagram remains: two loops, one of each spin.
    """
    slices, strength = job.time.slices, job.geometry.interaction.strength**2
    modes = job.geometry.modes
    energies = modes.energies - mu - np.array([field, -field])[:, None, None]
    half = (
        job.time_step * energies + 1j * np.pi * np.arange(1, 2 * slices, 2)[:, None] / slices
    ) / 2
    derivative, mean = 2 * np.sinh(half), np.cosh(half)

    def dressed(excess: Array) -> Array:
        """The diagonal of M, for each spin's n − ½ on a site."""
        return derivative + strength * excess[::-1, None, None] * mean

    def imbalance(excess: Array) -> Array:
        return excess + (mean / dressed(excess)).sum(axis=(1, 2)).real / (slices * job.sites)

    excess = scipy.optimize.fsolve(imbalance, np.zeros(2), xtol=1e-12, full_output=True)[0]
    spectrum = np.zeros((2, slices, *job.lattice), complex)
    places = np.rint(modes.momenta).astype(int).T % np.array(job.lattice)[:, None]
    spectrum[:, :, *places] = mean / dressed(excess)
    axes = range(1, spectrum.ndim)
    loops = np.fft.ifftn(spectrum, axes=axes) * np.fft.fftn(spectrum, axes=axes) / spectrum[0].size
    local = strength * excess.prod() + strength**2 / 2 * (loops[0] * loops[1]).sum().real
    # The matrices count the particles from half filling.
    free = np.log(np.abs(dressed(excess))).sum() + job.modes * mu / job.time.temperature
    return float(free + slices * job.sites * local)


def second_order(job: Job) -> dict[str, float]:
    """`density`, `dn_dmu` and `dm_dh`; exact for the free gas."""
    step, scale = _DIFFERENCE * job.time.temperature, job.time.temperature / job.volume
    centre, above, below, polarized = (
        scale * log_partition(job, shift * step, field * step)
        for shift, field in ((0, 0), (1, 0), (-1, 0), (0, 1))
    )
    return {
        "density": (above - below) / (2 * step) + 2 * job.geometry.gas.frozen_modes / job.volume,
        "dn_dmu": (above + below - 2 * centre) / step**2,
        "dm_dh": 2 * (polarized - centre) / step**2,
    }
