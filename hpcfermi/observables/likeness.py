"""Two tests of whether a lattice behaves like the gas, from free Green functions alone.

Stoner's instability sets in where gN₀ times the stiffness is 1. An exchange of 1 lets like spins
pass each other, as Pauli's principle demands of a contact. Each is None where it would take more
than seconds, and for an interaction with a range. The exchange is also None for a modified vertex.
"""

import numpy as np
import scipy.sparse.linalg

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.support.arrays import Array
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.theory import Theory


def of_the_gas(name: str, theory: Theory) -> str:
    """The continuum's value of a test. In one dimension its response peaks at 2k_F when cold."""
    value = "more than 1" if name == "stiffness" and theory.dim == 1 else "1"
    return f"the true gas has {value}{' when cold' * (name == 'stiffness')}"


def _fermi_function(theory: Theory) -> Array:
    return fermi_function(theory.surface.energies, theory.time.resolution)


def stiffness(theory: Theory) -> float | None:
    """The largest eigenvalue of the free static response χ_xy, in units of V·N₀/N_s."""
    products = theory.sites if theory.basis.vertex_cost(1, False).work else 300
    if theory.modes**2 * products > 1e9 or theory.sites > 1e6 or theory.basis.potential:
        return None
    theory = theory.measured
    energies, filled = theory.surface.energies, _fermi_function(theory)
    gaps = energies[:, None] - energies
    level = np.abs(gaps) < 1e-6 * theory.time.resolution
    slopes = (filled - filled[:, None]) / np.where(level, 1, gaps)
    lindhard = np.where(level, filled * (1 - filled) / theory.time.resolution, slopes)
    vertex = theory.basis.vertex(slice(0, theory.modes), theory.structure.has_antipodes)
    unit = theory.volume * theory.surface.density_of_states / theory.sites
    if not unit * theory.time.resolution > 1e-100:
        return None

    def response(values: Array) -> Array:
        source = vertex.matrix(vertex.transform(values.reshape(theory.lattice)))
        return vertex.traces(lindhard * source).real.ravel() / unit

    if theory.sites <= 64:
        return float(np.linalg.eigvalsh([response(site) for site in np.eye(theory.sites)])[-1])
    start = np.random.default_rng(0).standard_normal(theory.sites)
    if not response(start).any():
        return 0.0
    operator = scipy.sparse.linalg.LinearOperator((theory.sites,) * 2, response, dtype=float)
    return float(scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=start, tol=2e-3)[0][0])


def exchange_ratio(theory: Theory) -> float | None:
    """Σ_xy tr(φ_x A φ_y A φ_x A φ_y A) over Σ_xy [tr(φ_x A φ_y A)]², with A = diag √(f(1 − f)).

    Only at 1 do the two terms cancel, as Pauli demands for like spins at a contact.
    """
    basis = (theory := theory.measured).basis
    if not (isinstance(basis, PlaneWaves) and basis.couples_density):
        return None
    if theory.basis.site_rank == 1:
        # With φ = v v†, both are Σ |v_x† A v_y|⁴.
        return 1.0
    if theory.modes**4 / theory.sites > 3e8 or theory.modes > 3000 or theory.basis.potential:
        return None
    filled = _fermi_function(theory)
    amplitudes = basis.weights * np.sqrt(filled * (1 - filled))
    table = basis.transfers(basis.momenta, slice(None)).astype(np.int32)
    order = np.argsort(table, axis=None)
    edges = np.searchsorted(table.ravel()[order], np.arange(1, theory.sites + 1))
    crossed = direct = 0.0
    # The sum over x keeps two pairs (P, Q) of one transfer, and that over y asks the same of the
    # pairs that are left when their ends are exchanged.
    for pairs in np.split(order, edges)[:-1]:
        first, second = divmod(pairs, theory.modes)
        sizes, across = amplitudes[first] * amplitudes[second], table[first][:, first]
        crossed += sizes @ ((across == table[second][:, second]) & (across < theory.sites)) @ sizes
        direct += sizes.sum() ** 2
    return float(crossed / direct) if direct > 1e-200 else None
