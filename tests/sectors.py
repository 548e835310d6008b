"""Exact averages at a job's own time step, for a Hubbard lattice or a full gas of up to 7 sites.

The many-body transfer operator is built in position space, in each sector of (N↑, N↓) by itself.
It follows from the job's keys by the formulas of the manual, and shares no code with the program.
"""

import functools
import itertools

import numpy as np


def _lattice(job):
    """ε(k) as a matrix between sites, U, and the μ that goes with U·(n↑ − ½)(n↓ − ½)."""
    dim, mass, side = job.theory.dim, job.fermions.mass, job["fermions.sites"]
    steps = np.array(list(itertools.product(np.arange(side) - side // 2, repeat=dim)))
    waves = np.exp(2j * np.pi * steps @ steps.T / side) / side ** (dim / 2)
    mu, coupling = job["fermions.mu"], job["field.coupling"]
    if job.fermions.geometry == "cubic":
        band = (1 - np.cos(2 * np.pi * steps / side)).sum(axis=1)
        band /= mass * job["fermions.lattice_spacing"] ** 2
    else:
        spacing, g = job["fermions.spacing"], job["field.contact_coupling"]
        band = (steps**2).sum(axis=1) * spacing**2 / (2 * mass)
        if g is None:
            assert dim == 1
            g = 1 / (mass * (2 / (np.pi * side * spacing) - job["field.scattering_length"] / 2))
        coupling = g * (side * spacing / (2 * np.pi)) ** dim
        mu -= coupling / 2
    return ((waves * band) @ waves.conj().T).real, coupling, mu


def _one_species(matrix, count):
    """For so many particles: each state's occupations, and Σ matrix·c†c among the states."""
    sites = range(len(matrix))
    states = list(itertools.combinations(sites, count))
    operator = np.zeros((len(states),) * 2)
    for column, state in enumerate(states):
        for (place, source), target in itertools.product(enumerate(state), sites):
            rest = state[:place] + state[place + 1 :]
            if target not in rest:
                new = tuple(sorted((*rest, target)))
                sign = (-1) ** (place + new.index(target))
                operator[states.index(new), column] += sign * matrix[target, source]
    return np.array([[site in state for site in sites] for state in states], float), operator


@functools.cache
def _levels(hopping, coupling, step):
    """For each eigenstate of one slice at μ = 0: log eigenvalue, N, N↑ − N↓, Σ ε n, Σ n↑n↓."""
    species, rows = [_one_species(np.array(hopping), n) for n in range(len(hopping) + 1)], []
    for (n, (up, first)), (m, (down, second)) in itertools.combinations_with_replacement(
        enumerate(species), 2
    ):
        # The eigenvectors of the hopping make half a free step diagonal.
        (e, u), (f, v) = np.linalg.eigh(first), np.linalg.eigh(second)
        basis, free = np.kron(u, v), np.add.outer(e, f).ravel()
        interaction = np.exp(-step * coupling * (up - 0.5) @ (down - 0.5).T).ravel()
        root = np.exp(-step * free / 2)[:, None] * basis.T * np.sqrt(interaction)
        values, vectors = np.linalg.eigh(root @ root.T)
        kinetic, pairs = free @ vectors**2, (up @ down.T).ravel() @ (basis @ vectors) ** 2
        logs = np.log(np.maximum(values, 1e-300))
        for moment in {n - m, m - n}:
            rows.append(np.broadcast_arrays(logs, n + m, moment, kinetic, pairs))
    return np.hstack(rows)


def exact_averages(job):
    """The scalars of `measure = "basic"` that are not formulas in the others."""
    return lattice_averages(job, *_lattice(job))


def lattice_averages(job, hopping, coupling, mu, zeeman=0.0):
    """The same for any hopping between sites. A Zeeman field adds the mean of N↑ − N↓."""
    beta, sites = 1 / job.time.temperature, len(hopping)
    key = tuple(map(tuple, hopping)), coupling, beta / job.time.slices
    logs, number, moment, kinetic, pairs = _levels(*key)
    logs = job.time.slices * logs + beta * (mu * number + zeeman * moment)
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    return ({"magnetization": chances @ moment / sites} if zeeman else {}) | {
        "filling": chances @ number / sites,
        "kinetic_energy": chances @ (kinetic - mu * number - zeeman * moment) / sites,
        "compressibility": beta * chances @ (number - chances @ number) ** 2 / sites,
        "spin_susceptibility": beta * chances @ (moment - chances @ moment) ** 2 / sites,
        "double_occupancy": chances @ pairs / sites,
    }
