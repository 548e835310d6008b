"""A mean that carries its statistical error through formulas, for whole arrays at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfermi.support.arrays import Array


@dataclass(frozen=True)
class Mean:
    """A value, and each sweep's effect on it to first order; the effects' mean is 0.

    It can be added to, multiplied with and divided by numbers and other means of the same sweeps.
    """

    # The value, and then the effects. Shape (1 + sweeps, *shape), all chains one after another.
    # Where arrays go into it, `binned.py` puts bins in the place of the sweeps.
    rows: Array
    # For each sweep, whether it measured all that went into this mean.
    measured: Array

    # Keeps NumPy's scalars from treating a mean as an array.
    __array_ufunc__ = None

    @property
    def value(self) -> Any:
        """The mean itself."""
        return self.rows[0]

    @property
    def effects(self) -> Array:
        """The series whose plain mean has the same error as this one. Shape (sweeps, *shape)."""
        return self.rows[1:]

    def linear(self, function: Callable[[Array], Array]) -> "Mean":
        """The image under a linear function, which gets arrays with one more axis in front."""
        return Mean(function(self.rows), self.measured)

    def through(self, value: Any, slope: Any) -> "Mean":
        """The image under a function that has this value and this derivative at each entry."""
        return Mean(np.concatenate([[value], slope * self.effects]), self.measured)

    def __add__(self, other: "Mean | float") -> "Mean":
        if isinstance(other, Mean):
            return Mean(self.rows + other.rows, self.measured & other.measured)
        return Mean(np.concatenate([self.rows[:1] + other, self.effects]), self.measured)

    def __mul__(self, other: "Mean | float") -> "Mean":
        if not isinstance(other, Mean):
            return Mean(self.rows * other, self.measured)
        with np.errstate(invalid="ignore", over="ignore"):
            rows = self.rows * other.value
            rows[1:] += self.value * other.effects
        return Mean(rows, self.measured & other.measured)

    def __truediv__(self, other: "Mean | float") -> "Mean":
        return self * other**-1

    def __pow__(self, power: float) -> "Mean":
        with np.errstate(all="ignore"):
            rows = self.rows * (power * self.value ** (power - 1))
            rows[0] = self.value**power
        return Mean(rows, self.measured)

    def __sub__(self, other: "Mean | float") -> "Mean":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Mean":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


def reweighted_mean(phased: Array, sizes: Array, cosines: Array, measured: Array) -> Mean:
    """⟨Re(O R)⟩/⟨Re R⟩ over the sweeps that measured O; NaN if that ⟨Re R⟩ is 0.

    The arguments hold Re(O R)/|R|, |R| up to a factor, and Re R/|R| for each sweep.
    """
    along_sweeps = (-1, *[1] * (phased.ndim - 1))
    sizes, cosines = (sizes * measured).reshape(along_sweeps), cosines.reshape(along_sweeps)
    rows = np.empty((1 + len(phased), *phased.shape[1:]))
    total = (sizes * cosines).sum()
    with np.errstate(all="ignore"):
        np.multiply(sizes, phased, out=rows[1:])
        rows[1:][~measured] = 0
        rows[0] = rows[1:].sum(axis=0) / total if abs(total) > 1e-12 else np.nan
        rows[1:] -= rows[0] * (sizes * cosines)
        rows[1:] *= len(phased) / total
    return Mean(rows, measured)
