"""The eigenvalues of a field's two fermion matrices, and which exact relations they obey."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import PAIRING_TOLERANCE, Symmetry

# Eigenvalues within this relative distance of the last one wanted count as lying on the cut.
CUT_WIDTH = 1e-6


def by_modulus(values: Array) -> Array:
    """Sorted by rising |z|."""
    return values[np.argsort(np.abs(values), kind="stable")]


@dataclass(frozen=True)
class Neighbours:
    """One species' eigenvalues near the two points ±i·height, nearest first.

    Every relation maps that pair of points to itself. At height 0 they are one point.
    """

    # z − i·height.
    above: Array
    # The conjugate of z + i·height, so that z ↔ z* makes the two lists equal.
    below: Array


@dataclass(frozen=True)
class Spectra:
    """Both species' eigenvalues. Those past `count` serve only as partners for the others."""

    up: Neighbours
    down: Neighbours
    count: int
    height: float
    determinants: Determinants

    def eigenvalues(self) -> dict[str, Array]:
        """The wanted eigenvalues of each species, nearest i·height first."""
        species = {"up": self.up, "down": self.down}
        return {name: v.above[: self.count] + 1j * self.height for name, v in species.items()}

    def as_json(self, expected: Collection[Symmetry]) -> dict[str, Any]:
        """The wanted eigenvalues as [re, im], their relations, and the determinants."""
        values = {name: [[z.real, z.imag] for z in v] for name, v in self.eigenvalues().items()}
        pairing = check_pairing(self, expected)
        return values | {"pairing": pairing, "determinants": self.determinants.as_json()}


def mismatch(images: Array, candidates: Array) -> float:
    """The largest distance in the best one-to-one matching of the images into the candidates.

    The images come by rising modulus. Not every copy of a degenerate value on the cut is known, so
    there an image may share its partner. Distances are relative for |z| > 1.
    """
    # Imported here because it adds a noticeable delay to the start of every run.
    from scipy.optimize import linear_sum_assignment

    moduli = np.abs(images)
    distances = np.abs(images[:, None] - candidates) / np.maximum(moduli, 1)[:, None]
    inside = moduli < moduli[-1] * (1 - CUT_WIDTH)
    matched = distances[inside][linear_sum_assignment(distances[inside])]
    return float(max(matched.max(initial=0.0), distances[~inside].min(axis=1).max()))


def _residual(spectra: Spectra, symmetry: Symmetry) -> float | None:
    """How far a relation is from holding; None for one that `spectrum` does not test."""
    if symmetry is Symmetry.EQUAL_DETERMINANTS:
        return abs(wrapped(spectra.determinants.up - spectra.determinants.down))
    if symmetry.partner_sign is None:
        return None
    species, distances = (spectra.up, spectra.down), []
    for own, other in zip(species, species[:: -1 if symmetry.across_species else 1], strict=True):
        # z* lies near the opposite point, and −z* near the same one.
        images = other.below if symmetry.partner_sign == 1 else -other.above.conj()
        pairs = (own.above, images), (images, own.above)
        distances += [mismatch(first[: spectra.count], second) for first, second in pairs]
    return max(distances)


def check_pairing(spectra: Spectra, expected: Collection[Symmetry]) -> dict[str, Any]:
    """Each relation's residual and verdict, and the real eigenvalues, as JSON values."""
    return {
        "relations": {
            s.key: {
                "holds": residual < PAIRING_TOLERANCE,
                "residual": residual,
                "expected": s in expected,
            }
            for s in Symmetry
            if (residual := _residual(spectra, s)) is not None
        },
        "real_eigenvalues": {
            name: values[np.abs(values.imag) < PAIRING_TOLERANCE].real.tolist()
            for name, values in spectra.eigenvalues().items()
        },
    }
