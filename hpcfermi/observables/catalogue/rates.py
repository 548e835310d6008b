"""The rates at which collisions relax the spin current and the shear stress.

`closed_forms/collisions.py` defines them.
"""

import math
from typing import Any

from hpcfermi.closed_forms.collisions import RATE_PER_RISE, quarter_and_half
from hpcfermi.observables import needs
from hpcfermi.observables.base import POSITIVE, RATE_LAW, Observable
from hpcfermi.observables.catalogue.currents import (
    Correlator,
    ShearCorrelator,
    SpinCurrentCorrelator,
)
from hpcfermi.theory.theory import Theory

_SLICES = needs.need("at least four time slices", lambda t: t.time.slices >= 4)


class RelaxationRate(Observable):
    """That of the current in a `Correlator`."""

    level = "all"
    source: type[Correlator]
    coupling_law, bounds, has_continuum_limit = RATE_LAW, POSITIVE, True

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.correlator = own = self.source(theory)
        moving = needs.need("modes that carry that current", lambda _: own.unit)
        self.needs = self.needs + own.needs + needs.DIAGONAL + _SLICES + moving

    @property
    def series(self) -> tuple[str, ...]:
        return self.correlator.series

    @property
    def unit(self) -> float:
        return self.theory.time.temperature

    @property
    def fixed_value(self) -> Any:
        return math.nan if self.theory.on_site_coupling else 0.0

    def quarter_and_half(self, *means: Any) -> tuple[Any, Any]:
        """The correlator at β/4 and at β/2."""
        values, weights = self.correlator.average(*means), quarter_and_half(self.theory.time.slices)
        quarter, half = (values.linear(lambda rows, own=own: rows @ own) for own in weights)
        return quarter, half

    def average(self, *means: Any) -> Any:
        quarter, half = self.quarter_and_half(*means)
        return (quarter / half - 1) * (RATE_PER_RISE * self.theory.time.temperature)


class SpinRelaxationRate(RelaxationRate):
    """With unequal spins a part of the spin current is momentum, which never relaxes."""

    name, label = "spin_relaxation_rate", "rate at which the spin current relaxes"
    source, needs = SpinCurrentCorrelator, needs.EQUAL_SPINS


class ShearRelaxationRate(RelaxationRate):
    name, label = "shear_relaxation_rate", "rate at which the shear stress relaxes"
    source = ShearCorrelator
