"""One fit of all the lattices and boxes to their limit, since no βμ alone pins their errors down.

The log of an observable is a(βμ), plus a power series in k_F/k_c, plus a term in 1/volume. Their
coefficients are polynomials in βμ. The runs fix the first few. The others are only taken to be of a
natural size, so what they may add is part of the limit's error. That is the constrained fit of
Lepage et al. (hep-lat/0110175).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array

# That expected of a coefficient of the series. The runs themselves favour 0.2 or less.
SIZE = 0.5
# Of the polynomials. Each further power of βμ may add half as much at the ends of the range.
_DEGREE = 2
# The error that is expected of the smallest box.
_BOX = 0.02


class Reading(NamedTuple):
    """An observable on one lattice, in a box of so many times the smallest volume."""

    beta_mu: float
    k_fermi_over_cutoff: float
    volume: float
    value: float
    error: float


class Fit(NamedTuple):
    """By rising βμ, the limits and their whole errors."""

    values: Array
    errors: Array
    # The part of the errors that is the noise of the runs.
    statistical: Array
    # It includes the sizes of the coefficients, and each of those counts as one more datum.
    chi2: float
    dof: int
    # The log of the readings' probability, up to a constant. It tells which `size` they favour.
    evidence: float


def fit(readings: Sequence[Reading], size: float = SIZE, powers: int = 4) -> Fit:
    """With so many powers of k_F/k_c, whose coefficients are expected within about ±`size`."""
    beta_mu, ratios, volumes, values, errors = np.transpose(readings)
    own = np.equal.outer(np.unique(beta_mu), beta_mu)
    place = (beta_mu - (beta_mu.min() + beta_mu.max()) / 2) / (np.ptp(beta_mu) or 1)
    shapes = [size * ratios ** (n + 1) for n in range(powers)]
    # The lattice changes the error of the box, by the same share as it changes anything else.
    shapes += [_BOX / volumes, _BOX / volumes * shapes[0]]
    terms = [shape * place**k for shape in shapes for k in range(_DEGREE + 1)]
    weights, count = values / errors, len(own)
    priors = np.eye(count + len(terms))[count:]
    design = np.vstack([(np.array([*own, *terms]) * weights).T, priors])
    logs = np.concatenate([np.log(values) * weights, np.zeros(len(terms))])
    response = np.linalg.pinv(design)
    limits, chi2 = np.exp(response[:count] @ logs), np.sum((design @ response @ logs - logs) ** 2)
    total, noise = (np.linalg.norm(response[:count, :rows], axis=1) for rows in (None, len(values)))
    evidence = -(chi2 + np.linalg.slogdet(design.T @ design)[1]) / 2
    return Fit(limits, limits * total, limits * noise, chi2, len(values) - count, evidence)
