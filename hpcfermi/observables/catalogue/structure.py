"""Correlations of the density and the spin at equal times."""

from typing import Any

import numpy as np

from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE
from hpcfermi.observables.catalogue.correlations import ByDistance, Correlation
from hpcfermi.observables.catalogue.profiles import Profile, SiteDensity, SiteMagnetization
from hpcfermi.observables.sample import Sample


class _OfDensities(Correlation):
    """(⟨ρ_k ρ_−k⟩ − |⟨ρ_k⟩|²)/V."""

    needs, of_densities, bounds = needs.PHYSICAL, True, POSITIVE
    profile: type[Profile]

    @property
    def series(self) -> tuple[str, ...]:
        return self.stored_as, *self.profile(self.theory).series

    def estimate(self, sample: Sample) -> Any:
        up, down = sample.site_densities
        values = (up + self.profile.sign * down).reshape(-1, *self.theory.lattice)
        return {self.stored_as: self.stored(self.product(values, values) + sample.like_exchange)}

    def connected(self, *means: Any) -> Any:
        theory, profile = self.theory, self.profile(self.theory)
        if profile.varies or theory.box.per_cell > 1:
            sites = profile.average(means[1]).linear(lambda n: n.reshape(-1, *theory.lattice))
            return means[0] - self.square(sites)
        # Only k = 0 has a mean, to which frozen modes add nothing.
        total = profile.per_volume(theory).average(means[1]) * theory.volume
        total = total - (1 + profile.sign) * theory.ensemble.frozen
        uniform = (total * total).linear(lambda rows: np.multiply.outer(rows, self.at_rest))
        return means[0] - uniform / theory.volume


class DensityStructure(_OfDensities):
    name, label, profile = "density_structure", "structure factor of the density", SiteDensity


class SpinStructure(_OfDensities):
    name, label, profile = "spin_structure", "structure factor of the spin", SiteMagnetization


class DensityByDistance(ByDistance):
    name, label, level = "density_by_distance", "correlation of the density", "structure"
    source = DensityStructure


class SpinByDistance(ByDistance):
    name, label, level = "spin_by_distance", "correlation of n↑ − n↓", "structure"
    source = SpinStructure
