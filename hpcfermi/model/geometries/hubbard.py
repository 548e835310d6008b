"""`hubbard`: H − μN = −Σ t_ij c†_i c_j + U Σ (n↑ − ½)(n↓ − ½) − μN, on any lattice."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.job.one_body_keys import LATTICES, ONE_BODY_KEYS, Cells, Hopping, Lattice
from hpcfermi.job.schema import MAX_MODES, SPECIES_KEYS, CountOrZero, Dimension, Key, Shift
from hpcfermi.model.geometries.base import Geometry
from hpcfermi.model.geometries.external import external_energies, flat_external
from hpcfermi.model.geometries.facets import Scale, Scans
from hpcfermi.model.geometries.neighbours import bonds_by_distance
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.facets import Gas
from hpcfermi.theory.hopping import Bond, bloch_levels, hopping, hopping_energies
from hpcfermi.theory.one_body import OneBody
from hpcfermi.theory.sites import Sites
from hpcfermi.theory.theory import Theory

# The entries of the Bloch matrices that stand for an infinite lattice.
_MOST_ENTRIES = 4 * MAX_MODES


class Hubbard(Geometry):
    """A subclass adds a one-body term through `bonds` or `potential`."""

    name, size_keys, is_tested_for_likeness = "hubbard", "fermions.cells", False
    keys: ClassVar[Mapping[str, Key]] = {
        "fermions.lattice": Key(Lattice),
        "fermions.cells": Key(Cells),
        "fermions.dim": Key(Dimension | None, None),
        "fermions.hopping": Key(Hopping, 1.0),
        "fermions.mu": Key(float, 0.0),
        "fermions.open_axes": Key(CountOrZero, 0),
        "field.shift": Key(Shift | None, None),
        **ONE_BODY_KEYS,
        **SPECIES_KEYS,
    }

    def resolve(self) -> dict[str, Any]:
        job, dim = self.job, self.dim
        if job["fermions.dim"] not in (None, dim):
            raise InputError(f"fermions.dim: this lattice has {dim}; remove the key")
        if (opened := job["fermions.open_axes"]) + job["fermions.antiperiodic_axes"] > dim:
            raise InputError(
                f"fermions.open_axes: {opened}, with {job['fermions.antiperiodic_axes']} that are "
                f"antiperiodic, is more than the lattice's {dim} axes; lower it"
            )
        if job.time.scheme != "split":
            raise InputError('time.scheme: geometry "hubbard" needs "split"; remove the key')
        if job.run.wave_vectors == "axis" and self.box.per_cell > 1:
            raise InputError('run.wave_vectors: "axis" needs one site in the cell; remove the key')
        if "bonds" in self._cell and len(self._hoppings) > 1:
            raise InputError(
                "fermions.hopping: a list is for neighbours by distance; with bonds of your own "
                "give one number, or give a bond its own hopping"
            )
        return flat_external(job, self.box)

    @cached_property
    def _cell(self) -> Mapping[str, Any]:
        if isinstance(given := self.job["fermions.lattice"], str):
            return dict(zip(("vectors", "positions"), LATTICES[given], strict=True))
        return given

    @property
    def vectors(self) -> Array:
        return np.array(self._cell["vectors"], dtype=float)

    @property
    def positions(self) -> Array:
        return np.array(self._cell["positions"], dtype=float)

    @property
    def cells(self) -> tuple[int, ...]:
        given, dim = self.job["fermions.cells"], self.dim
        if isinstance(given, tuple) and len(given) != dim:
            raise InputError(
                f"fermions.cells: this lattice has {dim} axes; give one number, or a list of {dim}"
            )
        return given if isinstance(given, tuple) else (given,) * dim

    @property
    def _hoppings(self) -> list[float]:
        return np.atleast_1d(self.job["fermions.hopping"]).tolist()

    @cached_property
    def _up_bonds(self) -> list[Bond]:
        if "bonds" in self._cell:
            t, listed = self._hoppings[0], self._cell["bonds"]
            return [
                Bond(b["sites"][0], b["sites"][1], b["cell"], b.get("hopping", t)) for b in listed
            ]
        orders = bonds_by_distance(self.vectors, self.positions, len(self._hoppings))
        pairs = zip(orders, self._hoppings, strict=True)
        return [bond._replace(t=t) for bonds, t in pairs for bond in bonds]

    def bonds(self, spin: int) -> list[Bond]:
        """Those of one cell, for the up spin (0) or the down spin (1)."""
        ratio = self.job["fermions.mass_ratio"] ** spin
        return [bond._replace(t=bond.t / ratio) for bond in self._up_bonds]

    def potential(self) -> Array | None:
        external = external_energies(self.job, self.box)
        if "energies" not in self._cell:
            return external
        return np.resize(self._cell["energies"], self.box.lattice) + (
            0 if external is None else external
        )

    @cached_property
    def basis(self) -> Basis:
        if self.box.per_cell > 1 or self.box.open_axes:
            return Sites(self.box, self.steps)
        return super().basis

    def kinetic(self, spin: int) -> OneBody:
        return hopping(self.basis, self.bonds(spin))

    def energies(self, momenta: Array) -> Array:
        """With one site in the cell."""
        return np.array([hopping_energies(self.box, self.bonds(s), momenta) for s in (0, 1)])

    @cached_property
    def theory(self) -> Theory:
        return replace(super().theory, pair_forms=self._pair_forms())

    def _pair_forms(self) -> dict[str, OneBody]:
        """Singlets on the shortest bonds: cos k_x + cos k_y and cos k_x − cos k_y on a square."""
        box, bonds = self.box, self._up_bonds
        vectors = np.array([own.vector(box.vectors, box.positions) for own in bonds])
        squares = (vectors**2).sum(axis=1)
        nearest = squares <= (1 + 1e-3) * squares.min()
        forms = {"extended_s": 1.0 * nearest}
        if box.dim > 1 and squares.min():
            forms["d_wave"] = nearest * (vectors[:, 0] ** 2 - vectors[:, 1] ** 2) / squares
        return {
            name: hopping(
                self.basis, [b._replace(t=-f / 2) for b, f in zip(bonds, own, strict=True) if f]
            )
            for name, own in forms.items()
            if np.abs(own).max() > 1e-9
        }

    @cached_property
    def gas(self) -> Gas:
        plain = replace(super().gas, narrow_band=True, ideal_levels=self._without_box)
        if (
            self.job["fermions.lattice"] not in ("chain", "square", "cubic")
            or not self._hoppings[0]
        ):
            return plain
        mass = 1 / (2 * abs(self._hoppings[0]))
        return replace(plain, masses=(mass, mass * self.job["fermions.mass_ratio"]))

    @property
    def kinetic_scale(self) -> float:
        # Half the width of a bipartite band, without diagonalizing it.
        return max(own.bound for own in self.bare_operators)

    def _without_box(self, _: float) -> dict[str, Levels]:
        box, potentials = self.box, self._potentials
        by_cell = (
            np.zeros((2, 1, 1)) if potentials is None else potentials.reshape(2, -1, box.per_cell)
        )
        if not (periodic := box.dim - box.open_axes) or np.ptp(by_cell, axis=1).any():
            return {}
        # A free gas forgets the box within its thermal length, which is about βt sites.
        length = 2 * self.kinetic_scale / self.job.time.resolution
        size = box.sites // math.prod(box.cells[:periodic])
        most = (_MOST_ENTRIES / (3 + size**2)) ** (1 / periodic)
        count = min(math.ceil(8 * length / box.dim) + 32, math.ceil(most))
        both = [bloch_levels(box, self.bonds(s), by_cell[s, 0], count).ravel() for s in (0, 1)]
        states = np.full(len(both[0]), box.sites / (self.volume * len(both[0])))
        return {"box": Levels.of(np.array(both), states, self.theory.zeeman)}

    @cached_property
    def scans(self) -> Scans:
        return Scans("fermions.cells")

    def scales(self, density: float | None = None) -> dict[str, Scale]:
        job, name = self.job, self.job["fermions.lattice"]
        scales = super().scales() | {
            "lattice": Scale("lattice", name if isinstance(name, str) else "your own"),
            "sites": Scale("sites", self.box.sites),
        }
        if t := abs(self._hoppings[0]):
            scales["u_over_t"] = Scale("U/t", self.interaction.on_site_coupling / t)
        if t and job.time.temperature:
            scales["beta_t"] = Scale("βt", t / job.time.temperature)
            scales["mu_over_t"] = Scale("μ/t", job["fermions.mu"] / t)
        if min(self.cells[: self.box.dim - self.box.open_axes], default=3) <= 2:
            scales["bonds"] = Scale("bonds", "those that wrap onto the same two sites add up")
        return scales
