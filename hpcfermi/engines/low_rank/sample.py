"""The equal-time sample of the low-rank engine, read from the factors of ρ = P·Lᵀ."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.engines.low_rank.slices import in_real_waves
from hpcfermi.engines.low_rank.window import Window
from hpcfermi.model.job import Job
from hpcfermi.model.modes import grid, index_on_torus
from hpcfermi.observables.sample import Sample


def _pair(values: Sequence[Array]) -> tuple[Array, Array]:
    """Up and down at the one origin, from the spins that are computed."""
    return values[0][None], values[-1][None]


class LowRankSample(Sample):
    """At the windows' present slice. It must be read before they move on."""

    def __init__(self, job: Job, windows: Sequence[Window]) -> None:
        super().__init__(job)
        self._windows = windows
        self._factors = [(own.right @ own.inverse, own.left) for own in windows]

    @cached_property
    def _mid_step(self) -> list[tuple[Array, Array]]:
        """The factors half a free step later, which is where the other engines measure."""
        pairs = zip((own.species.half_steps for own in self._windows), self._factors, strict=True)
        return [(ahead(right), back(left)) for (ahead, back), (right, left) in pairs]

    @cached_property
    def greens(self) -> tuple[Array, Array]:
        job, momenta = self.job, self.job.geometry.modes.momenta
        centre = np.exp(2j * np.pi * momenta @ (np.array(job.lattice) // 2 / job.lattice))

        def in_modes(block: Array) -> Array:
            waves = scipy.fft.fftn(block.reshape(*job.lattice, -1), axes=range(len(job.lattice)))
            return centre[:, None] * waves[*(momenta % job.lattice).T] / job.sites**0.5

        products = (in_modes(right) @ in_modes(left).conj().T for right, left in self._mid_step)
        return _pair([np.eye(job.modes) - density for density in products])

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        """The mean over the signs of k's components, which a symmetry gives equal averages."""
        lattice, momenta = self.job.lattice, self.job.geometry.modes.momenta
        signs = 1 - 2 * grid((2,) * len(lattice))
        places = [index_on_torus(sign * momenta, lattice) for sign in signs]
        waves = ([in_real_waves(lattice, block) for block in own] for own in self._factors)
        return _pair([np.einsum("kj,kj->k", *own).take(places).mean(axis=0) for own in waves])

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *factors) for factors in self._mid_step])

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *factors) for factors in self._factors])

    @cached_property
    def number_variance(self) -> Array:
        # Within the directions that are kept, the Green function is inverse·C.
        greens = (own.inverse @ own.closure for own in self._windows)
        up, down = _pair([np.trace(g) - np.einsum("jk,kj->", g, g) for g in greens])
        return up + down

    @cached_property
    def transverse_spin(self) -> Array:
        (up, up_left), (down, down_left) = self._factors[0], self._factors[-1]
        overlap = np.einsum("jk,kj->", down_left.T @ up, up_left.T @ down)
        return np.sum(self.interacting_densities, axis=(0, 2)) - 2 * overlap
