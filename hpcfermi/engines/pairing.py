"""Which of the exact relations hold between the eigenvalues of a field."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Determinants, wrapped
from hpcfermi.model.symmetry import Symmetries

TOLERANCE = 1e-7
# Eigenvalues within this relative distance of the last one wanted count as lying on the cut.
CUT_WIDTH = 1e-6

RELATIONS = {
    "conjugate_pairs": "z ↔ z* within each species",
    "conjugate_species": "spectrum ↓ = conjugate of spectrum ↑",
    "reflected_pairs": "z ↔ −z* within each species",
    "equal_determinants": "det M↓ = det M↑",
}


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
    """The eigenvalues past `count` serve only as partners for the others."""

    up: Neighbours
    down: Neighbours
    count: int
    height: float
    determinants: Determinants

    def eigenvalues(self) -> dict[str, Array]:
        """The wanted eigenvalues of each species, nearest i·height first."""
        species = {"up": self.up, "down": self.down}
        return {name: v.above[: self.count] + 1j * self.height for name, v in species.items()}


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


def check_pairing(spectra: Spectra, expected: Symmetries) -> dict[str, Any]:
    """Each relation's residual and verdict, and the real eigenvalues, as JSON values."""
    up, down = spectra.up, spectra.down

    def between(first: Array, second: Array) -> float:
        return max(mismatch(a[: spectra.count], b) for a, b in ((first, second), (second, first)))

    residuals = {
        "conjugate_pairs": max(between(up.above, up.below), between(down.above, down.below)),
        "conjugate_species": max(between(up.above, down.below), between(up.below, down.above)),
        "reflected_pairs": max(between(own.above, -own.above.conj()) for own in (up, down)),
        "equal_determinants": abs(wrapped(spectra.determinants.up - spectra.determinants.down)),
    }
    predicted = dataclasses.asdict(expected)
    return {
        "relations": {
            name: {"holds": residual < TOLERANCE, "residual": residual, "expected": predicted[name]}
            for name, residual in residuals.items()
        },
        "real_eigenvalues": {
            name: values[np.abs(values.imag) < TOLERANCE].real.tolist()
            for name, values in spectra.eigenvalues().items()
        },
    }
