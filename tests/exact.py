"""Exact answers by routes that share nothing with the engines: all fields, and Fock space."""

import dataclasses
import functools
import itertools

import numpy as np
import scipy.linalg
import scipy.sparse


def site_matrices(job):
    """φ_x = ∂Σ/∂σ(x) for every site, in the basis of modes."""
    vertex = job.theory.basis.vertex(slice(0, job.theory.modes), real=False)
    sites = np.eye(np.prod(job.theory.lattice)).reshape(-1, *job.theory.lattice)
    return np.array([vertex.matrix(vertex.transform(site)) for site in sites])


def slice_matrices(job, sigma):
    """A and C of each species, straight from their definition, for a stack of Σ."""
    tanh_b = np.emath.sqrt(np.tanh(job.time_step * job.theory.on_site_coupling / 4))
    strength = 2 * (np.arctanh(tanh_b) if job.time.scheme == "forward" else tanh_b)
    if job["fermions.cutoff"] or job["field.potential"] not in (None, "contact"):
        strength = np.emath.sqrt(job.time_step * job.theory.on_site_coupling)
    if job.theory.interaction.shift:
        sigma = sigma + 1j * job.theory.interaction.shift * np.eye(job.theory.modes)
    factors = (1, 1) if job.field.channel == "spin" else (1j, -1j)
    step, unit = job.time_step * job.theory.energies, np.eye(job.theory.modes)
    for factor, matrix, e in zip(
        factors, (sigma, sigma.swapaxes(1, 2)), (step[0], -step[1]), strict=True
    ):
        y = factor * strength * matrix
        if job.time.scheme == "forward":
            yield unit + 0 * y, y + np.diag(e - 1)
        else:
            yield (unit + y / 2) * np.exp(e / 2), (y / 2 - unit) * np.exp(-e / 2)


def ising_values(count):
    return np.array(list(itertools.product((1.0, -1.0), repeat=count)))


@functools.cache
def all_determinants(job):
    """det M↑ det M↓ for every Ising field, in the order of `ising_values`."""
    sigma = np.tensordot(ising_values(np.prod(job.theory.lattice)), site_matrices(job), axes=1)
    result = 1
    for after, now in slice_matrices(job, sigma):
        transfer, scale = -np.linalg.solve(after, now), np.linalg.det(after)
        product, scales = transfer, scale
        for _ in range(job.time.slices - 2):
            product = (transfer[None] @ product[:, None]).reshape(
                -1, job.theory.modes, job.theory.modes
            )
            scales = np.outer(scales, scale).ravel()
        last = np.array([np.linalg.det(np.eye(job.theory.modes) + b @ product) for b in transfer]).T
        result = result * (last * np.outer(scales, scale)).ravel()
    return result


def field_averages(job):
    """The averages of a tiny Ising job by a sum over all its fields, and the standard deviation
    that one independent sample of the chain's ensemble gives each."""
    bare = dataclasses.replace(job, run=type(job.run)())
    sampled = all_determinants(bare.with_keys("ensemble", {"weight": "abs"}))
    full = all_determinants(bare.with_keys("ensemble", {"vertex": "full", "weight": "abs"}))
    weight = np.abs(sampled.real if job.ensemble.weight == "abs-real" else sampled)
    chance, r, sites = weight / weight.sum(), full / weight, np.prod(job.theory.field_shape)
    means = functools.reduce(np.add.outer, [np.array([1.0, -1.0])] * sites).ravel() / sites
    ratios = {
        "reweighting": (r.real, 1 + 0 * means),
        "average_phase": (r.real, np.abs(r)),
        "field_mean": (r.real * means, r.real),
        "log_weight": (np.log(weight), 1 + 0 * means),
    }
    values, spreads = {"effective_fraction": (chance @ r.real) ** 2 / (chance @ np.abs(r) ** 2)}, {}
    for name, (top, bottom) in ratios.items():
        values[name] = chance @ top / (chance @ bottom)
        spreads[name] = np.sqrt(chance @ (top - values[name] * bottom) ** 2) / (chance @ bottom)
    return values, spreads


def annihilators(count):
    """The Jordan–Wigner matrices of so many fermion modes."""
    lower, parity = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0])
    factors = [[parity] * i + [lower] + [np.eye(2)] * (count - i - 1) for i in range(count)]
    return np.array([functools.reduce(np.kron, chain) for chain in factors])


