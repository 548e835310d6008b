"""What `segment` asks of its proposal."""

import abc

import numpy as np
import scipy.fft

from hpcfermi.sampling.proposal import Convolution
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


class Reflection(abc.ABC):
    """The field's own distribution times exp(pull·σ + ½ σ·K·σ), on a segment of its slices.

    K has eigenvalues `kernel` on the whole field. Under a heat bath, a static mode with an
    eigenvalue near 1 diffuses. Moving each value to the far side of its mean carries it along.
    """

    def __init__(self, theory: Theory, kernel: Array) -> None:
        self._theory = theory
        self._space = tuple(range(-len(theory.lattice), 0))
        self._whole = Convolution(kernel, theory.field_shape)
        # K by time difference and wave vector.
        self._lagged = scipy.fft.ifft(kernel, axis=0)
        # Without a soft mode the heat bath is best: mirror images only alternate between ±σ.
        self._strength = float(np.clip(1.2 * kernel.max(), 0, 0.95))

    def log_density(self, values: Array, pull: Array) -> float:
        """pull·σ + ½ σ·K·σ, for the segment's values with zeros elsewhere."""
        return float((values * (pull + self._whole.among(values) / 2)).sum())

    @abc.abstractmethod
    def draw(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        """New values, by a step that is reversible under this distribution."""
