"""The derivative in imaginary time. A fermion matrix is M = D + Y·S, where Y holds the field."""

from functools import cached_property

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.theory.one_body import OneBody


class Stencil:
    """All of one species' matrix M = D + (sign·Y + offset)·S but Y.

    (Sψ)_t = s_next·ψ_{t+1} + s_now·ψ_t, and likewise d_next and d_now for D + offset·S. Each is a
    function of the one-body operator, in the form that `OneBody.function` gives.
    """

    def __init__(
        self, one_body: OneBody, step: float, scheme: str, sign: int = 1, offset: complex = 0.0
    ) -> None:
        """Holes have a negative `step`. The last two let both species share one Y, also with an
        attraction or a shifted field."""
        self.one_body, self.step, self._forward = one_body, step, scheme == "forward"
        self.sign, self.offset = sign, offset

    @property
    def view(self) -> tuple[int, complex]:
        """How the species sees Y. Species with equal views share the factors of 1 + Y/2."""
        return self.sign, self.offset

    @cached_property
    def exponents(self) -> Array:
        """τε for each level."""
        return self.step * self.one_body.levels

    @cached_property
    def log_half(self) -> float:
        """log det of `half`."""
        return float(self.exponents.sum() / 2)

    @cached_property
    def half(self) -> Array:
        """exp(τε/2)."""
        return self.one_body.function(np.exp(self.exponents / 2))

    @cached_property
    def inverse_half(self) -> Array:
        """exp(−τε/2)."""
        return self.one_body.function(np.exp(-self.exponents / 2))

    @property
    def d_next(self) -> Array:
        return np.ones_like(self.half) if self._forward else (1 + self.offset / 2) * self.half

    @property
    def d_now(self) -> Array:
        return self.exponents - 1 if self._forward else (self.offset / 2 - 1) * self.inverse_half

    @property
    def s_next(self) -> Array:
        return self.half * (0.0 if self._forward else 0.5)

    @property
    def s_now(self) -> Array:
        return np.ones_like(self.half) if self._forward else self.inverse_half / 2
