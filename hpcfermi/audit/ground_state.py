"""The determinants of a projection from their definition, with none of the engine's code."""

import math

import numpy as np

from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.support.arrays import Array
from hpcfermi.theory.one_body import OneBody
from hpcfermi.theory.theory import Theory
from hpcfermi.theory.trial_state import trial_levels


def _free_step(one_body: OneBody, step: float, bundle: Array) -> Array:
    """exp(−τε)·bundle, by the series of Chebyshev's polynomials in the sparse Hamiltonian."""
    import scipy.special

    low, high = one_body.bare_levels.min(), one_body.bare_levels.max()
    middle, reach = (low + high) / 2, max((high - low) / 2, 1e-9 / step)
    orders = np.arange(math.ceil(9 * math.sqrt(step * reach)) + 10)
    terms = scipy.special.ive(orders, step * reach) * (-1.0) ** orders * np.where(orders, 2, 1)
    before, now, total = 0 * bundle, bundle, terms[0] * bundle
    for order in orders[1:]:
        moved = (one_body.between_sites.real @ now - middle * now) / reach
        before, now = now, min(order, 2) * moved - before
        total += terms[order] * now
    return total * math.exp(-step * (middle - reach + one_body.offset + one_body.zeeman))


def projected_determinants(theory: Theory, field: Array) -> Determinants:
    """Both spins in full, with a QR on every slice."""
    found, step = [], theory.time_step
    # Hirsch's λ: a slice is exp(λσ(n − ½)) for each spin, and a repulsion reverses the second.
    strength = math.acosh(math.exp(step * abs(theory.on_site_coupling) / 2))
    signs = (1, 1) if theory.attractive else (-1, 1)
    for one_body, trial, sign in zip(theory.one_body, trial_levels(theory), signs, strict=True):
        bundle = states = trial.states[:, : trial.filled]
        log_det = -sign * strength * field.sum() / 2 - field.size * math.log(
            math.cosh(strength / 2)
        )
        for values in field.reshape(len(field), -1, 1) if trial.filled else ():
            moved = np.exp(sign * strength * values) * _free_step(one_body, step, bundle)
            bundle, triangle = np.linalg.qr(moved)
            log_det += np.log(triangle.diagonal() + 0j).sum()
        found.append(wrapped(log_det + np.log(np.linalg.det(states.T @ bundle) + 0j)))
    return Determinants(*found)
