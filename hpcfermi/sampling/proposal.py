"""The proposal of `global`: a field with a translation-invariant quadratic action."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from hpcfermi.fields.field import heat_bath
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# Up to this many sites a matrix is quicker than calling the FFT.
_DENSE_SITES = 200
_MAX_STEPS = 16


class Convolution:
    """The symmetric operator on fields whose eigenvalues are `spectrum`, in `rfftn` order."""

    def __init__(self, spectrum: Array, shape: tuple[int, ...]) -> None:
        self._spectrum, self._shape = spectrum, shape
        self._matrix: Array | None = None
        if (size := math.prod(shape)) <= _DENSE_SITES:
            self._matrix = self(np.eye(size).reshape(size, *shape)).reshape(size, size)

    def __call__(self, fields: Array) -> Array:
        """Apply it to a field, or to a stack of them."""
        if self._matrix is not None:
            return (fields.reshape(-1, len(self._matrix)) @ self._matrix).reshape(fields.shape)
        axes = range(-len(self._shape), 0)
        components = self._spectrum * scipy.fft.rfftn(fields, axes=axes)
        return scipy.fft.irfftn(components, self._shape, axes)

    def among(self, values: Array) -> Array:
        """Its part among the first few slices of a field, applied to these."""
        if self._matrix is not None:
            corner = self._matrix[: values.size, : values.size]
            return (values.ravel() @ corner).reshape(values.shape)
        space, times = range(1, values.ndim), np.arange(len(values))
        components = scipy.fft.rfftn(values, axes=space)
        mixed = [(self._lagged[t - times] * components).sum(axis=0) for t in times]
        return scipy.fft.irfftn(mixed, self._shape[1:], space)

    @cached_property
    def _lagged(self) -> Array:
        """By time difference and wave vector."""
        return scipy.fft.ifft(self._spectrum, axis=0)


class Proposal:
    """The field's own distribution times exp(pull·Σσ + ½ σ·K·σ), K having eigenvalues `kernel`.

    With c chosen so that K + c ≥ 0, a Gaussian φ of mean (K + c)σ and covariance K + c makes the
    sites independent. Drawing φ given σ and then σ given φ is reversible in σ, which is all that
    the Metropolis test needs, whether or not that chain has converged.
    """

    def __init__(self, theory: Theory, pull: float, kernel: Array) -> None:
        self._theory, self._pull, self._shift = theory, pull, -float(kernel.min())
        covariance = kernel + self._shift
        self._covariance = Convolution(covariance, theory.field_shape)
        self._deviation = Convolution(np.sqrt(covariance), theory.field_shape)
        # The slowest mode keeps this much of its memory in a step; go on until 2% is left.
        memory = max(float(covariance.max()) / (1 + self._shift), 1e-3)
        self._steps = min(math.ceil(math.log(0.02) / math.log(memory)), _MAX_STEPS)

    def log_density(self, field: Array) -> float:
        """pull·Σσ + ½ σ·K·σ."""
        pairs = self._covariance(field) - self._shift * field
        return float((field * (self._pull + pairs / 2)).sum())

    def draw(self, field: Array, subset: Array, rng: np.random.Generator) -> Array:
        """A copy of the field with new values on a subset of the sites, given by flat index."""
        field = field.copy()
        for _ in range(self._steps):
            phi = self._covariance(field) + self._deviation(rng.standard_normal(field.shape))
            field.put(
                subset, heat_bath(self._theory, rng, self._pull + phi.take(subset), self._shift)
            )
        return field
