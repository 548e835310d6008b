"""Two tests of whether a lattice behaves like the gas, from free Green functions alone.

docs/gas.md says what a deviation does. Each is None where it would take more than seconds,
and for an interaction with a range. The exchange is also None for a modified vertex.
"""

import numpy as np
import scipy.sparse.linalg

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.model.job import Job
from hpcfermi.model.potential import has_range
from hpcfermi.support.arrays import Array
from hpcfermi.theory.vertex import build_vertex, pair_table


def of_the_gas(name: str, job: Job) -> str:
    """The continuum's value of a test. In one dimension its response peaks at 2k_F when cold."""
    return "more than 1 when cold" if name == "stiffness" and job.fermions.dim == 1 else "1"


def _fermi_function(job: Job) -> Array:
    return fermi_function(job.geometry.surface.energies, job.time.temperature)


def stiffness(job: Job) -> float | None:
    """The largest eigenvalue of the free static response χ_xy, in units of V·N₀/N_s."""
    products = job.sites if job.geometry.interaction.window == "exact" else 300
    if job.modes**2 * products > 1e9 or job.sites > 1e6 or has_range(job):
        return None
    job = job.measured
    energies, filled = job.geometry.surface.energies, _fermi_function(job)
    gaps = energies[:, None] - energies
    level = np.abs(gaps) < 1e-6 * job.time.temperature
    slopes = (filled - filled[:, None]) / np.where(level, 1, gaps)
    lindhard = np.where(level, filled * (1 - filled) / job.time.temperature, slopes)
    vertex = build_vertex(job, slice(0, job.modes), real=job.structure.has_antipodes)
    unit = job.volume * job.geometry.surface.density_of_states / job.sites
    if not unit * job.time.temperature > 1e-100:
        return None

    def response(values: Array) -> Array:
        source = vertex.matrix(vertex.transform(values.reshape(job.lattice)))
        return vertex.traces(lindhard * source).real.ravel() / unit

    if job.sites <= 64:
        return float(np.linalg.eigvalsh([response(site) for site in np.eye(job.sites)])[-1])
    start = np.random.default_rng(0).standard_normal(job.sites)
    if not response(start).any():
        return 0.0
    operator = scipy.sparse.linalg.LinearOperator((job.sites,) * 2, response, dtype=float)
    return float(scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=start, tol=2e-3)[0][0])


def exchange_ratio(job: Job) -> float | None:
    """Σ_xy tr(φ_x A φ_y A φ_x A φ_y A) over Σ_xy [tr(φ_x A φ_y A)]², with A = diag √(f(1 − f)).

    Only at 1 do the two terms cancel, as Pauli demands for like spins at a contact.
    """
    if (job := job.measured).ensemble.vertex != "full":
        return None
    if job.structure.site_rank == 1:
        # With φ = v v†, both are Σ |v_x† A v_y|⁴.
        return 1.0
    if job.modes**4 / job.sites > 3e8 or job.modes > 3000 or has_range(job):
        return None
    modes, filled = job.geometry.modes, _fermi_function(job)
    amplitudes = modes.weights * np.sqrt(filled * (1 - filled))
    table = pair_table(job, modes.momenta, slice(None)).astype(np.int32)
    order = np.argsort(table, axis=None)
    edges = np.searchsorted(table.ravel()[order], np.arange(1, job.sites + 1))
    crossed = direct = 0.0
    # The sum over x keeps two pairs (P, Q) of one transfer, and that over y asks the same of the
    # pairs that are left when their ends are exchanged.
    for pairs in np.split(order, edges)[:-1]:
        first, second = divmod(pairs, job.modes)
        sizes, across = amplitudes[first] * amplitudes[second], table[first][:, first]
        crossed += sizes @ ((across == table[second][:, second]) & (across < job.sites)) @ sizes
        direct += sizes.sum() ** 2
    return float(crossed / direct) if direct > 1e-200 else None
