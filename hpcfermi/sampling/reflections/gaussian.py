"""The proposal of `segment` for a Gaussian field, which works in Fourier space."""

import functools
import math

import numpy as np
import scipy.fft
import scipy.special

from hpcfermi.sampling.reflections.base import Reflection
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

# At most this share of the phases is turned around. The others are drawn afresh, which also makes
# a chain forget its rounding errors, so that all layouts of ranks stay on the same fields.
_TURNED = 0.8
# So much of a power's deviation from its median is mirrored.
_POWER = 0.7
# A smaller component has only the phase of its rounding, as most do at a cold start.
_EMPTY = 1e-9
# Beyond so many standard deviations, a quantile rounds to 1.
_TAIL = 8.0
# The width of a band of |q|, in steps of the lattice. Being irrational, it puts none on an edge.
_WIDTH = math.pi


class GaussianReflection(Reflection):
    """Turns most Fourier components around, draws their sizes afresh, and mirrors the power.

    Most observables follow the power of the field, which σ → −σ leaves as it is. But under the
    quadratic action the components are independent Gaussians. Their phases, their relative sizes
    and their total power in a band of |q| can then be moved separately. A band that is stronger
    than usual is offered a weaker value, which makes up for the memory that rejections leave.
    """

    def __init__(self, theory: Theory, kernel: Array) -> None:
        super().__init__(theory, kernel)
        *others, last = theory.lattice
        axes = [scipy.fft.fftfreq(side) * side for side in others] + [np.arange(last // 2 + 1)]
        steps = np.meshgrid(*axes, indexing="ij")
        lengths = np.sqrt(sum(own**2 for own in steps)).ravel()
        # For each wave vector its band, and whether it also stands for its opposite.
        self._bands = np.unique(lengths // _WIDTH, return_inverse=True)[1]
        self._weights = np.where(2 * steps[-1].ravel() % last, 2.0, 1.0)
        self._freedom = np.bincount(self._bands, self._weights)
        self._factors = functools.cache(self._factorize)

    def draw(self, values: Array, pull: Array, rng: np.random.Generator) -> Array:
        to_normal, from_normal = self._factors(len(values))
        centre = np.einsum("qtj,tq->jq", from_normal.conj(), self._components(pull))
        normal = np.einsum("qjt,tq->jq", to_normal, self._components(values)) - centre
        noise, sizes = (self._components(rng.standard_normal(values.shape)) for _ in range(2))
        # The size of the noise decides, since it is the same at ±q and independent of its phase.
        turned = np.exp(-(abs(noise) ** 2)) > 1 - min(1.5 * self._strength, _TURNED)
        phases = np.exp(1j * np.angle(np.where(turned & (abs(normal) > _EMPTY), -normal, noise)))
        powers = self._mirrored(self._powers(normal), rng)
        normal = phases * abs(sizes) * np.sqrt(powers / self._powers(sizes))[:, self._bands]
        components = np.einsum("qtj,jq->tq", from_normal, normal + centre)
        components = components.reshape(len(values), *self._lagged.shape[1:])
        return scipy.fft.irfftn(components, self._theory.lattice, self._space, norm="ortho")

    def _factorize(self, length: int) -> tuple[Array, Array]:
        """For each q, the matrices from so many slices to independent unit Gaussians, and back."""
        times = np.arange(length)
        kernel = self._lagged[times[:, None] - times].reshape(length, length, -1).transpose(2, 0, 1)
        # Unlike the eigenvectors, which they resemble, cosines do not jump with the rounding.
        cosines = scipy.fft.dct(np.eye(length), axis=0, norm="ortho")
        factor = np.linalg.cholesky(np.eye(length) - cosines @ kernel @ cosines.T)
        to_normal = factor.conj().swapaxes(1, 2) @ cosines
        return to_normal, np.linalg.inv(to_normal)

    def _components(self, values: Array) -> Array:
        return scipy.fft.rfftn(values, axes=self._space, norm="ortho").reshape(len(values), -1)

    def _powers(self, normal: Array) -> Array:
        """The squared length of each band."""
        return np.array([np.bincount(self._bands, self._weights * abs(own) ** 2) for own in normal])

    def _mirrored(self, powers: Array, rng: np.random.Generator) -> Array:
        """A reversible step for χ² variables, made on the unit Gaussians of the same quantile."""
        shape = self._freedom / 2
        below = scipy.special.gammainc(shape, powers / 2)
        scores = scipy.special.ndtri(below)
        fresh = rng.standard_normal(powers.shape)
        # Powers far out in a tail belong to a start, and are best forgotten at once.
        scores = np.where(abs(scores) < _TAIL, scores, 0.0)
        scores = np.clip(math.sqrt(1 - _POWER**2) * fresh - _POWER * scores, -_TAIL, _TAIL)
        return 2 * scipy.special.gammaincinv(shape, scipy.special.ndtr(scores))
