"""The limit of a gas's readings, for an infinite box and a fine lattice and time step."""

import math
from collections.abc import Sequence

import numpy as np

from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.state import DENSITY, MU, RESULTS
from hpcfermi.continuum.terms import ErrorModel, Place
from hpcfermi.stats.constrained import Fit, Term, constrained_fit
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding

# A reading with a smaller weight, and a smaller share of the error, cannot spoil a limit.
_SLIGHT_WEIGHT, _SLIGHT_SHARE = 0.1, 0.25


def offset(gas: Gas, reading: Reading) -> float:
    """By how much a reading's ln n misses that of the gas, if that was given."""
    return float(reading.state[DENSITY] - math.log(gas.density)) if gas.density else 0.0


class Limit:
    """Any result is linear in the state near the limit, and is fitted in that form."""

    def __init__(self, gas: Gas, readings: Sequence[Reading]) -> None:
        self.gas, self.readings = gas, readings
        self.places = [Place(r.entry.lattice, r.entry.tolerance, offset(gas, r)) for r in readings]
        weights = [own.count * own.entry.lattice.box**gas.dim for own in readings]
        state = np.average([own.state for own in readings], axis=0, weights=weights)
        held, given = (DENSITY, math.log(gas.density)) if gas.density else (MU, gas.mu)
        state[held] = given
        # The model of the errors depends a little on the limit itself.
        for _ in range(2):
            self.model = ErrorModel(gas, state)
            state = state + [self.fit(own).value for own in np.eye(6)]
            state[held] = given
        self.model, self.state = ErrorModel(gas, state), state

    def shifts(self, direction: Array) -> tuple[Array, Array]:
        """Along a direction, each reading's distance from the model's state, and its noise."""
        along = direction @ self.model.holding
        values = np.array([along @ (own.state - self.model.state) for own in self.readings])
        return values, np.abs([along @ own.covariance @ along for own in self.readings]) ** 0.5

    def fit(self, direction: Array) -> Fit:
        """That of the `shifts`."""
        (values, errors), (expected, terms) = self.shifts(direction), self.terms(direction)
        return constrained_fit(values - expected, errors, terms)

    def terms(self, direction: Array, others: Sequence[Place] = ()) -> tuple[Array, list[Term]]:
        """The `ErrorModel.terms` of the readings, and after them of any other places."""
        return self.model.terms(direction, [*self.places, *others])

    def direction(self, name: str) -> Array:
        """That of one of the `RESULTS`."""
        return RESULTS[name].gradient(self.gas, self.state)

    def value(self, name: str, fit: Fit) -> float:
        """A result, given the fit along its `direction`."""
        return RESULTS[name].value(self.gas, self.state) + fit.value

    def foresee(self, direction: Array, others: Sequence[Place]) -> tuple[Array, Array]:
        """The `shifts` that readings at these places would have, and how well those are known."""
        (values, errors), count = self.shifts(direction), len(self.readings)
        expected, terms = self.terms(direction, others)
        known = [term._replace(shape=term.shape[:count]) for term in terms]
        found, spreads = constrained_fit(values - expected[:count], errors, known).elsewhere(terms)
        return (found + expected)[count:], spreads[count:]

    def doubts(self, direction: Array, fit: Fit) -> list[list[Finding]]:
        """For each reading, what is not reliable in it and matters to this fit."""
        along, errors = direction @ self.model.holding, self.shifts(direction)[1]
        found = []
        for own, weight, error in zip(self.readings, np.abs(fit.weights), errors, strict=True):
            matters = weight > _SLIGHT_WEIGHT or weight * error > _SLIGHT_SHARE * fit.error
            used = np.flatnonzero(np.abs(along) > 1e-7 * np.abs(along).max()) if matters else ()
            found.append([doubt for part in used for doubt in own.doubts[part]])
        return found
