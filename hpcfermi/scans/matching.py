"""Moves a shell's observables to the coupling at which it stands for the same gas as another.

The spin susceptibility χ measures the effective coupling g* = 2/χ₀ − 2/χ, where χ₀ is that of free
fermions on the same modes. Holding g* in place of χ itself keeps the thermal tail beyond Λ, which a
free gas lacks too, from being blamed on the coupling.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from hpcfermi.closed_forms.free_gas import thermal_sum
from hpcfermi.observables.base import CouplingLaw
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability

# The names of χ in a gas, and on the polar lattice.
_REFERENCES = "dm_dh", "spin_susceptibility_per_volume"
# A g* must be this many errors from 0, or dividing by it would make errors meaningless.
_RESOLVED = 4


class Reading(NamedTuple):
    """An observable of one run, whose `quantity` has errors that are joint with the others'."""

    law: CouplingLaw
    quantity: Any


class Coupling(NamedTuple):
    """The bare g of one run, its g* with joint errors, and its χ₀."""

    bare: float
    effective: Any
    free_response: float

    def matched(self, target: float) -> tuple[float, float]:
        """The bare coupling that would make g* the `target`, and its error."""
        return self.moved(Reading(CouplingLaw(power=1), self.bare), target)

    def moved(self, reading: Reading, target: float) -> tuple[float, float]:
        """The value and error that an observable would have at that coupling.

        Its law holds at leading order. So the move is uncertain by the share that the next order
        may have: the coupling itself, or how far g* is from g.
        """
        now, then = (own * (self.free_response / 2) for own in (self.effective, target))
        found = estimate(reading.quantity * reading.law(then) / reading.law(now))
        share = max(abs(then), abs(self.effective.value / self.bare - 1))
        move = found.value - estimate(reading.quantity).value
        return found.value, math.hypot(found.error or 0.0, share * move)


class Shell(NamedTuple):
    """What the plateau test takes from one run."""

    readings: dict[str, Reading]
    # None unless χ gives one to which the laws apply.
    coupling: Coupling | None


def shell_of(run: Reliability) -> Shell:
    """The reliable observables that have a `coupling_law`, and the coupling that χ shows."""
    readings = dict(_readings(run))
    spin = next((readings[name] for name in _REFERENCES if name in readings), None)
    return Shell(readings, _coupling(run, spin.quantity) if spin else None)


def _readings(run: Reliability) -> Iterator[tuple[str, Reading]]:
    """Each per volume. Arrays are taken at k = (δp, 0, …)."""
    theory = run.ensemble.job.theory
    for name, observable in run.ensemble.observables.items():
        # The gas's own observables are those per mode, already taken per volume.
        repeated = observable.per_mode and theory.basis.is_physical
        law = observable.coupling_law
        if law is None or repeated or (law.power and not theory.interaction.contact_coupling):
            continue
        if not observable.shape:
            judged = run.numbers[name]
        elif theory.lattice[0] > 1:
            judged = run.entries(name)((1, *[0] * (theory.dim - 1)))
        else:
            continue
        if not judged.reliable or judged.estimate.error is None:
            continue
        if observable.per_mode:
            yield f"{name}_per_volume", Reading(law, judged.quantity * theory.modes / theory.volume)
        else:
            yield name, Reading(law, judged.quantity)


def _free_response(run: Reliability) -> float:
    """χ₀, at the measured density if the modes are those of a gas."""
    theory = run.ensemble.job.theory
    temperature = theory.time.temperature
    mu = theory.levels.chemical_potential(run.density, temperature) if run.density else None
    if mu is None:
        return 2 * thermal_sum(theory.surface.energies, temperature) / (temperature * theory.volume)
    return theory.levels.gas(mu, temperature).response


def _coupling(run: Reliability, response: Any) -> Coupling | None:
    bare, free = run.ensemble.job.theory.interaction.contact_coupling, _free_response(run)
    # An attraction that has halved χ has made pairs, and is at the pole of the density's law.
    if not (bare and 0 < free < 2 * estimate(response).value):
        return None
    found = estimate(effective := 2 / free - 2 / response)
    resolved = found.error and found.value * math.copysign(1, bare) > _RESOLVED * found.error
    return Coupling(bare, effective, free) if resolved else None
