"""The equal-time sample of the low-rank engine, read from the factors of ρ = R·inverse·Lᵀ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcfermi.engines.dense.fugacity import counts_of, kernels
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.low_rank.arc import Arc
from hpcfermi.engines.low_rank.exchange import exchange_traces
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.engines.separable.step import sum_over_axes
from hpcfermi.fields.fixed_numbers import Counts, Mixture
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


@dataclass(frozen=True)
class Density:
    """One spin's ρ just after the field of a slice. It must be read before its arc moves on."""

    species: Species
    right: Array
    inverse: Array
    left: Array
    closure: Array

    @classmethod
    def of(cls, arc: Arc) -> "Density":
        return cls(arc.species, arc.right, arc.inverse, arc.left, arc.closure)

    @cached_property
    def green(self) -> Array:
        """Within the directions that are kept."""
        return self.inverse @ self.closure

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """P and L, with ρ = P·Lᵀ."""
        return self.right @ self.inverse, self.left

    @cached_property
    def mid_step(self) -> tuple[Array, Array]:
        """The same half a free step later, which is where the other engines measure."""
        (ahead, back), (right, left) = self.species.half_steps, self.factors
        return ahead(right), back(left)

    def inverses(self, mixture: Mixture) -> tuple[Array, Array]:
        """What a mixture makes of `inverse`: without the fugacity that U gains, and with it."""
        plain, raised = kernels(LapackAlgebra(len(self.green)), self.green, mixture)
        return plain @ self.inverse, raised @ self.inverse


def _pair(values: Sequence[Array]) -> tuple[Array, Array]:
    """Up and down at the one origin, from the spins that are computed."""
    return values[0][None], values[-1][None]


class LowRankSample(Sample):
    """At one origin of time."""

    def __init__(self, theory: Theory, spins: Sequence[Density]) -> None:
        super().__init__(theory)
        self.spins = spins

    def factors(self) -> list[tuple[Array, Array]]:
        found = [[own.species.waves.in_modes(b)[None] for b in own.mid_step] for own in self.spins]
        return [(right, left) for right, left in (found[0], found[-1])]

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        unit, on_sites = np.eye(self.theory.modes), [own.mid_step for own in self.spins]
        factors = (
            self.factors() if self.theory.is_diagonal else [(r[None], s[None]) for r, s in on_sites]
        )
        found = [unit - right @ left.conj().swapaxes(1, 2) for right, left in factors]
        return found[0], found[-1]

    @cached_property
    def occupations(self) -> tuple[Array, Array]:
        # A diagonal free step changes none of them.
        factors = (own.factors if self.theory.is_diagonal else own.mid_step for own in self.spins)
        return _pair([self.spins[0].species.waves.diagonal(*own) for own in factors])

    def _bare_energy_on_sites(self) -> Array:
        def energy(own: Density) -> Array:
            (right, left), one_body = own.factors, own.species.one_body
            moved = (
                sum_over_axes(one_body.axes, left)
                if one_body.axes
                else one_body.between_sites @ left
            )
            return np.einsum("xj,xj->", right, moved)

        return np.sum(_pair(list(map(energy, self.spins))), axis=0)

    @cached_property
    def site_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *own.mid_step) for own in self.spins])

    @cached_property
    def interacting_densities(self) -> tuple[Array, Array]:
        return _pair([np.einsum("xj,xj->x", *own.factors) for own in self.spins])

    @cached_property
    def number_variance(self) -> Array:
        greens = (own.green for own in self.spins)
        up, down = _pair([np.trace(g) - np.einsum("jk,kj->", g, g) for g in greens])
        return up + down

    @cached_property
    def transverse_spin(self) -> Array:
        (up, up_left), (down, down_left) = self.spins[0].factors, self.spins[-1].factors
        overlap = np.einsum("jk,kj->", down_left.T @ up, up_left.T @ down)
        return np.sum(self.interacting_densities, axis=(0, 2)) - 2 * overlap

    @cached_property
    def like_exchange(self) -> Array:
        up, down = _pair([exchange_traces(self.theory, s.mid_step, s.mid_step) for s in self.spins])
        counts = (
            np.sum(self.site_densities, axis=0).reshape(-1, self.theory.box.per_cell).sum(axis=0)
        )
        return np.squeeze(np.diag(counts)) - up - down

    def pair_correlation(self, form: str | None) -> Array:
        (a, b), (c, d) = self.spins[0].mid_step, self.spins[-1].mid_step
        terms = [(a, b, c, d)]
        if form:
            # The form acts on one spin or the other, at either end.
            fa, fb, fc, fd = (self.theory.pair_forms[form].between_sites @ own for own in terms[0])
            terms = [(a, b, fc, fd), (a, fb, fc, d), (fa, b, c, fd), (fa, fb, c, d)]
        return np.mean([exchange_traces(self.theory, t[:2], t[:1:-1]) for t in terms], axis=0)[None]

    def counts(self) -> list[Counts]:
        return [counts_of(LapackAlgebra(len(own.green)), own.green) for own in self.spins]

    def projected(self, mixtures: Sequence[Mixture]) -> "LowRankSample":
        pairs = zip((self.spins[0], self.spins[-1]), mixtures, strict=False)
        return LowRankSample(self.theory, [replace(s, inverse=s.inverses(m)[1]) for s, m in pairs])