def sparse(operator):
    """An operator of one or two bodies connects each state to few others."""
    entries = np.flatnonzero(operator != 0)
    places = np.divmod(entries, operator.shape[1])
    return scipy.sparse.csr_array((operator.flat[entries], places), operator.shape)


class Fock:
    """Both species of a job with at most five modes, as many-body matrices."""

    def __init__(self, job):
        self.job, self.modes = job, job.theory.basis
        self.up, self.down = annihilators(2 * job.theory.modes).reshape(
            2, job.theory.modes, *[4**job.theory.modes] * 2
        )
        self.unit = np.eye(4**job.theory.modes)
        self.kinetic = sum(map(self.one, (self.up, self.down), map(np.diag, job.theory.energies)))
        phis = site_matrices(job)
        self.density = [self.both(phi) - np.trace(phi) * self.unit for phi in phis]
        self.spin = [self.one(self.up, phi) - self.one(self.down, phi) for phi in phis]
        sign, squared = (-1, self.spin) if job.field.channel == "spin" else (1, self.density)
        self.hamiltonian = self.kinetic + sign * job.theory.on_site_coupling / 2 * sum(
            sparse(o) @ o for o in squared
        )

    @staticmethod
    def one(operators, matrix):
        """c† matrix c."""
        stacked, unit = sparse(np.vstack(operators)), scipy.sparse.identity(len(operators[0]))
        return (stacked.T @ scipy.sparse.kron(matrix, unit, "csr") @ stacked).toarray()

    def both(self, matrix):
        return self.one(self.up, matrix) + self.one(self.down, matrix)

    def field_steps(self, field):
        """The many-body transfer matrix of each slice of a field. The down species is holes."""
        sigma = np.tensordot(field.reshape(len(field), -1), site_matrices(self.job), axes=1)
        species = (self.up, self.down.swapaxes(1, 2))
        exponents = [
            [self.one(operators, scipy.linalg.logm(b)) for b in -np.linalg.solve(after, now)]
            for operators, (after, now) in zip(
                species, slice_matrices(self.job, sigma), strict=True
            )
        ]
        return [scipy.linalg.expm(up + down) for up, down in zip(*exponents, strict=True)]

    def exact_steps(self):
        return [scipy.linalg.expm(-self.job.time_step * self.hamiltonian)] * self.job.time.slices

    @functools.cached_property
    def sector(self):
        """The projector on the job's fixed numbers, if it has any."""
        counts = [
            self.one(own, np.eye(self.job.theory.modes)).diagonal() for own in (self.up, self.down)
        ]
        wanted = np.reshape(self.job.theory.numbers or counts, (2, -1))
        return np.diag((counts == wanted).all(axis=0) * 1.0)

    def structure(self, steps):
        """What `measure = "structure"` stores, straight from sums over the modes."""
        job, momenta = self.job, self.modes.momenta
        state = functools.reduce(lambda a, b: b @ a, steps, self.sector)
        found = {f"{name}_structure": [] for name in ("density", "spin", "pair")}
        found["pair_distribution"] = []

        def average(operator):
            return np.einsum("ij,ji", state, operator) / np.trace(state)

        def selects(combined, k):
            return (np.rint(combined - k) % job.theory.lattice == 0).all(axis=-1) * 1.0

        ups, downs = ([sparse(c.T) @ c for c in own] for own in (self.up, self.down))
        together = np.array([[average(up * down) for down in downs] for up in ups])
        for k in np.ndindex(job.theory.lattice):
            shift, paired = (selects(momenta[:, None] + s * momenta, k) for s in (-1, 1))
            up, down = self.one(self.up, shift), self.one(self.down, shift)
            pair = sum(sparse(self.down[q]) @ self.up[p] for p, q in np.argwhere(paired)) + 0 * up
            for name, own in (("density", up + down), ("spin", up - down), ("pair", pair)):
                found[f"{name}_structure"].append(average(sparse(own.T) @ own) / job.theory.volume)
            found["pair_distribution"].append((together * paired).sum())
        return {name: np.reshape(values, job.theory.lattice) for name, values in found.items()}

    def observables(self, steps, both_ways=True):
        """What `measure = "all"` stores, for the given transfer matrices.

        With `both_ways`, a correlator is the mean of t and β − t. For G the latter is a hole.
        """
        job, modes = self.job, self.job.theory.modes
        early = list(itertools.accumulate(steps, lambda a, b: b @ a, initial=self.unit))
        late = list(itertools.accumulate(steps[::-1], np.matmul, initial=self.sector))[::-1]
        partition = np.trace(late[0])

        def correlator(a, b):
            a, b, pairs = sparse(a), sparse(b), zip(late, early, strict=True)
            return np.array([np.einsum("ij,ji", b @ u, a @ v) for u, v in pairs]) / partition

        def average(operator):
            return (late[0].T * operator).sum() / partition

        def integral(a, b):
            values = correlator(a, b)
            return (values[1:] + values[:-1]).sum() * job.time_step / 2 / job.theory.volume

        number = self.both(np.eye(modes))
        moment = self.one(self.up, np.eye(modes)) - self.one(self.down, np.eye(modes))
        velocities = [own.velocities().T for own in job.theory.one_body]

        def mean_correlator(ups, downs):
            pairs = zip(ups, downs, strict=True)
            sums = [
                self.one(self.up, np.diag(u)) + self.one(self.down, np.diag(d)) for u, d in pairs
            ]
            return np.mean([correlator(j, j) for j in sums], axis=0) / job.theory.volume, sums

        def green(c):
            particle = correlator(c, c.T)
            if job.theory.particles or not both_ways:
                return particle
            return (particle + correlator(c.T, c)[::-1]) / 2

        greens = np.array([list(map(green, own)) for own in (self.up, self.down)]).swapaxes(1, 2)
        values = {
            "filling": average(number) / modes,
            "filling_squared": average(sparse(number) @ number) / modes**2,
            "kinetic_energy": average(self.kinetic + job.theory.zeeman * moment) / modes,
            "spin_susceptibility": average(sparse(moment) @ moment)
            / (job.time.temperature * modes),
            "momentum_distribution": [average(self.both(np.diag(e))) / 2 for e in np.eye(modes)],
            "energy": average(self.hamiltonian) / modes,
            "green_function": greens.mean(axis=0),
            "current_correlator": mean_correlator(*velocities)[0],
            "spin_current_correlator": mean_correlator(velocities[0], -velocities[1])[0],
        }
        if not job.theory.structure.equal_spins:
            values["magnetization"] = average(moment) / job.theory.volume
        if not job.theory.structure.equal_spins or len(set(job.theory.particles or ())) > 1:
            values["green_function_up"], values["green_function_down"] = greens
        if job.fermions.geometry == "cartesian" and job.theory.dim == 2:
            x, y = job.geometry.momenta().T
            stresses = [((x * v + y * u) / 2, (x * u - y * v) / 2) for u, v in velocities]
            values["shear_correlator"], sums = mean_correlator(*stresses)
            values["shear_stress"] = [correlator(o, self.unit)[:-1].mean() for o in sums]
        if job.theory.structure.antipodes is not None:
            pair = sum(
                sparse(d) @ u
                for d, u in zip(self.down[job.theory.structure.antipodes], self.up, strict=True)
            )
            values["pair_susceptibility"] = integral(pair, pair.T)
        if job.theory.basis.is_physical and job.theory.basis.site_rank == 1:
            pairs = (
                sparse(self.one(self.up, phi)) @ self.one(self.down, phi)
                for phi in site_matrices(job)
            )
            values["double_occupancy"] = np.mean(list(map(average, pairs)))
        points = np.indices(job.theory.lattice).reshape(job.theory.dim, -1).T
        waves = np.exp(
            -2j
            * np.pi
            * (points / job.theory.lattice)
            @ (points - np.array(job.theory.lattice) // 2).T
        )
        for name, operators in (("density", self.density), ("spin", self.spin)):
            sums = np.tensordot(waves, operators, axes=1)
            by_time = np.transpose([correlator(o, o.conj().T) for o in sums]) / job.theory.volume
            correlation = (by_time[1:] + by_time[:-1]).sum(axis=0) * job.time_step / 2
            opposite = np.ravel_multi_index(-points.T, job.theory.lattice, mode="wrap")
            by_time = (by_time + by_time[:, opposite]) / 2
            values[f"{name}_correlator"] = by_time.reshape(-1, *job.theory.lattice)
            profile = [correlator(o, self.unit)[:-1].mean() for o in operators]
            values[f"{name}_correlation"] = np.reshape(correlation, job.theory.lattice)
            values[f"{name}_profile"] = np.reshape(profile, job.theory.lattice)
        for name in [own for own in values if both_ways and own.endswith("_correlator")]:
            values[name] = (values[name] + values[name][::-1]) / 2
        return {name: np.asarray(value) for name, value in values.items()}
