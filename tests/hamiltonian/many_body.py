"""A few sites, by the transfer operator in each sector of N↑ and N↓."""

import itertools

import numpy as np

from hpcfermi.stats.summary import summarize
from tests.hamiltonian.wick import System, exponential


def _in_sector(matrix, count):
    """The occupations of each state of so many fermions, and Σ M_xy c†_x c_y between them."""
    size = len(matrix)
    states = list(itertools.combinations(range(size), count))
    operator = np.zeros((len(states),) * 2, complex)
    for column, state in enumerate(states):
        for (i, y), x in itertools.product(enumerate(state), range(size)):
            rest = state[:i] + state[i + 1 :]
            if x not in rest:
                after = tuple(sorted((*rest, x)))
                operator[states.index(after), column] += matrix[x, y] * (-1) ** (i + after.index(x))
    return np.array([np.isin(range(size), state) for state in states], float), operator


def averages(keys, coupling, temperature, slices, particles=None):
    """In the middle of a free step. At T = 0, `slices` is 1/τ and the leading state is taken."""
    system, zeeman = System(keys, coupling), keys.get("zeeman", 0)
    step, sums = 1 / (slices * (temperature or 1)), {}
    for counts in [particles] if particles else np.ndindex(system.size + 1, system.size + 1):
        (up, first), (down, second) = map(_in_sector, system.bare, counts)
        free = np.kron(first, np.eye(len(down))) + np.kron(np.eye(len(up)), second)
        up, down = up.repeat(len(down), axis=0), np.tile(down, (len(up), 1))
        doubles, half = (up * down).sum(axis=1), exponential(-step * free / 2)
        values, vectors = np.linalg.eigh(half * np.exp(-step * coupling * doubles) @ half)
        level = (system.origin + coupling / 2) * sum(counts) + zeeman * (counts[0] - counts[1])
        weights = values**slices * np.exp(level * step * slices)
        state = (vectors * (weights if temperature else values == values[-1])) @ vectors.conj().T
        chances = state.diagonal().real
        found = {
            "norm": chances.sum(),
            "particles": chances.sum() * sum(counts),
            "site_density": chances @ (up + down),
            "site_magnetization": chances @ (up - down),
            "double_occupancy": chances @ doubles / system.size,
            "total_energy": np.vdot(state, free).real + coupling * chances @ doubles,
        }
        sums = {name: sums.get(name, 0) + value for name, value in found.items()}
    return {name: value / sums["norm"] for name, value in sums.items() if name != "norm"}


def assert_within_errors(run, exact):
    """Where the run calls a value reliable, which must be where nearly all the particles are."""
    summary, density = summarize(run._ensemble, functions=True), np.array(exact["site_density"])
    assert summary["audit"]["status"] == "passed"
    for name, value in exact.items():
        found = (summary["observables"] | summary["functions"])[name]
        reliable = np.array(found.get("reliable_entries", found["reliable"]))
        missed = np.abs(np.subtract(found["value"], value)) > 4 * np.array(found["error"]) + 1e-8
        assert not (missed & reliable).any() and (density * reliable).sum() > 0.9 * density.sum()
        # This keeps the comparison able to fail.
        assert np.max(found["error"]) < 0.05 * (1 if np.ndim(value) else len(density)), name
