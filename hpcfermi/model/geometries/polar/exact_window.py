"""The vertex of the exact window: momentum transfers are not rounded, and Σ is a matrix product."""

import math
from collections.abc import Iterator

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.theory.plane_waves import PlaneWaves
from hpcfermi.theory.vertex import chunks


class ExactVertex:
    """A rank keeps the plane waves of its own rows, and builds the others when it needs them.

    `same_wedge` marks the entries that are kept, if those between two wedges are dropped.
    """

    def __init__(
        self, basis: PlaneWaves, rows: slice, real: bool, same_wedge: Array | None
    ) -> None:
        self._basis, self._sets, self._lattice = basis, basis.vertex_momenta, basis.box.lattice
        self._real, self._same_wedge = real, same_wedge
        self._own = [self._waves(momenta, rows) for momenta in self._sets]
        self._antipodes = basis.antipodes if real else None

    def _waves(self, momenta: Array, rows: slice) -> Array:
        return self._basis.waves(momenta, rows, self._real) / math.sqrt(len(self._sets))

    def _panels(self, momenta: Array, own: Array) -> Iterator[tuple[slice, Array]]:
        """The waves of all the modes, some rows at a time."""
        if len(own) == len(momenta):
            return iter([(slice(None), own)])
        return ((rows, self._waves(momenta, rows)) for rows in chunks(len(momenta)))

    def transform(self, values: Array) -> Array:
        return values.reshape(*values.shape[: -len(self._lattice)], math.prod(self._lattice))

    def matrix(self, transformed: Array) -> Array:
        terms = []
        for momenta, own in zip(self._sets, self._own, strict=True):
            weighted = own.conj() * transformed
            terms.append(np.hstack([weighted @ waves.T for _, waves in self._panels(momenta, own)]))
        return self._masked(sum(terms[1:], terms[0]).conj())

    def traces(self, rows: Array) -> Array:
        if rows.ndim > 2:
            return np.array(list(map(self.traces, rows)))
        rows = self._masked(rows)
        terms = (
            (own.conj() * sum(rows[:, part] @ waves for part, waves in self._panels(momenta, own)))
            for momenta, own in zip(self._sets, self._own, strict=True)
        )
        return np.sum([term.sum(axis=0) for term in terms], axis=0).reshape(self._lattice)

    def _masked(self, rows: Array) -> Array:
        """The part of a matrix that stays within a direction, if the others are dropped."""
        if self._same_wedge is None:
            return rows
        if self._antipodes is None:
            return rows * self._same_wedge
        # The real basis holds Re Σ in the part even under Π, and (Im Σ)Π in the odd part.
        swapped = rows[self._antipodes][:, self._antipodes]
        opposite = self._same_wedge[:, self._antipodes]
        return ((rows + swapped) * self._same_wedge + (rows - swapped) * opposite) / 2
