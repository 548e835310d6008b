"""The gas to second order in its coupling: on a job's own modes, and as the published series."""

import math

import numpy as np
import scipy.fft
import scipy.optimize
from numpy.polynomial import Polynomial

from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import catalogue
from hpcfermi.stats.means import Mean
from hpcfermi.support.arrays import Array

# E/E_free of the two-dimensional gas at T = 0 in powers of α = −1/ln(k_F a), from Beane et al.,
# Phys. Rev. A 107, 043314, as evanberkowitz/two-dimensional-gasses gives it.
ENERGY_SERIES = Polynomial([1, 1, 0.05685, -0.22550])
_DIFFERENCE = 0.01
LANDAU = ("effective_mass", "quasiparticle_weight", "landau_f0s", "landau_f0a")


def inverse_compressibility_series() -> Polynomial:
    """∂μ/∂n over its free value, to α³. It follows from E ∝ n² and n·dα/dn = α²/2."""
    rate = Polynomial([0, 0, 0.5])
    mu = ENERGY_SERIES + rate * ENERGY_SERIES.deriv() / 2
    return (mu + rate * mu.deriv()).cutdeg(3)


class _Expansion:
    """A `cartesian` job at its own time step, with μ raised by `mu` and h = `field`.

    Summing over the auxiliary field leaves the action λ² Σ (n↑ − ½)(n↓ − ½) over sites and slices.
    The expansion is about Hartree's solution, so one diagram remains: two loops, one of each spin.
    Arrays run over the spin, the frequency, and the mode or the site.
    """

    def __init__(self, job: Job, mu: float = 0.0, field: float = 0.0) -> None:
        self.job, self.strength = job, job.theory.interaction.strength**2
        slices, modes = job.time.slices, job.theory.basis
        energies = job.theory.energies[0] - mu - np.array([field, -field])[:, None, None]
        self.frequencies = np.pi * np.arange(1, 2 * slices, 2) / slices
        self.half = (job.time_step * energies + 1j * self.frequencies[:, None]) / 2
        derivative, mean = 2 * np.sinh(self.half), np.cosh(self.half)

        def dressed(excess: Array) -> Array:
            """The diagonal of M, for each spin's n − ½ on a site."""
            return derivative + self.strength * excess[::-1, None, None] * mean

        def imbalance(excess: Array) -> Array:
            return excess + (mean / dressed(excess)).sum(axis=(1, 2)).real / (
                slices * job.theory.sites
            )

        excess = scipy.optimize.fsolve(imbalance, np.zeros(2), xtol=1e-12, full_output=True)[0]
        self.propagator = mean / dressed(excess)
        # The matrices count the particles from half filling.
        free = np.log(np.abs(dressed(excess))).sum() + job.theory.modes * mu / job.time.temperature
        self.hartree = float(free + slices * job.theory.sites * self.strength * excess.prod())
        self._places = np.rint(modes.momenta).astype(int).T % np.array(job.theory.lattice)[:, None]

    def lines(self) -> tuple[Array, Array]:
        """The propagator to each time and site, and its product with the one back."""
        spectrum = np.zeros((2, *self.job.theory.field_shape), complex)
        spectrum[:, :, *self._places] = self.propagator
        axes = tuple(range(1, spectrum.ndim))
        line = scipy.fft.ifftn(spectrum, axes=axes)
        return line, line * np.roll(np.flip(line, axes), 1, axes)

    def self_energy(self) -> Array:
        """What the diagram adds to the inverse propagator of the up spin."""
        line, loops = self.lines()
        return self.strength**2 * scipy.fft.fftn(line[0] * loops[1])[:, *self._places]


def log_partition(job: Job, mu: float = 0.0, field: float = 0.0, order: int = 2) -> float:
    """log Z to second order, or with `order` = 1 in Hartree's mean-field theory."""
    own = _Expansion(job, mu, field)
    if order == 1:
        return own.hartree
    loops = own.lines()[1]
    return own.hartree + loops[0].size * own.strength**2 / 2 * (loops[0] * loops[1]).sum().real


def second_order(job: Job, order: int = 2) -> dict[str, float]:
    """`density`, `dn_dmu` and `dm_dh`; exact for the free gas."""
    step, scale = _DIFFERENCE * job.time.temperature, job.time.temperature / job.theory.volume
    centre, above, below, polarized = (
        scale * log_partition(job, shift * step, field * step, order)
        for shift, field in ((0, 0), (1, 0), (-1, 0), (0, 1))
    )
    return {
        "density": (above - below) / (2 * step)
        + 2 * job.theory.ensemble.frozen / job.theory.volume,
        "dn_dmu": (above + below - 2 * centre) / step**2,
        "dm_dh": 2 * (polarized - centre) / step**2,
    }


def green_function(job: Job) -> Array:
    """G(τ, p) to second order, as a run measures it."""
    own, times = _Expansion(job), np.arange(job.time.slices + 1)
    propagator, half = 1 / (1 / own.propagator[0] + own.self_energy()), own.half[0]
    # The field couples to the mean of two slices, and G is taken between them.
    sums = propagator / np.cosh(half) ** 2 + np.tanh(half) / 2
    green = (np.exp(1j * np.outer(times, own.frequencies)) @ sums).real / job.time.slices
    green[[0, -1]] += 0.5
    return green


def landau_parameters(job: Job) -> dict[str, float]:
    """Those that `analyze` would make of the second order."""
    responses = second_order(job)
    filling = (
        responses["density"] * job.theory.volume - 2 * job.theory.ensemble.frozen
    ) / job.theory.modes
    spread = responses["dn_dmu"] * job.time.temperature * job.theory.volume / job.theory.modes**2
    series = {
        "green_function": green_function(job),
        "filling": filling,
        "filling_squared": filling**2 + spread,
        "spin_susceptibility": responses["dm_dh"] * job.theory.volume / job.theory.modes,
    }
    means = {name: Mean(np.array([value] * 2), np.ones(1, bool)) for name, value in series.items()}
    found = (catalogue()[name](job.theory) for name in LANDAU)
    return {own.name: float(own.average(*map(means.get, own.series)).value) for own in found}


def ladder_strength(job: Job) -> float:
    """λ² times the mean of |propagator|². At 1 the field spreads the eigenvalues of M down to 0."""
    own = _Expansion(job)
    return float(
        own.strength * (np.abs(own.propagator[0]) ** 2).sum() / math.prod(job.theory.field_shape)
    )
