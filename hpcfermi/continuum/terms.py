"""What a lattice, its time step and its box may add to the state of a gas; see docs/methods.md.

Two cases are solved exactly: the free gas in the same box, and one pair on the same lattice. They
correct a reading as far as the gas resembles them. The rest is known only in form and rough size.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcfermi.closed_forms import virial
from hpcfermi.closed_forms.free_gas import Levels, box_modes
from hpcfermi.closed_forms.scattering import match_step, meetings
from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.lattices import BOUNDARIES, Lattice
from hpcfermi.continuum.models import HotGas, crowding, interaction_share, pair_in_continuum
from hpcfermi.continuum.state import (
    CONTACT,
    DENSITY,
    ENERGY,
    MU,
    RESPONSE,
    SPIN,
    as_state,
    fermi_energy,
    free_gas,
    free_mu,
    thermal_edges,
)
from hpcfermi.stats.constrained import NOISE, Term
from hpcfermi.support.arrays import Array

SOURCES = (NOISE, "lattice", "step", "box")
# By dimension, the energy of a collision over T, or in a cold gas over E_F.
_COLLISION = {1: 1.5, 2: 0.5, 3: 0.4}
# The pair's error in a cold gas is that at so many T_F, as the unitary gas at βμ = 2.5 has it.
_WARMTH = 0.35
# The size of a box's error near T_c, and the k_F/k_c at which that is lost. Both are those of the
# unitary gas at βμ = 2.5, between 24 and 63 particles.
_CRITICAL, _COARSE = 30.0, 0.5
# The powers of k/k_c that follow the leading error.
_POWERS = 3
# The relative error of the quadratures and derivatives here.
_ROUNDING = 1e-5


class Place(NamedTuple):
    """All that the error of a reading depends on."""

    lattice: Lattice
    tolerance: float | None
    # By how much its ln n misses that of the gas, if that was given.
    offset: float = 0.0
    # At T = 0, the length of its projection over the default one.
    stretch: float = 1.0


class _Pair(NamedTuple):
    # The error of its coefficients on a lattice.
    error: virial.Virial
    # What 1/g gains per energy of a collision: in all, and without a time step.
    range: float
    bare_range: float


@functools.lru_cache(maxsize=1024)
def _pair_on(gas: Gas, lattice: Lattice) -> _Pair:
    dim, side, step = gas.dim, lattice.side, 1 / lattice.slices
    match = match_step(dim, 1.0, gas.length, side, step, gas.binding > 0)
    own = virial.Lattice(dim, 1.0, side, step, match.coupling, match.binding, match)
    error = np.subtract(own.virial(lattice.slices), pair_in_continuum(gas))
    ranges = (-tau * meetings(dim, 1.0, side, tau, 0.0, power=1) for tau in (step, step / 100))
    return _Pair(virial.Virial(*error), *ranges)


class ErrorModel:
    """The systematic errors around one state of a gas, which should be near its true one."""

    def __init__(self, gas: Gas, state: Array) -> None:
        self.gas, self.state, dim = gas, state, gas.dim
        self.density, self.fermi_energy = math.exp(state[DENSITY]), fermi_energy(dim, state)
        self._hot, self._free_mu = HotGas(gas, self.density), free_mu(dim, self.density)
        free = free_gas(dim, self._free_mu)
        self._free = as_state(0.0, [free.density, free.energy, 0, free.response, free.response])
        self._crowding = crowding(dim, self.density)
        self._strength = interaction_share(gas, state[MU], self.density)
        # The share of the Fermi sea that is frozen, and how tight the pairs are.
        self._coldness = 1 - self._free[RESPONSE]
        self._molecular = gas.binding / math.hypot(1, self.fermi_energy, gas.binding)
        # The natural size of each entry of the state.
        self._sizes = np.abs(state + gas.binding / 2 * (np.arange(6) == ENERGY))
        self._sizes[RESPONSE] = max(self._sizes[RESPONSE], self._free[RESPONSE] / 4)
        self._sizes[[MU, DENSITY]] = 1 / self._sizes[RESPONSE], 1
        self._slopes = self._estimated_slopes()
        self._level_errors = functools.cache(self._free_box)

    def _from_model(self, change: Array, model: Array) -> Array:
        """The change of a model's state, for this one. The last three keep their relative size."""
        scaled = change.copy()
        scaled[CONTACT:] *= self._sizes[CONTACT:] / np.where(model[CONTACT:], model[CONTACT:], 1)
        return scaled

    def _estimated_slopes(self) -> Array:
        """The derivative of the state by ln n."""
        hot = self._from_model(self._hot.slopes, as_state(0.0, self._hot.per_volume))
        cold = 2 / self.gas.dim * self._coldness * np.array([0, 0, 1, 0, -1, -1])
        cold[CONTACT] = self._crowding * (2 if self.gas.is_repulsive else 0.5)
        slopes = (1 - self._crowding) * hot + cold * self._sizes
        slopes[[MU, DENSITY]] = self._sizes[[MU, DENSITY]]
        return slopes

    @functools.cached_property
    def holding(self) -> Array:
        """The matrix that undoes a change's effect on whichever of μ and n the gas was given."""
        held = DENSITY if self.gas.density else MU
        return np.eye(6) - np.outer(self._slopes / self._slopes[held], np.eye(6)[held])

    def terms(self, direction: Array, places: Sequence[Place]) -> tuple[Array, list[Term]]:
        """For one combination of the state's entries: its expected errors, and those beyond."""
        along = direction @ self.holding
        lattices = [place.lattice for place in places]
        levels = np.array([self._level_errors(own.box) for own in lattices]) @ along
        expected, terms = (1 - self._strength) * levels, list(self._box_terms(along, lattices))
        terms.append(Term("box", (self._strength + 0.02) * levels))
        terms += self._offset_terms(direction, np.array([place.offset for place in places]))
        terms += self._truncation_terms(along, places)
        if self.gas.is_free:
            return expected, terms
        known = np.array([self._by_pair(own) for own in lattices]) @ along
        return expected + known, [*terms, *self._range_terms(along, lattices, known)]

    def _truncation_terms(self, along: Array, places: Sequence[Place]) -> list[Term]:
        """The states that the zone and the engine leave out.

        The engine's bound is close for the energy of free particles, and far too wide for a
        crowded gas that interacts.
        """
        edges = np.array([(math.pi / place.lattice.side) ** 2 / 2 for place in places])
        shares = _ROUNDING + edges * np.exp(max(self._free_mu, 0) - edges)
        closeness = (1 - self._strength * self._crowding) ** 2 + 0.05
        shares += np.array([place.tolerance or 0.0 for place in places]) * closeness / 6
        shape = shares * np.linalg.norm(along * self._sizes * [0, 0.25, 1, 1, 1, 1])
        return [Term("lattice", own) for own in (shape, *np.diag(shape))]

    def _by_pair(self, lattice: Lattice) -> Array:
        """What the pair's error on a lattice is expected to add to the state."""
        error, true = _pair_on(self.gas, lattice).error, pair_in_continuum(self.gas)
        hot = self._from_model(self._hot.change(error), as_state(0.0, self._hot.per_volume))
        # In a crowded gas it acts as a change of 1/g, which grows with the energy of a collision.
        shift = error.log_z / true.contact * math.hypot(1, _WARMTH * self.fermi_energy)
        crowded = -shift * np.array([1.7, 0, 1.5, 0, 0, 0])
        crowded[CONTACT] = error.contact / true.contact
        return (1 - self._crowding) * hot + self._crowding * self._sizes[CONTACT] * crowded

    def _range_terms(
        self, along: Array, lattices: Sequence[Lattice], known: Array
    ) -> Iterator[Term]:
        """What that misses: a series in k/k_c, which begins with the power of the pair's range."""
        pairs, binding = [_pair_on(self.gas, own) for own in lattices], self.gas.binding
        leading = np.array([own.range for own in pairs]) * np.linalg.norm(along * self._by_range)
        momentum = math.sqrt(2 * math.hypot(self.fermi_energy, 1.5) + binding)
        ratios = momentum / np.array([own.cutoff for own in lattices])
        # One pair says less about the leading term of a cold gas, and nothing of two molecules.
        shapes = [(0.25 + (self._coldness + self._molecular) / 2) * leading]
        shapes += [leading * ratios**power for power in range(1, _POWERS + 1)]
        # A lattice and its step shrink together. Each counts for its share of the pair's range.
        share = pairs[0].bare_range / pairs[0].range
        for source, part in (("lattice", share), ("step", 1 - share)):
            weight = part / math.hypot(share, 1 - share)
            yield Term(source, weight * (self._crowding / 4 + 0.02) * known)
            yield from (Term(source, weight * shape, "series") for shape in shapes)

    @functools.cached_property
    def _by_range(self) -> Array:
        """The size of what more than two particles make of a range, at fixed density."""
        gas, sizes = self.gas, self._sizes
        beta, nudge = 1 / math.hypot(1, self.fermi_energy / 2), 1e-3 * (abs(gas.strength) + 0.01)
        low, high = (
            virial.in_continuum(gas.dim, 1.0, beta, gas.strength + own, not gas.is_repulsive)
            for own in (0, nudge)
        )
        # The contact is the derivative of the energy by 1/g.
        found = sizes[CONTACT] * np.array([2, 0, 1.5, 0, 4, 4])
        found[RESPONSE:] *= sizes[RESPONSE] * sizes[RESPONSE:]
        found[CONTACT] = sizes[CONTACT] * abs(math.log(high.contact / low.contact)) / (2 * nudge)
        # The coupling is matched so that a molecule has its exact contact.
        found[CONTACT] *= 1 - 0.75 * self._molecular
        return found * self._crowding * _COLLISION[gas.dim] * math.hypot(1, self.fermi_energy)

    def _free_box(self, box: float) -> Array:
        """What the levels of a box add to the state of a free gas of this density, at fixed μ."""
        dim, mu, total = self.gas.dim, self._free_mu, np.zeros(5)
        for axes in BOUNDARIES[dim]:
            twist = (np.arange(dim) < axes) / 2
            squares, states = box_modes(twist, 2 * math.pi / box, thermal_edges(mu)[-1])
            own = Levels(squares / 2, states).gas(mu, 1.0)
            total += own.density, own.energy, 0, own.response, own.response
        change = as_state(0.0, total / len(BOUNDARIES[dim])) - self._free
        change = (1 - self._molecular) * self._from_model(change, self._free)
        change[CONTACT] = self._slopes[CONTACT] * change[DENSITY]
        return change

    def _box_terms(self, along: Array, lattices: Sequence[Lattice]) -> Iterator[Term]:
        """Two that fall smoothly with the volume, and one for the levels of each box."""
        dim, sizes, sides = self.gas.dim, self._sizes, np.array([own.box for own in lattices])
        # A cold gas fluctuates as a whole, which changes μ by about T/N.
        scale = math.hypot(1, 0.15 * self.fermi_energy)
        changes = scale * np.array([1, 0, 1, 0, 0, 0])
        changes[CONTACT:] = scale * sizes[RESPONSE] * sizes[CONTACT:] * [0.5, 5, 5]
        smooth = (
            0.4 * self._coldness**2 * np.linalg.norm(along * changes) / self.density / sides**dim
        )
        if dim == 1:
            # On a line all correlations end at a thermal length.
            reach = math.hypot(1, math.sqrt(2 * self.fermi_energy) / math.pi)
            smooth *= np.minimum(20 * np.exp(-sides / reach), 1)
        if self.gas.has_fixed_numbers:
            # A fixed number lacks the fluctuations that a part of an infinite gas has.
            unpaired = self._hot.unpaired
            changes = np.array(
                [0, 0, 1 + self.gas.binding * unpaired, sizes[CONTACT] * unpaired, 0, 0]
            )
            smooth = np.hypot(smooth, np.linalg.norm(along * changes) / self.density / sides**dim)
        yield Term("box", self._strength * smooth, "box")
        # Pairs that are about to condense feel the box far more, but a coarse lattice weakens them.
        ratios = math.sqrt(2 * self.fermi_energy) / np.array([own.cutoff for own in lattices])
        critical = 1 + _CRITICAL * (dim > 1) * self._strength * self._coldness**4
        yield Term("box", self._strength * smooth * critical * (1 - ratios / _COARSE), "box")
        for box in np.unique(sides):
            near = [self._level_errors(box * own) @ along for own in (0.9, 1.0, 1.1)]
            size = np.hypot(smooth, np.linalg.norm(near)) / 2
            yield Term("box", self._strength * size * (sides == box), "box")

    def _offset_terms(self, direction: Array, offsets: Array) -> list[Term]:
        """What is left where the slopes have moved a reading to the given density."""
        doubts = (0.05 + self._crowding / 2) * self._sizes
        doubts[[MU, DENSITY]] *= 0.4, 0
        doubts[[CONTACT, RESPONSE, SPIN]] *= 2 if self.gas.is_repulsive else 1, 2, 2
        size = np.linalg.norm(direction * doubts)
        return [Term(NOISE, size * offsets), Term(NOISE, size * offsets**2)]
