"""The auxiliary field σ: a real array of the theory's `field_shape`, Ising or Gaussian."""

import math

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.theory import Theory


def heat_bath(
    theory: Theory, rng: np.random.Generator, pull: Array, stiffness: float = 0.0
) -> Array:
    """Independent values from the field's distribution times exp(pull·σ − stiffness·σ²/2)."""
    if theory.interaction.distribution == "ising":
        return np.where(2 * rng.random(pull.shape) - 1 < np.tanh(pull), 1.0, -1.0)
    return (pull + math.sqrt(1 + stiffness) * rng.standard_normal(pull.shape)) / (1 + stiffness)


def checked_field(theory: Theory, field: Array, name: str = "field") -> Array:
    """The field as floats, or an InputError that says what is wrong with it."""
    field = np.asarray(field)
    if field.shape != theory.field_shape:
        raise InputError(
            f"{name}: has shape {field.shape}, but the theory needs {theory.field_shape}"
        )
    if field.dtype.kind not in "if":
        raise InputError(f"{name}: holds {field.dtype}; it must hold signed integers or floats")
    if not np.isfinite(field).all():
        raise InputError(f"{name}: holds NaN or infinity; every value must be finite")
    if theory.is_ground_state and (np.abs(field) != 1).any():
        raise InputError(f"{name}: a ground state's field has only the values +1 and −1")
    if np.abs(field).max() > 1e6:
        raise InputError(f"{name}: holds values beyond 10⁶, but a field is of order 1")
    return field.astype(float)
