"""Correlations of pairs: on a site or on bonds, by their momentum, and the condensate."""

from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.job.schema import Level
from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE, Observable
from hpcfermi.observables.catalogue.correlations import ByDistance, Correlation
from hpcfermi.observables.catalogue.gas import Density
from hpcfermi.observables.sample import Sample
from hpcfermi.observables.variance import orbit_mean
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import index_on_torus
from hpcfermi.theory.symmetry import equal_spins
from hpcfermi.theory.theory import Theory

# The series of (n_P↑ − n_P↓)/2, which unequal spins store beside `momentum_distribution`.
_POLARIZATION = "momentum_polarization"


class PairStructure(Correlation):
    """⟨Δ_k† Δ_k⟩/V, with Δ_x = c_x↓ c_x↑."""

    name, label, pairs_like_spins = "pair_structure", "structure factor of pairs", False
    needs = needs.PHYSICAL + needs.PAIRS + needs.PAIRS_BY_K
    bounds, spans_pairs = POSITIVE, True
    # With one of the theory's `pair_forms` F, Δ_x = ½ Σ_y F_xy (c_y↓ c_x↑ + c_x↓ c_y↑).
    form: str | None = None

    def estimate(self, sample: Sample) -> Any:
        # A rotation may turn one form into another.
        return {self.stored_as: self.stored(sample.pair_correlation(self.form), not self.form)}


class ExtendedSStructure(PairStructure):
    name, label, form = "extended_s_structure", "structure factor of extended s pairs", "extended_s"
    needs = needs.pair_form(form) + PairStructure.needs


class DWaveStructure(PairStructure):
    name, label, form = "d_wave_structure", "structure factor of d-wave pairs", "d_wave"
    needs = needs.pair_form(form) + PairStructure.needs


class PairByDistance(ByDistance):
    name, label, level = "pair_by_distance", "correlation of pairs", "structure"
    source = PairStructure


class ExtendedSByDistance(ByDistance):
    name, label, level = "extended_s_by_distance", "correlation of extended s pairs", "structure"
    source = ExtendedSStructure


class DWaveByDistance(ByDistance):
    name, label, level = "d_wave_by_distance", "correlation of d-wave pairs", "structure"
    source = DWaveStructure


class _AtRest(Observable):
    """The entry k = 0 of a structure factor of pairs."""

    level: Level = "structure"
    bounds, spans_pairs = POSITIVE, True
    source: type[PairStructure]

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self._own = self.source(theory)
        self.needs = needs.HUBBARD + self._own.needs

    @property
    def series(self) -> tuple[str, ...]:
        return self._own.series

    @property
    def unit(self) -> float:
        return self._own.unit

    def average(self, *means: Any) -> Any:
        return self._own.average(*means).linear(lambda rows: rows.reshape(len(rows), -1)[:, 0])


class SWavePairing(_AtRest):
    name, label, source = "s_wave_pairing", "⟨Δ†Δ⟩/V of pairs on a site", PairStructure


class ExtendedSPairing(_AtRest):
    name, label, source = "extended_s_pairing", "⟨Δ†Δ⟩/V of extended s pairs", ExtendedSStructure


class DWavePairing(_AtRest):
    name, label, source = "d_wave_pairing", "⟨Δ†Δ⟩/V of d-wave pairs", DWaveStructure


def _with_occupations(theory: Theory, name: str) -> tuple[str, ...]:
    return name, "momentum_distribution", *[_POLARIZATION] * (not equal_spins(theory))


def _spins(both: Any, polarization: Any = 0.0) -> tuple[Any, Any]:
    return both + polarization, both - polarization


class PairDistribution(Correlation):
    """The sum of ⟨n_P↑ n_Q↓⟩ − ⟨n_P↑⟩⟨n_Q↓⟩ over the pairs of modes whose momenta add up to k."""

    name, label, unit = "pair_distribution", "correlated pairs, by their momentum", 1.0
    needs = needs.PHYSICAL + needs.PAIRS + needs.ONE_SITE
    pairs_like_spins, spans_pairs = False, True

    @property
    def series(self) -> tuple[str, ...]:
        return _with_occupations(self.theory, self.name)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Where the two spins' modes lie on the lattice of k. Two twists make a whole step."""
        basis = self.theory.basis
        others = basis.steps + (2 * basis.twist).astype(int)
        return basis.places, index_on_torus(others, self.theory.lattice)

    def _sums(self, occupations: Array, spin: int) -> Array:
        placed = np.zeros((len(occupations), self.theory.sites), dtype=complex)
        placed[:, self._places[spin]] = occupations
        return self.transform(placed.reshape(-1, *self.theory.lattice))

    def _by_wave_vector(self, product: Array) -> Array:
        return self.stored(self.transform(product, back=True)) * self.theory.volume

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        found = self._by_wave_vector(self._sums(up, 0) * self._sums(down, 1))
        return {self.name: found} | _polarization(self.theory, sample)

    def average(self, *means: Any) -> Any:
        up, down = _spins(*means[1:])
        product = up.linear(lambda n: self._sums(n, 0)) * down.linear(lambda n: self._sums(n, 1))
        return means[0] - product.linear(lambda rows: self._by_wave_vector(rows).real)


def _polarization(theory: Theory, sample: Sample) -> dict[str, Array]:
    if equal_spins(theory):
        return {}
    up, down = sample.occupations
    return {_POLARIZATION: orbit_mean((up - down) / 2, theory.structure.mode_orbits)}


class CondensateFraction(Observable):
    """2·`pair_distribution`[0]/⟨N⟩. An attraction measures it from `measure = "basic"` on."""

    name, label = "condensate_fraction", "share of the particles in pairs at rest"
    needs = PairDistribution.needs + needs.UNIFORM
    level: Level = "structure"
    pairs_like_spins, spans_pairs, in_gas_units = False, True, True
    bounds = -1.0, 1.0

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.level, self.is_skewed = "basic" if theory.attractive else self.level, theory.attractive

    @property
    def series(self) -> tuple[str, ...]:
        return "filling", *_with_occupations(self.theory, "pairs_at_rest")

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.occupations
        pairs = (up * down[:, self.theory.basis.opposites]).sum(axis=1)
        return {"pairs_at_rest": pairs} | _polarization(self.theory, sample)

    def average(self, *means: Any) -> Any:
        (filling, pairs, *others), theory = means, self.theory
        up, down = _spins(*others)
        apart = up * down.linear(lambda rows: rows[:, theory.basis.opposites])
        correlated = pairs - apart.linear(lambda rows: rows.sum(axis=1))
        return correlated / Density(theory).average(filling) * (2 / theory.volume)
