"""The limit of a gas's readings, for an infinite box and a fine lattice and time step."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.lattices import Ladder
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.state import DENSITY, MU, RESULTS, results_of
from hpcfermi.continuum.terms import SOURCES, ErrorModel, Place
from hpcfermi.stats.constrained import Fit, Term, constrained_fit
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding

# A reading with a smaller weight, and a smaller share of the error, cannot spoil a limit.
_SLIGHT_WEIGHT, _SLIGHT_SHARE = 0.1, 0.25
_FIXED_NUMBERS = "needs a μ, and such tight pairs are run at fixed numbers; ask for it with --of"


def offset(gas: Gas, reading: Reading) -> float:
    """By how much a reading's ln n misses that of the gas, if that was given."""
    return float(reading.state[DENSITY] - math.log(gas.density)) if gas.density else 0.0


class Limit(abc.ABC):
    """Any result is linear in a state near the limit, and is fitted in that form."""

    # The parts of an error's budget.
    sources: Sequence[str] = SOURCES
    # The results that take far longer runs to be reliable, and get those only as the goal.
    slow: frozenset[str] = frozenset()
    # The state that readings are counted from, and the matrix that moves them to the given gas.
    state: Array
    holding: Array
    places: list[Place]
    # The E_F of the gas, and the lattices that suit it.
    fermi_energy: float
    ladder: Any

    def __init__(self, gas: Gas, readings: Sequence[Reading]) -> None:
        self.gas, self.readings = gas, readings

    @abc.abstractmethod
    def terms(self, direction: Array, others: Sequence[Place] = ()) -> tuple[Array, list[Term]]:
        """The expected errors of the readings and then of any other places, and those beyond."""

    @property
    @abc.abstractmethod
    def results(self) -> list[str]:
        """The names of those that the gas has."""

    @property
    @abc.abstractmethod
    def left_out(self) -> dict[str, str]:
        """Those that a user may miss, each with the reason."""

    @abc.abstractmethod
    def direction(self, name: str) -> Array:
        """That of one of the `results`."""

    @abc.abstractmethod
    def origin(self, name: str) -> float:
        """Its value in the `state`."""

    @abc.abstractmethod
    def describe(self, reading: Reading) -> dict[str, Any]:
        """What the document says of its runs, besides their lattice and their length."""

    def by_products(self) -> dict[str, tuple[str, float, dict[str, float]]]:
        """Further results: the one of `results` whose fit gives each, its value and its budget."""
        return {}

    def shifts(self, direction: Array) -> tuple[Array, Array]:
        """Along a direction, each reading's distance from the state, and its noise."""
        along = direction @ self.holding
        values = np.array([along @ (own.state - self.state) for own in self.readings])
        return values, np.abs([along @ own.covariance @ along for own in self.readings]) ** 0.5

    def fit(self, direction: Array) -> Fit:
        """That of the `shifts`."""
        (values, errors), (expected, terms) = self.shifts(direction), self.terms(direction)
        return constrained_fit(values - expected, errors, terms)

    def value(self, name: str, fit: Fit) -> float:
        """A result, given the fit along its `direction`."""
        return self.origin(name) + fit.value

    def foresee(self, direction: Array, others: Sequence[Place]) -> tuple[Array, Array]:
        """The `shifts` that readings at these places would have, and how well those are known."""
        (values, errors), count = self.shifts(direction), len(self.readings)
        expected, terms = self.terms(direction, others)
        known = [term._replace(shape=term.shape[:count]) for term in terms]
        found, spreads = constrained_fit(values - expected[:count], errors, known).elsewhere(terms)
        return (found + expected)[count:], spreads[count:]

    def doubts(self, direction: Array, fit: Fit) -> list[list[Finding]]:
        """For each reading, what is not reliable in it and matters to this fit."""
        along, errors = direction @ self.holding, self.shifts(direction)[1]
        found = []
        for own, weight, error in zip(self.readings, np.abs(fit.weights), errors, strict=True):
            matters = weight > _SLIGHT_WEIGHT or weight * error > _SLIGHT_SHARE * fit.error
            used = np.flatnonzero(np.abs(along) > 1e-7 * np.abs(along).max()) if matters else ()
            found.append([doubt for part in used for doubt in own.doubts[part]])
        return found


class ThermalLimit(Limit):
    """That of a gas at a temperature above 0."""

    def __init__(self, gas: Gas, readings: Sequence[Reading]) -> None:
        super().__init__(gas, readings)
        self.places = [Place(r.entry.lattice, r.entry.tolerance, offset(gas, r)) for r in readings]
        weights = [own.count * own.entry.lattice.box**gas.dim for own in readings]
        state = np.average([own.state for own in readings], axis=0, weights=weights)
        held, given = (DENSITY, math.log(gas.density)) if gas.density else (MU, gas.mu)
        state[held] = given
        # The model of the errors depends a little on the limit itself.
        for _ in range(2):
            self._move_to(state)
            state = state + [self.fit(own).value for own in np.eye(6)]
            state[held] = given
        self._move_to(state)

    def _move_to(self, state: Array) -> None:
        self.state, self._model = state, ErrorModel(self.gas, state)
        self.holding, self.fermi_energy = self._model.holding, self._model.fermi_energy
        self.ladder = Ladder(self.gas, self.fermi_energy)

    def terms(self, direction: Array, others: Sequence[Place] = ()) -> tuple[Array, list[Term]]:
        return self._model.terms(direction, [*self.places, *others])

    @property
    def results(self) -> list[str]:
        return results_of(self.gas)

    @property
    def left_out(self) -> dict[str, str]:
        return {name: _FIXED_NUMBERS for name in RESULTS if name not in self.results}

    def direction(self, name: str) -> Array:
        return RESULTS[name].gradient(self.gas, self.state)

    def origin(self, name: str) -> float:
        return RESULTS[name].value(self.gas, self.state)

    def describe(self, reading: Reading) -> dict[str, Any]:
        return {
            "beta_mu": None if self.gas.has_fixed_numbers else reading.entry.mu,
            "particles": math.exp(reading.state[DENSITY]) * reading.entry.lattice.box**self.gas.dim,
        }
