"""Exact averages of a few fermions at a job's own time step, for the full gas or a Hubbard lattice.

The transfer operator is diagonalized in plane waves, for each total momentum by itself. Only the
momenta, the kinetic energies and U come from the program.
"""

import functools
import itertools

import numpy as np


class FewBody:
    """At the job's fixed numbers, or at its μ with up to `most` particles of each spin."""

    def __init__(self, job, most=None):
        self.job = job
        self.side, self.energies = job.theory.lattice[0], job.theory.levels.energies
        # The μ that goes with U·n↑n↓.
        self.mu = job.theory.energy_origin + job.theory.on_site_coupling / 2
        self.momenta = job.theory.basis.momenta
        self.points = np.array(list(np.ndindex(job.theory.lattice)))
        self.waves = (
            np.exp(2j * np.pi * self.points @ self.momenta.T / self.side) / job.theory.sites**0.5
        )
        self.phases = np.exp(2j * np.pi * self.points @ self.points.T / self.side)
        counts = range((job.theory.modes if most is None else most) + 1)
        self.sectors = (
            [job.theory.particles]
            if job.theory.particles
            else list(itertools.product(counts, counts))
        )
        self.species, self.blocks = functools.cache(self._species), functools.cache(self._blocks)
        self.on_sites = functools.cache(self._on_sites)
        logs = np.concatenate([b["logs"] for s in self.sectors for b in self.blocks(s).values()])
        self.log_z = np.logaddexp.reduce(job.time.slices * logs)

    def _species(self, count):
        """Each state's occupations, and its amplitudes on the states of occupied sites."""
        states = np.array(
            list(itertools.combinations(range(self.job.theory.modes), count)), dtype=int
        )
        occupied = np.zeros((len(states), self.job.theory.modes))
        np.put_along_axis(occupied, states, 1, axis=1)
        return occupied, np.linalg.det(self.waves[states[:, None, :, None], states[:, None, :]])

    def _place(self, momenta):
        whole = np.rint(momenta).astype(int)
        return np.ravel_multi_index(np.moveaxis(whole, -1, 0), self.job.theory.lattice, mode="wrap")

    def _blocks(self, sector):
        (up, first), (down, second) = map(self.species, sector)
        steps, step = self.job.theory.basis.steps, self.job.time_step
        totals, found = self._place((up @ steps)[:, None] + down @ steps), {}
        if sector == (1, 1):
            change = np.expm1(-step * self.job.theory.on_site_coupling) / self.job.theory.sites
        else:
            factors = np.exp(-step * self.job.theory.on_site_coupling * up @ down.T).ravel()
        for total in np.unique(totals):
            i, j = np.nonzero(totals == total)
            block = {"i": i, "j": j, "sites": None}
            if sector == (1, 1):
                interaction = np.eye(len(i)) + change
            else:
                block["sites"] = sites = (first[:, None, i] * second[:, j]).reshape(-1, len(i))
                interaction = (sites.conj().T * factors) @ sites
            half = np.exp(-step * (up[i] + down[j]) @ (self.energies - self.mu) / 2)
            values, block["states"] = np.linalg.eigh(half[:, None] * interaction * half)
            found[total] = block | {"logs": np.log(np.maximum(values, 1e-300)), "half": half}
        return found

    def _doubles_and_distances(self, sector, block, states):
        """Σ n↑n↓, and ⟨ρ_k ρ_−k⟩ and ⟨m_k m_−k⟩, of these weighted states."""
        if sector == (1, 1):
            chances = (np.abs(self.waves[:, block["i"]] @ states) ** 2).sum(axis=1)
            cosines = 2 * (self.phases @ chances).real
            return chances[0], 2 * chances.sum() + cosines, 2 * chances.sum() - cosines
        chances = (np.abs(block["sites"] @ states) ** 2).sum(axis=1)
        return [chances @ own for own in self.on_sites(sector)]

    def _on_sites(self, sector):
        """Σ n↑n↓, |ρ_k|² and |m_k|² for each state of occupied sites."""
        (up, _), (down, _) = map(self.species, sector)
        first, second = (up @ self.phases)[:, None], down @ self.phases
        squares = (np.abs(first + s * second).reshape(-1, len(self.phases)) ** 2 for s in (1, -1))
        return (up @ down.T).ravel(), *squares

    def averages(self):
        """Those of `measure = "structure"`, but for `pair_structure`."""
        job, sums = self.job, {}
        pair_places = self._place(self.momenta[:, None] + self.momenta).ravel()
        matched = job.theory.interaction.step_match
        for sector in self.sectors:
            (up, _), (down, _) = map(self.species, sector)
            for block in self.blocks(sector).values():
                states = block["states"] * np.exp(
                    (job.time.slices * block["logs"] - self.log_z) / 2
                )
                chances = (np.abs(states) ** 2).sum(axis=1)
                ups, downs, weight = up[block["i"]], down[block["j"]], chances.sum()
                doubles, density, spin = self._doubles_and_distances(sector, block, states)
                if matched:
                    # Next to the interaction, a state is half a free step from the middle.
                    near = block["half"][:, None] * states * np.exp(-block["logs"] / 2)
                    doubles = self._near(sector, block, near)
                own = {"up": chances @ ups, "down": chances @ downs, "doubles": doubles}
                own |= {"density": density, "spin": spin, "both": (ups.T * chances) @ downs}
                own |= {"n2": weight * sum(sector) ** 2, "m2": weight * np.diff(sector)[0] ** 2}
                sums = {key: sums.get(key, 0) + value for key, value in own.items()}
        both, volume = sums["up"] + sums["down"], job.theory.volume
        number, moment = both.sum(), (sums["up"] - sums["down"]).sum()
        connected = sums["both"] - np.outer(sums["up"], sums["down"])
        pairs = np.bincount(pair_places, connected.ravel(), job.theory.sites)
        at_rest = np.arange(job.theory.sites) == 0
        pair_energy = matched.pair_energy if matched else job.theory.on_site_coupling
        found = {
            "density": number / volume,
            "double_occupancy": sums["doubles"] / job.theory.sites,
            "energy_density": (both @ self.energies + pair_energy * sums["doubles"]) / volume,
            "momentum_distribution": both / 2,
            "condensate_fraction": 2 * pairs[0] / number,
            "pair_distribution": pairs.reshape(job.theory.lattice),
            "density_structure": (sums["density"] - at_rest * number**2).reshape(job.theory.lattice)
            / volume,
            "spin_structure": (sums["spin"] - at_rest * moment**2).reshape(job.theory.lattice)
            / volume,
        }
        if not job.theory.particles:
            found["dn_dmu"] = (sums["n2"] - number**2) / (job.time.temperature * volume)
            found["dm_dh"] = (sums["m2"] - moment**2) / (job.time.temperature * volume)
        return found

    def _near(self, sector, block, states):
        """Σ n↑n↓ times the interaction's own factor."""
        (up, _), (down, _) = map(self.species, sector)
        depth = -self.job.time_step * self.job.theory.on_site_coupling
        if sector == (1, 1):
            return np.exp(depth) * (np.abs(states.sum(axis=0)) ** 2).sum() / self.job.theory.sites
        doubles = (up @ down.T).ravel()
        return (np.abs(block["sites"] @ states) ** 2).sum(axis=1) @ (
            doubles * np.exp(depth * doubles)
        )

    def green_function(self):
        """⟨c_P(τ) c†_P(0)⟩ of the up spin, by slice and mode."""
        job, times = self.job, np.arange(self.job.time.slices + 1)
        found = np.zeros((len(times), job.theory.modes))
        known = (
            self.sectors
            if not job.theory.particles
            else [(job.theory.particles[0] + 1, job.theory.particles[1])]
        )
        for sector in self.sectors:
            if (more := (sector[0] + 1, sector[1])) not in known:
                continue
            before, after = self.species(sector[0])[0], self.species(more[0])[0]
            index = {state.tobytes(): place for place, state in enumerate(after)}
            for (total, block), mode in itertools.product(
                self.blocks(sector).items(), range(job.theory.modes)
            ):
                if not len(rows := np.flatnonzero(before[block["i"], mode] == 0)):
                    continue
                place = self._place(self.points[total] + job.theory.basis.steps[mode])
                target, states = self.blocks(more)[place], before[block["i"][rows]]
                labels = {
                    pair: k for k, pair in enumerate(zip(target["i"], target["j"], strict=True))
                }
                raised = [
                    index[state.tobytes()] for state in states + np.eye(job.theory.modes)[mode]
                ]
                images = [labels[pair] for pair in zip(raised, block["j"][rows], strict=True)]
                signs = (-1) ** states[:, :mode].sum(axis=1)
                overlaps = (target["states"][images].conj().T * signs) @ block["states"][rows]
                scale = self.log_z / job.time.slices
                late = np.exp(np.outer(times, target["logs"] - scale))
                early = np.exp(np.outer(times[::-1], block["logs"] - scale))
                found[:, mode] += ((late @ np.abs(overlaps) ** 2) * early).sum(axis=1)
        return found
