"""`cubic`: the Hubbard model, which is the paper's full theory in position space (Sec. II.A)."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.job.schema import Count, Key, Positive
from hpcfermi.model.free_gas import Levels, separable_levels
from hpcfermi.model.geometries.base import Geometry, Scale, round_surface
from hpcfermi.model.modes import MAX_MODES, Modes, grid, index_on_torus
from hpcfermi.model.shift import Shift


class Cubic(Geometry):
    """N sites a side at spacing a, with ε = Σ (1 − cos p·a)/(m a²) − mu. Modes are in FFT order."""

    name = "cubic"
    keys: ClassVar[Mapping[str, Key]] = {
        "fermions.sites": Key(Count),
        "fermions.mu": Key(float | None, None),
        "fermions.lattice_spacing": Key(Positive, 1.0),
        "field.shift": Key(Shift | None, None),
    }
    size_keys = volume_key = "fermions.sites"
    orthonormal_sites = has_antipodes = allows_attraction = has_gas_observables = True
    has_cubic_symmetry = narrow_band = True
    site_rank = 1

    def resolve(self) -> dict[str, Any]:
        job = self.job
        middle = job.fermions.dim / (job.fermions.mass * self._spacing**2)
        return {"fermions.mu": middle} if job["fermions.mu"] is None else {}

    @property
    def _spacing(self) -> float:
        return self.job["fermions.lattice_spacing"]

    @property
    def _half_band(self) -> float:
        """1/(m a²): half the width of the band along one axis, or twice the hopping."""
        return 1 / (self.job.fermions.mass * self._spacing**2)

    @property
    def mode_count(self) -> int:
        return math.prod(self.lattice)

    @property
    def lattice(self) -> tuple[int, ...]:
        return (self.job["fermions.sites"],) * self.job.fermions.dim

    @property
    def side(self) -> float:
        return self.lattice[0] * self._spacing

    @property
    def largest_energy(self) -> float:
        fermions, mu = self.job.fermions, self.job["fermions.mu"]
        return max(abs(mu), abs(2 * fermions.dim / (fermions.mass * self._spacing**2) - mu))

    @property
    def energy_origin(self) -> float:
        return self.job["fermions.mu"]

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job, hopping = self.job, self._half_band / 2
        mu = job["fermions.mu"] / hopping - 2 * job.fermions.dim
        scales = {
            "u_over_t": Scale("U/t, with t the hopping", job.on_site_coupling / hopping),
            "beta_t": Scale("βt", hopping / job.time.temperature),
            "mu_over_t": Scale("μ/t, from the middle of the band", mu),
        }
        if self.lattice[0] == 2:
            scales["bonds"] = Scale("bonds", "two join each pair of neighbours, so they hop by 2t")
        return scales

    def cautions(self) -> list[str]:
        if not self._at_middle or self.lattice[0] % 2 == 0:
            return []
        return [
            "mu is at the middle of the band, which on an odd lattice is not half filling: use an "
            "even number of fermions.sites, or `hpcfermi tune --filling 1`"
        ]

    def ideal_levels(self, mu: float) -> dict[str, Levels]:
        # A free gas forgets the box within the thermal length, about βt sites.
        dim, length = self.job.fermions.dim, self._half_band / self.job.time.temperature
        count = min(math.ceil(8 * length) + 8, round(MAX_MODES ** (1 / dim)))
        cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        axis = self._half_band * (1 - cosines), np.full(count, 1 / (count * self._spacing))
        return {"box": separable_levels([axis] * dim)}

    def build_modes(self) -> Modes:
        sites, indices = self.lattice[0], grid(self.lattice)
        momenta = (indices + sites // 2) % sites - sites // 2
        angles, antipodes = 2 * np.pi * momenta / sites, index_on_torus(-indices, self.lattice)
        # Exactly odd, so that the edge of the zone carries no current at all.
        sines = (np.sin(angles) - np.sin(angles[antipodes])) / 2
        return Modes(
            momenta=momenta,
            energies=self._half_band * (1 - np.cos(angles)).sum(axis=1) - self.job["fermions.mu"],
            velocities=self._half_band * self._spacing * sines,
            weights=np.ones(self.mode_count),
            antipodes=antipodes,
            mirror=index_on_torus(indices + sites // 2, self.lattice) if self.has_mirror else None,
        )

    @property
    def _at_middle(self) -> bool:
        middle = self.job.fermions.dim * self._half_band
        return math.isclose(self.job["fermions.mu"], middle, rel_tol=1e-15)

    @property
    def has_mirror(self) -> bool:
        return self._at_middle and self.lattice[0] % 2 == 0

    def fermi_surface(self) -> list[Array]:
        dim = self.job.fermions.dim
        # ε = 0 where the cosines of p·a add up to this.
        total = dim - self.job["fermions.mu"] / self._half_band
        if abs(total) >= dim:
            return []
        if dim == 1:
            return round_surface(1, math.acos(total) / self._spacing)
        cosines = np.linspace(max(total - 1, -1), min(total + 1, 1), 200)
        quarter = np.arccos(np.clip([cosines, total - cosines], -1, 1)).T / self._spacing
        return [quarter * signs for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1])]
