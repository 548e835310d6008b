"""`cubic`: the paper's full theory in position space (Sec. II.A), which is a Hubbard model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.job.schema import MAX_MODES, SPACE_KEYS, SPECIES_KEYS, Count, Key, Positive, Shift
from hpcfermi.model.geometries.base import Geometry
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding, caution
from hpcfermi.theory.box import grid
from hpcfermi.theory.facets import Gas
from hpcfermi.theory.one_body import Band, OneBody


class _WholeBand(Band):
    """Its bound is that of the whole band, whose top an odd lattice does not reach."""

    top: float

    @property
    def bound(self) -> float:
        return max(super().bound, abs(self.top + self.offset))


class Cubic(Geometry):
    """N sites a side at spacing a, with the energies Σ (1 − cos p·a)/(m a²)."""

    name, size_keys = "cubic", "fermions.sites"
    keys: ClassVar[Mapping[str, Key]] = {
        **SPACE_KEYS,
        "fermions.sites": Key(Count),
        "fermions.mu": Key(float | None, None),
        "field.shift": Key(Shift | None, None),
        **SPECIES_KEYS,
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
        return len(self.cells) / (self.job["fermions.mass"] * self._spacing**2)

    @property
    def cells(self) -> tuple[int, ...]:
        return (self.job["fermions.sites"],) * self.job["fermions.dim"]

    @property
    def vectors(self) -> Array:
        return self._spacing * np.eye(len(self.cells))

    def energies(self, momenta: Array) -> Array:
        return self._middle * (1 - np.cos(momenta * self._spacing)).mean(axis=1)

    def kinetic(self, spin: int) -> OneBody:
        band = _WholeBand(self.plane_waves, self.momenta(), self.energies)
        band.top = 2 * self._middle
        return band

    @cached_property
    def gas(self) -> Gas:
        masses = (self.job["fermions.mass"],) * 2
        return replace(super().gas, masses=masses, narrow_band=True, ideal_levels=self._without_box)

    def _without_box(self, _: float) -> dict[str, Levels]:
        # A free gas forgets the box within its thermal length, which is about βt sites.
        dim, length = len(self.cells), 2 * self.kinetic_scale / self.job.time.resolution
        count = min(math.ceil(8 * length / dim) + 32, round(MAX_MODES ** (1 / dim)))
        momenta = (grid((count,) * dim) + 0.5) / count * self.cells @ self.box.reciprocal
        states = np.full(len(momenta), self.mode_count / (self.volume * len(momenta)))
        return {"box": Levels.of(self.energies(momenta), states, self.theory.zeeman)}

    @cached_property
    def scans(self) -> Scans:
        return Scans("fermions.sites")

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job, dim = self.job, len(self.cells)
        hopping, coupling = self._middle / (2 * dim), self.interaction.on_site_coupling
        mu = job["fermions.mu"] / hopping - 2 * dim
        scales = super().scales()
        scales["u_over_t"] = Scale("U/t, with t the hopping", coupling / hopping)
        if job.time.temperature:
            scales["beta_t"] = Scale("βt", hopping / job.time.temperature)
            scales["mu_over_t"] = Scale("μ/t, from the middle of the band", mu)
        if self.cells[0] == 2:
            scales["bonds"] = Scale("bonds", "two join each pair of neighbours, so they hop by 2t")
        return scales

    def cautions(self) -> list[Finding]:
        half_filled = math.isclose(self._origin, self._middle) and not self.particles
        if not half_filled or self.cells[0] % 2 == 0:
            return []
        reason = "mu is at the middle of the band, which on an odd lattice is not half filling"
        cure = "use an even number of fermions.sites, or `hpcfermi tune --filling 1`"
        return [caution("not-half-filled", reason, cure)]
