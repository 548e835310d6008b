"""Every observable of one field, by Wick's theorem between the sites.

The one-body terms are built from a job's tables by the formulas of the manual. Nothing comes from
the program but U.
"""

import functools
import itertools

import numpy as np

ROOT = 3**0.5
CELLS = {
    "chain": ([[1]], [[0]]),
    "square": ([[1, 0], [0, 1]], [[0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "triangular": ([[1, 0], [0.5, ROOT / 2]], [[0, 0]]),
    "honeycomb": ([[ROOT, 0], [ROOT / 2, 1.5]], [[0, 0], [0, 1]]),
    "kagome": ([[2, 0], [1, ROOT]], [[0, 0], [1, 0], [0.5, ROOT / 2]]),
}


def exponential(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.exp(values)) @ vectors.conj().T


class System:
    """`hops(q)` gives, for each spin, H without μ and each component of the current at q."""

    def __init__(self, keys, coupling):
        self.keys, self.coupling, self.forms, self.trap = keys, coupling, {}, None
        self.ratio, self.is_gas = keys.get("mass_ratio", 1.0), "lattice" not in keys
        if self.is_gas:
            self.cells = np.full(keys["dim"], keys["sites"])
            self.vectors = np.eye(keys["dim"]) * keys["box"] / keys["sites"]
            self.positions = np.zeros((1, keys["dim"]))
        else:
            self.vectors, self.positions = (np.array(x, float) for x in CELLS[keys["lattice"]])
            self.cells = np.broadcast_to(keys["cells"], len(self.vectors))
        self.dim, self.count = len(self.cells), len(self.positions)
        self.points = np.array(list(np.ndindex(*self.cells))).repeat(self.count, axis=0)
        self.size, self.kinds = len(self.points), np.arange(len(self.points)) % self.count
        self.places = (self.points - self.cells // 2) @ self.vectors + self.positions[self.kinds]
        self.twist = (np.arange(self.dim) < keys.get("antiperiodic_axes", 0)) / 2
        self.reciprocal = 2 * np.pi * np.linalg.inv(self.vectors * self.cells[:, None]).T
        self.volume = abs(np.linalg.det(self.vectors)) * self.cells.prod()
        self.steps = (self.points + self.cells // 2) % self.cells - self.cells // 2
        self.momenta = (self.points - self.cells // 2 if self.is_gas else self.steps) + self.twist
        angles = 2 * np.pi * ((self.points - self.cells // 2) / self.cells) @ self.momenta.T
        same = self.kinds[:, None] == self.kinds
        self.waves = same * np.exp(1j * angles) / self.cells.prod() ** 0.5
        self.masses = keys.get("mass", 0.5) * np.array([1, self.ratio])
        self.bare = [self._kinetic(0, None) / own for own in (1, self.ratio)]
        self.bare = [
            h + np.diag(np.ravel(keys.get("external", [0] * self.size))) for h in self.bare
        ]
        if "trap" in keys:
            self.trap = np.outer(self.masses, ((self.places * keys["trap"]) ** 2).sum(axis=1) / 2)
            self.bare = [h + np.diag(own) for h, own in zip(self.bare, self.trap, strict=True)]
        self.origin = keys.get("mu", 0.0) - coupling / 2 * self.is_gas
        if not self.is_gas:
            shapes = {"extended_s": lambda d: 1.0, "d_wave": lambda d: d[0] ** 2 - d[1] ** 2}
            self.forms = {
                name: self._bonds(lambda n, d, _, f=f: f(d) / 2 if n == 0 else 0)
                for name, f in list(shapes.items())[: self.dim]
            }

    @functools.cached_property
    def _neighbours(self):
        """The ends, order and vector of each bond, and what boundaries and a flux give it."""
        found, cells = [], self.cells
        offsets = np.array(list(itertools.product(range(-3, 4), repeat=self.dim)))
        ends = (offsets @ self.vectors)[:, None] + self.positions
        lengths = np.unique(np.linalg.norm(ends[..., None, :] - self.positions, axis=3).round(6))
        for x, (i, b) in itertools.product(range(self.size), np.ndindex(ends.shape[:2])):
            vector, target = ends[i, b] - self.positions[self.kinds[x]], self.points[x] + offsets[i]
            order = int(np.abs(lengths - np.linalg.norm(vector)).argmin()) - 1
            turns = target // cells
            if 0 <= order < 3 and not turns[self.dim - self.keys.get("open_axes", 0) :].any():
                y = np.ravel_multi_index(target, cells, mode="wrap") * self.count + b
                flux = np.exp(1j * self.keys.get("flux", 0) * offsets[i, 0] / cells[0])
                found.append((x, y, order, vector, (-1) ** int(2 * turns @ self.twist), flux))
        return found

    def _bonds(self, amplitude):
        """Σ amplitude(the order of the neighbour, its vector, the middle) c†_y c_x."""
        matrix = np.zeros((self.size,) * 2, complex)
        for x, y, order, vector, sign, flux in self._neighbours:
            own = sign * amplitude(order, vector, self.places[x] + vector / 2)
            matrix[y, x] += own * (flux if amplitude.__name__ == "hop" else 1)
        return matrix

    def _kinetic(self, direction, wave):
        """The up spin's; with a wave vector, its current."""
        if not self.is_gas:
            hoppings = [*np.atleast_1d(self.keys.get("hopping", 1.0)), 0, 0]

            def hop(order, vector, middle):
                if wave is None:
                    return -hoppings[order]
                return 1j * hoppings[order] * vector[direction] * np.exp(1j * wave @ middle)

            return self._bonds(hop)
        momenta, edge = self.momenta @ self.reciprocal, np.pi / self.vectors[0, 0]
        if wave is None:
            return (
                (self.waves * (momenta**2).sum(axis=1)) @ self.waves.conj().T / (2 * self.masses[0])
            )
        along = (momenta[:, direction] + wave[direction] / 2 + edge) % (2 * edge) - edge
        speeds = along * (np.abs(np.abs(along) - edge) > 1e-9) / self.masses[0]
        return (
            np.exp(1j * self.places @ wave)[:, None] * (self.waves * speeds) @ self.waves.conj().T
        )

    def currents(self, direction, wave):
        return [self._kinetic(direction, wave) / own for own in (1, self.ratio)]

    def by_wave_vector(self, kernel):
        phases = np.exp(-1j * self.steps[:: self.count] @ self.reciprocal @ self.places.T)
        sums = np.einsum("kx,xy,ky->k", phases, kernel, phases.conj())
        return sums.reshape(self.cells) / self.volume

    def by_distance(self, kernel):
        found = np.zeros((*self.cells, self.count, self.count), complex)
        for x, y in np.ndindex(kernel.shape):
            distance = (self.points[x] - self.points[y]) % self.cells
            found[*distance, self.kinds[x], self.kinds[y]] += kernel[x, y] / self.cells.prod()
        return found if self.count > 1 else found[..., 0, 0]


def _greens(system, spin, step, field):
    """At each time: ρ(t), ⟨c(t) c†(0)⟩ and ⟨c†(t) c(0)⟩ transposed."""
    unit, coupling = np.eye(system.size), system.coupling
    level = system.origin + system.keys.get("zeeman", 0) * (1 - 2 * spin)
    half = exponential(-step * (system.bare[spin] - level * unit) / 2)
    strength = np.arccosh(np.exp(step * abs(coupling) / 2)) * (1 if coupling < 0 or spin else -1)
    slices = [half * np.exp(strength * values.ravel()) @ half for values in field]
    early = list(itertools.accumulate(slices, lambda a, b: b @ a, initial=unit))
    late = list(itertools.accumulate(slices[::-1], np.matmul, initial=unit))[::-1]
    green = np.linalg.inv(unit + early[-1])
    return [
        (b @ green @ rest, b @ green, green @ rest) for b, rest in zip(early, late, strict=True)
    ]


def observables(system, temperature, field):
    """What a run would report if it had met only this field."""
    s, slices = system, len(field)
    step, n, volume = 1 / (temperature * slices), s.size, s.volume
    up, down = spins = [_greens(s, spin, step, field) for spin in (0, 1)]
    rhos, unit = [own[0][0] for own in spins], np.eye(n)
    weights = np.r_[0.5, np.ones(slices - 1), 0.5] * step
    profiles = np.array([[own[0].diagonal() for own in spin] for spin in spins])
    (first, second), modes = (
        profiles[:, 0],
        [(s.waves.conj().T @ r @ s.waves).diagonal() for r in rhos],
    )
    number, doubles = (first + second).sum(), first @ second
    bare = sum(np.trace(h @ rho) for h, rho in zip(s.bare, rhos, strict=True))
    variance = sum(np.trace(rho - rho @ rho) for rho in rhos)
    found = {
        "particles": number,
        "density": number / volume,
        "filling": number / n,
        "magnetization": (first - second).sum() / volume,
        "site_density": first + second,
        "site_magnetization": first - second,
        "double_occupancy": doubles / n,
        "kinetic_energy": (bare - s.origin * number) / n,
        "total_energy": bare + s.coupling * doubles,
        "energy_density": (bare + s.coupling * doubles) / volume,
        "contact": (2 * s.masses.prod() / s.masses.sum() * s.coupling) ** 2 * doubles / n,
        "momentum_distribution": np.mean(modes, axis=0),
        "pair_distribution": np.zeros(s.cells),
        "condensate_fraction": 0.0,
        "trap_energy": s.trap is not None and np.vdot(s.trap, profiles[:, 0]),
    }
    # A particle over the time t, and a hole over β − t.
    particles, holes = (
        np.array([[(s.waves.conj().T @ own[k] @ s.waves).diagonal() for own in g] for g in spins])
        for k in (1, 2)
    )
    greens = found["green_function_up"], found["green_function_down"] = (
        particles + holes[:, ::-1]
    ) / 2
    found["green_function"] = greens.mean(axis=0)
    found |= dict.fromkeys(("dn_dmu", "dm_dh"), variance / (temperature * volume))
    found |= dict.fromkeys(("compressibility", "spin_susceptibility"), variance / (temperature * n))
    # The field's channel adds a constant to U(n↑ − ½)(n↓ − ½).
    on_sites = doubles - number / 2 + n / 2 * (s.coupling < 0)
    moment = s.keys.get("zeeman", 0) * (first - second).sum()
    found["energy"] = found["kinetic_energy"] + (s.coupling * on_sites - moment) / n

    def add(name, kernel, by_distance):
        found[name], found[by_distance] = s.by_wave_vector(kernel), s.by_distance(kernel)

    exchanges = np.array([sum(own[t][1] * own[t][2].T for own in spins) for t in range(slices + 1)])
    for kind, sign in (("density", 1), ("spin", -1)):
        add(f"{kind}_structure", sum(r * (unit - r).T for r in rhos), f"{kind}_by_distance")
        values = profiles[0] + sign * profiles[1] - (sign > 0)
        mean = values[:-1].mean(axis=0)
        kernel = np.outer(weights @ values, values[0]) + np.tensordot(weights, exchanges, 1)
        kernel = (kernel + kernel.T) / 2 - np.outer(mean, mean) / temperature
        add(f"{kind}_response", kernel, f"{kind}_response_by_distance")
        kernels = values[:, :, None] * values[0] + exchanges
        kernels = (kernels + kernels[::-1]) / 2 - np.outer(mean, mean)
        found[f"{kind}_correlator"] = np.array([s.by_wave_vector((k + k.T) / 2) for k in kernels])
    names = {"pair": "s_wave_pairing"} | {name: f"{name}_pairing" for name in s.forms}
    for name, f in ({"pair": unit} | s.forms).items():
        a, b = rhos
        kernel = (a * (f @ b @ f) + (a @ f) * (f @ b) + (f @ a) * (b @ f) + (f @ a @ f) * b) / 4
        kernel = kernel if s.keys.get("flux") else (kernel + kernel.T) / 2
        add(f"{name}_structure", kernel, f"{name}_by_distance")
        found[names[name]] = kernel.sum() / volume
        terms = [(u[1] * (f @ d[1] @ f)).sum() for u, d in zip(up, down, strict=True)]
        found[f"{name}_susceptibility"] = weights @ terms / volume

    def correlator(operators):
        pairs = list(zip(operators, spins, strict=True))
        means = np.array([sum(np.trace(j @ g[t][0]) for j, g in pairs) for t in range(slices + 1)])
        moving = [
            sum(np.trace(j @ g[t][1] @ j @ g[t][2]) for j, g in pairs) for t in range(slices + 1)
        ]
        return (means * means[0] + moving) / volume

    currents = [s.currents(a, np.zeros(s.dim)) for a in range(s.dim)]
    current = np.mean(list(map(correlator, currents)), axis=0)
    spin = np.mean([correlator([first, -second]) for first, second in currents], axis=0)
    found["current_correlator"], found["spin_current_correlator"] = (
        (own + own[::-1]) / 2 for own in (current, spin)
    )
    found["conductivity"] = (
        current[[slices // 2, (slices + 1) // 2]].mean() / np.pi / temperature**2
    )
    if s.dim > 1:
        waves = [[(1 + 1j) / 2 * j for j in s.currents(0, q)] for q in s.reciprocal[:2]]
        along, across = (weights @ correlator([j + j.conj().T for j in own]) for own in waves)
        found["superfluid_density"] = s.masses.mean() * (along - across)
    return {name: np.real(value) for name, value in found.items()}
