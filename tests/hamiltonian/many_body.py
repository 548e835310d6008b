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


class Sector:
    """The transfer operator at given N↑ and N↓, without μ, by its eigenvalues and eigenvectors."""

    def __init__(self, system, step, counts):
        self.system, self.counts = system, counts
        (up, first), (down, second) = self._spins = list(map(_in_sector, system.bare, counts))
        self.free = np.kron(first, np.eye(len(down))) + np.kron(np.eye(len(up)), second)
        self.up, self.down = up.repeat(len(down), axis=0), np.tile(down, (len(up), 1))
        self.doubles, half = (self.up * self.down).sum(axis=1), exponential(-step * self.free / 2)
        interaction = np.exp(-step * system.coupling * self.doubles)
        self.values, self.vectors = np.linalg.eigh(half * interaction @ half)

    def power(self, weights):
        """The operator with these eigenvalues in place of its own."""
        return (self.vectors * weights) @ self.vectors.conj().T

    def determinant(self, orbitals):
        """The state in which each spin fills the columns of its matrix."""
        pairs = zip(self._spins, orbitals, strict=True)
        return np.kron(*([np.linalg.det(own[x > 0]) for x in sites] for (sites, _), own in pairs))

    def sums(self, state):
        """The traces with a density matrix, which need not be normalized."""
        chances, system = state.diagonal().real, self.system
        doubles = chances @ self.doubles
        return {
            "norm": chances.sum(),
            "particles": chances.sum() * sum(self.counts),
            "site_density": chances @ (self.up + self.down),
            "site_magnetization": chances @ (self.up - self.down),
            "double_occupancy": doubles / system.size,
            "total_energy": np.vdot(state, self.free).real + system.coupling * doubles,
        }


def _normalized(sums):
    return {name: value / sums["norm"] for name, value in sums.items() if name != "norm"}


def averages(keys, coupling, temperature, slices, particles=None):
    """In the middle of a free step. At T = 0, `slices` is 1/τ and the leading state is taken."""
    system, zeeman = System(keys, coupling), keys.get("zeeman", 0)
    step, sums = 1 / (slices * (temperature or 1)), {}
    for counts in [particles] if particles else np.ndindex(system.size + 1, system.size + 1):
        sector = Sector(system, step, counts)
        level = (system.origin + coupling / 2) * sum(counts) + zeeman * (counts[0] - counts[1])
        weights = sector.values**slices * np.exp(level * step * slices)
        state = sector.power(weights if temperature else sector.values == sector.values[-1])
        sums = {name: sums.get(name, 0) + value for name, value in sector.sums(state).items()}
    return _normalized(sums)


def projected(system, step, orbitals, slices, places):
    """The averages between two trial states, after each of the `places` among so many slices."""
    sector = Sector(system, step, [own.shape[1] for own in orbitals])
    trial, ratios = sector.determinant(orbitals), sector.values / sector.values[-1]
    amplitudes = sector.vectors.conj().T @ trial
    right, left = (
        sector.vectors @ (amplitudes[:, None] * ratios[:, None] ** own)
        for own in (np.add(places, 1), slices - np.add(places, 1))
    )
    return _normalized(sector.sums(right @ left.conj().T))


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
