"""`cubic`: the Hubbard model, which is the paper's full theory in position space (Sec. II.A)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.job.schema import Key, Positive
from hpcfermi.model.geometries.lattice import Lattice
from hpcfermi.support.arrays import Array
from hpcfermi.theory.facets import Scale


class Cubic(Lattice):
    """N sites a side at spacing a, with the energies Σ (1 − cos p·a)/(m a²)."""

    name = "cubic"
    keys: ClassVar[Mapping[str, Key]] = {
        **Lattice.keys,
        "fermions.mu": Key(float | None, None),
        "fermions.lattice_spacing": Key(Positive, 1.0),
    }

    def resolve(self) -> dict[str, Any]:
        return {"fermions.mu": self._middle} if self.job["fermions.mu"] is None else {}

    @property
    def _spacing(self) -> float:
        return self.job["fermions.lattice_spacing"]

    @property
    def _middle(self) -> float:
        """The middle of the band, which is 2·dim times the hopping."""
        return self.job.fermions.dim / (self.job.fermions.mass * self._spacing**2)

    @property
    def cell(self) -> Array:
        return self._spacing * np.eye(self.job.fermions.dim)

    def energies(self, momenta: Array) -> Array:
        return self._middle * (1 - np.cos(momenta * self._spacing)).mean(axis=1)

    @cached_property
    def largest_energy(self) -> float:
        # That of the whole band, whose top an odd lattice does not reach.
        return max(super().largest_energy, abs(2 * self._middle - self._origin))

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job, hopping = self.job, self._middle / (2 * self.job.fermions.dim)
        mu = job["fermions.mu"] / hopping - 2 * job.fermions.dim
        scales = {
            "u_over_t": Scale(
                "U/t, with t the hopping", self.interaction.on_site_coupling / hopping
            ),
            "beta_t": Scale("βt", hopping / job.time.temperature),
            "mu_over_t": Scale("μ/t, from the middle of the band", mu),
        }
        if self.lattice[0] == 2:
            scales["bonds"] = Scale("bonds", "two join each pair of neighbours, so they hop by 2t")
        return scales

    def cautions(self) -> list[str]:
        half_filled = math.isclose(self._origin, self._middle) and not self.job.particles
        if not half_filled or self.lattice[0] % 2 == 0:
            return []
        return [
            "mu is at the middle of the band, which on an odd lattice is not half filling: use an "
            "even number of fermions.sites, or `hpcfermi tune --filling 1`"
        ]
