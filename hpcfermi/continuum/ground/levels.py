"""What the discrete levels of a box or of a trap's lattice add to the energy of a ground state."""

import functools
import math

import numpy as np
import scipy.optimize

from hpcfermi.closed_forms.free_gas import box_modes, bulk_modes
from hpcfermi.continuum.gas import Gas, fermi_density
from hpcfermi.continuum.ground.results import ground_of
from hpcfermi.continuum.lattices import Lattice
from hpcfermi.support.arrays import Array

# The true gap over that of mean-field theory, as in the unitary gas.
_TRUE_GAP = 0.6


def pairing_gap(gas: Gas) -> float:
    """A rough one, which joins the limits of mean-field theory."""
    if gas.is_free or gas.is_repulsive:
        return 0.0
    inverse = (gas.inverse_length or 0.0) / math.sqrt(2)
    if gas.dim == 1:
        return _TRUE_GAP * min(8 * math.exp(-math.pi / (2 * inverse)), 1 + gas.binding / 2)
    if gas.dim == 2:
        return _TRUE_GAP * math.sqrt(2 * gas.binding)
    return _TRUE_GAP * 1.08 / (math.exp(min(-math.pi * inverse / 2, 100)) + 0.57)


def _paired_energy(
    squares: Array, states: Array, gap: float, density: float, reach: float
) -> float:
    """Per particle, of a BCS state on these levels, less terms that a box does not change."""
    states = states * np.exp(-((squares / reach**2) ** 4))

    def minus_energy(mu: float) -> float:
        energies = squares / 2 - mu
        return float(states @ (np.hypot(energies, gap) - energies) / density - mu)

    options = {"xatol": 1e-10}
    found = scipy.optimize.minimize_scalar(
        minus_energy, None, (-3, 3), (), "bounded", None, options
    )
    return -float(found.fun)


@functools.lru_cache(maxsize=256)
def level_energy(dim: int, box: float, gap: float) -> float:
    """Per particle, in a periodic box. It is exact without a gap, which smooths it out."""
    spacing, density = 2 * math.pi / box, fermi_density(dim, 1.0)
    reach = 6 * max(spacing, 1)
    own = box_modes(np.zeros(dim), spacing, 1.6 * reach)
    bulk = bulk_modes(dim, np.array([0, math.sqrt(2), 3, 1.6 * reach]))
    return _paired_energy(*own, gap, density, reach) - _paired_energy(*bulk, gap, density, reach)


@functools.lru_cache(maxsize=256)
def trap_error(gas: Gas, lattice: Lattice) -> float:
    """How far the highest level that the atoms reach lies from its true value, on this lattice."""
    ground, sites = ground_of(gas), lattice.sites
    frequency, steps = ground.frequency(gas.dim), np.arange(sites) - sites // 2
    waves = np.exp(2j * np.pi * np.outer(steps, steps) / sites) / math.sqrt(sites)
    kinetic = (waves * (2 * np.pi * steps / lattice.box) ** 2 / 2) @ waves.conj().T
    levels = np.linalg.eigvalsh(kinetic + np.diag((frequency * steps * lattice.side) ** 2 / 2))
    count = max(map(sum if gas.is_repulsive else max, ground.systems))
    top = next(n for n in range(count) if math.comb(n + gas.dim, gas.dim) >= count)
    return gas.dim * float(np.abs(levels - frequency * (np.arange(sites) + 0.5))[: top + 1].max())
