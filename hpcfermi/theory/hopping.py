"""Hopping along the bonds of a lattice, as a one-body operator."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import Box, grid, index_on_torus
from hpcfermi.theory.one_body import Band, Matrix, OneBody
from hpcfermi.theory.sites import Sites


class Bond(NamedTuple):
    """In every cell R, the term −t·c†(R + `cell`, `target`)·c(R, `source`) and its conjugate."""

    source: int
    target: int
    cell: tuple[int, ...]
    t: complex

    def vector(self, vectors: Array, positions: Array) -> Array:
        """From its source to its target, given the cell's vectors and sites."""
        return self.cell @ vectors + positions[self.target] - positions[self.source]


def hopping(basis: Basis, bonds: Sequence[Bond]) -> OneBody:
    """Between the sites. With one site in a cell and no open axis, the basis may be plane waves."""
    box = basis.box
    if isinstance(basis, Sites):
        current = functools.partial(_current, basis, bonds)
        return Matrix(basis, _bond_matrix(basis, bonds, lambda *_: (1.0, 1.0)), current)
    dispersion = functools.partial(hopping_energies, box, bonds)
    return Band(basis, basis.cartesian_momenta, dispersion)


def hopping_energies(box: Box, bonds: Sequence[Bond], momenta: Array) -> Array:
    """The band of a lattice with one site in its cell, at these Cartesian momenta."""
    vectors = np.reshape([own.vector(box.vectors, box.positions) for own in bonds], (-1, box.dim))
    return -2 * (np.exp(-1j * momenta @ vectors.T) @ [own.t for own in bonds]).real


def _bond_matrix(basis: Sites, bonds: Sequence[Bond], factors: Any) -> Any:
    """`factors` takes a bond's vector and its middle in each cell; it weights either direction."""
    box, cells = basis.box, grid(basis.box.cells)
    total = scipy.sparse.csr_array((box.sites, box.sites))
    for bond in bonds:
        turns = (cells + bond.cell) // box.cells
        kept = ~turns[:, box.dim - box.open_axes :].any(axis=1)
        sources = np.flatnonzero(kept) * box.per_cell + bond.source
        targets = index_on_torus(cells[kept] + bond.cell, box.cells) * box.per_cell + bond.target
        amplitudes = -bond.t * np.cos(2 * np.pi * turns[kept] @ basis.twist).round()
        vector = bond.vector(box.vectors, box.positions)
        there, back = factors(vector, box.places[sources] + vector / 2)
        values = np.append(there * amplitudes, back * np.conj(amplitudes))
        places = np.append(targets, sources), np.append(sources, targets)
        total = total + scipy.sparse.csr_array((values, places), total.shape)
    return total


def _current(basis: Sites, bonds: Sequence[Bond], direction: int, wave: Array | None) -> Any:
    momentum = np.zeros(basis.box.dim) if wave is None else wave @ basis.box.reciprocal

    def factors(vector: Array, middles: Array) -> tuple[Array, Array]:
        forward = -1j * vector[direction] * np.exp(1j * middles @ momentum)
        return forward, -forward

    return _bond_matrix(basis, bonds, factors)


def bloch_levels(box: Box, bonds: Sequence[Bond], energies: Array, count: int) -> Array:
    """The levels with so many cells along each axis that is not open, one row a wave vector.

    `energies` are those of the sites of a cell.
    """
    periodic = box.dim - box.open_axes
    strip = (*box.cells[periodic:], box.per_cell)
    points, size = grid(strip), int(np.prod(strip))
    angles = 2 * np.pi * (grid((count,) * periodic) + 0.5) / count
    matrices = np.zeros((len(angles), size, size), dtype=complex)
    for bond in bonds:
        sources = np.flatnonzero(points[:, -1] == bond.source)
        ends = points[sources] + [*bond.cell[periodic:], bond.target - bond.source]
        kept = ((ends >= 0) & (ends < strip)).all(axis=1)
        phases = np.exp(-1j * angles @ bond.cell[:periodic])
        matrices[:, index_on_torus(ends[kept], strip), sources[kept]] -= bond.t * phases[:, None]
    matrices += matrices.conj().swapaxes(1, 2) + np.diag(np.resize(energies, size))
    return np.linalg.eigvalsh(matrices)
