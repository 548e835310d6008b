"""What every tight-binding model shares: N sites a side, and modes that fill the zone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.job.schema import SPECIES_KEYS, Count, Key, Shift
from hpcfermi.model.geometries.base import Geometry
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.facets import Gas, Scans
from hpcfermi.theory.modes import MAX_MODES, grid


class Lattice(Geometry):
    """A Hubbard model, with U(n↑ − ½)(n↓ − ½) on each site. State its `cell` and `energies`."""

    keys: ClassVar[Mapping[str, Key]] = {
        "fermions.sites": Key(Count),
        "fermions.mu": Key(float, 0.0),
        "field.shift": Key(Shift | None, None),
        **SPECIES_KEYS,
    }
    size_keys = "fermions.sites"

    def resolve(self) -> dict[str, Any]:
        if (dim := len(self.cell)) != self.job.fermions.dim:
            raise InputError(f'fermions.dim: geometry "{self.name}" has {dim}; set the key to that')
        return {}

    @property
    def lattice(self) -> tuple[int, ...]:
        return (self.job["fermions.sites"],) * len(self.cell)

    def momenta(self) -> Array:
        """In FFT order."""
        sides = np.array(self.lattice)
        steps = (grid(self.lattice) + sides // 2) % sides - sides // 2
        return (steps + self._twist) @ self.reciprocal

    @cached_property
    def gas(self) -> Gas:
        return replace(super().gas, narrow_band=True, ideal_levels=self._without_box)

    def _without_box(self, _: float) -> dict[str, Levels]:
        # A free gas forgets the box within its thermal length, which is about βt sites.
        dim, length = len(self.lattice), 2 * self.kinetic_scale / self.job.time.temperature
        count = min(math.ceil(8 * length / dim) + 32, round(MAX_MODES ** (1 / dim)))
        momenta = (grid((count,) * dim) + 0.5) / count * self.lattice @ self.reciprocal
        energies = self.energies(momenta).reshape(-1, len(momenta)).mean(axis=0)
        states = self.mode_count / (self.volume * len(momenta))
        return {"box": Levels(energies, np.full(len(momenta), states), zeeman=self.job.zeeman)}

    @cached_property
    def scans(self) -> Scans:
        return Scans("fermions.sites")
