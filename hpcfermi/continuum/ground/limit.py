"""The limit of a ground state's readings, and their errors; see docs/methods.md."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcfermi.closed_forms import virial
from hpcfermi.closed_forms.scattering import meetings
from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.ground.lattices import GroundLadder, systems_in
from hpcfermi.continuum.ground.levels import level_energy, pairing_gap, trap_error
from hpcfermi.continuum.ground.readings import GroundReading
from hpcfermi.continuum.ground.results import (
    CONDENSATE,
    CONTACT,
    CONTACT_DIFFERENCE,
    DIFFERENCE,
    ENERGY,
    SIZE,
    directions,
    free_energy,
    ground_of,
)
from hpcfermi.continuum.lattices import Lattice
from hpcfermi.continuum.limit import Limit
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.state import RESULTS
from hpcfermi.continuum.terms import SOURCES, Place
from hpcfermi.stats.constrained import Term
from hpcfermi.support.arrays import Array

# The energy of a collision over E_F. It is also uncertain by as much.
_COLLISION = 0.4
# The size of each further power of k/k_c, or of k_F·r_e, beside the leading error.
_DECLINE, _POWERS = 0.5, 3
# By dimension, the zero-point energy of sound in a box, per particle and times N^(1 + 1/d).
_SOUND = {1: 0.5, 2: 0.9, 3: 0.5}
# The k_F/k_c of a lattice that halves the unitary gas's condensate, and so its gap. In fewer
# dimensions that is only a bound.
_HALF_GAP = 0.4
# The relative error of the quadratures and derivatives here.
_ROUNDING = 1e-5


@functools.lru_cache(maxsize=1024)
def _ranges(lattice: Lattice, step: float) -> tuple[float, float, float]:
    """What 1/g gains per energy of a collision: as it is, as the energy's estimator ∂(τE)/∂τ sees
    it, and without a time step."""
    own, longer, bare = (
        -tau * meetings(lattice.dim, 1.0, lattice.side, tau, 0.0, power=1)
        for tau in (step, 1.001 * step, step / 100)
    )
    return own, (1.001 * longer - own) / 0.001, bare


class GroundLimit(Limit):
    """For the infinite gas it also takes the limit of many particles."""

    holding, fermi_energy = np.eye(SIZE), 1.0
    slow = frozenset({"condensate_fraction"})
    readings: Sequence[GroundReading]

    def __init__(self, gas: Gas, readings: Sequence[GroundReading]) -> None:
        super().__init__(gas, readings)
        self._ground, self._directions = ground_of(gas), directions(gas)
        self.ladder = GroundLadder(gas, readings[-1].entry.stretch)
        self.sources = *SOURCES, "projection", *["range"] * bool(self._ground.effective_range)
        self.places = [Place(r.entry.lattice, None, stretch=r.entry.stretch) for r in readings]
        weights = [1 / (own.covariance[CONTACT, CONTACT] + 1e-30) for own in readings]
        self.state = np.average([own.state for own in readings], axis=0, weights=weights)
        # The sizes of the errors depend a little on the limit itself.
        self.state = self.state + [self.fit(own).value for own in np.eye(SIZE)]

    @property
    def results(self) -> list[str]:
        return list(self._directions)

    @property
    def left_out(self) -> dict[str, str]:
        found = dict.fromkeys(
            (n for n in RESULTS if n not in self.results), "is not given at T = 0"
        )
        if "condensate_fraction" not in self.results:
            found["condensate_fraction"] = "needs a uniform gas of pairs, in 2 or 3 dimensions"
        return found

    def direction(self, name: str) -> Array:
        return self._directions[name]

    def origin(self, name: str) -> float:
        return float(self._directions[name] @ self.state)

    def describe(self, reading: Reading) -> dict[str, Any]:
        assert isinstance(reading, GroundReading)
        particles = sum(systems_in(self.gas, reading.entry.lattice.box)[-1])
        found = {"beta_mu": None, "particles": particles, "projection": reading.entry.projection}
        return found | {"average_sign": reading.sign}

    def by_products(self) -> dict[str, tuple[str, float, dict[str, float]]]:
        """The slope is that of the leading term, which comes first."""
        if self.gas.dim < 3 or self.gas.is_free or self._ground.systems:
            return {}
        fit = self.fit(direction := self.direction(name := "energy_over_free"))
        unit = float(direction @ self._by_range) / (8 * math.pi * math.sqrt(2))
        budget = {source: abs(unit) * fit.budget_of(1).get(source, 0.0) for source in self.sources}
        return {"range_slope": (name, unit * float(1 + fit.parameters[1]), budget)}

    @functools.cached_property
    def _by_strength(self) -> float:
        """About the slope of the contact's log in 1/g."""
        gas, nudge = self.gas, 1e-3 * (abs(self.gas.strength) + 0.01)
        low, high = (
            virial.in_continuum(gas.dim, 1.0, 2.0, gas.strength + own, not gas.is_repulsive)
            for own in (0, nudge)
        )
        return abs(math.log(high.contact / low.contact)) / nudge

    @property
    def _by_range(self) -> Array:
        """The change of the state with the range, by Tan's ∂E/∂(1/g) = −C."""
        state, found = np.abs(self.state), np.zeros(SIZE)
        found[ENERGY] = state[CONTACT]
        found[DIFFERENCE] = math.hypot(state[CONTACT_DIFFERENCE], state[CONTACT])
        # A molecule has its exact contact on any lattice.
        share = self._by_strength / (1 + self.gas.binding)
        found[[CONTACT, CONTACT_DIFFERENCE]] = share * found[[ENERGY, DIFFERENCE]]
        found[CONDENSATE] = share
        return _COLLISION * self._energy_scale * found

    @property
    def _energy_scale(self) -> float:
        """E_F; but in a box of very few particles its first level lies higher."""
        if self._ground.trap or not self._ground.systems:
            return 1.0
        return max((2 * math.pi / self.ladder.boxes[0]) ** 2 / 2, 1)

    def terms(self, direction: Array, others: Sequence[Place] = ()) -> tuple[Array, list[Term]]:
        places = [*self.places, *others]
        expected, terms = np.zeros(len(places)), list[Term]()
        if not self.gas.is_free:
            expected, terms = self._range_terms(direction, places)
        if not self._ground.systems:
            levels, boxes = self._box_terms(direction, [own.lattice for own in places])
            expected, terms = expected + levels, terms + boxes
        return expected, [*terms, *self._further_terms(direction, places)]

    def _range_terms(self, direction: Array, places: Sequence[Place]) -> tuple[Array, list[Term]]:
        """A series in k/k_c that begins with the pair's range, and ends at the wanted range."""
        gas, slopes = self.gas, direction * self._by_range
        lengths = [GroundLadder(gas, own.stretch).projection(own.lattice.box) for own in places]
        for index, reading in enumerate(self.readings):
            lengths[index] = reading.entry.projection
        pairs = zip(places, lengths, strict=True)
        own, seen, bare = np.array([_ranges(p.lattice, t / p.lattice.slices) for p, t in pairs]).T
        ranges = seen if slopes[[ENERGY, DIFFERENCE]].any() else own
        wanted = self._ground.effective_range / (8 * math.pi * math.sqrt(2))
        size, momentum = np.linalg.norm(slopes), math.sqrt(2 * self._energy_scale + gas.binding)
        ratios = momentum / np.array([place.lattice.cutoff for place in places])
        shapes = [size * (ranges - wanted)]
        shapes += [_DECLINE * size * ranges * ratios**power for power in range(1, _POWERS + 1)]
        # A lattice and its step shrink together. Each counts for its share of the pair's range.
        share = min(abs(bare[0] / own[0]), 1)
        terms = [Term("step" if share < 0.5 else "lattice", shapes[0])]
        for source, part in (("lattice", share), ("step", 1 - share)):
            weight = part / math.hypot(share, 1 - share)
            terms += [Term(source, weight * shape, "series") for shape in shapes[1:]]
        # A true range also binds a pair more deeply, where the lattice's is matched not to.
        contacts = self.state[[CONTACT, CONTACT_DIFFERENCE]]
        deeper = -gas.binding * direction[[ENERGY, DIFFERENCE]] @ contacts
        growth = 4 * math.pi * (gas.binding / math.sqrt(1 + gas.binding) + 2 * gas.binding**0.5)
        deeper += growth * direction[CONTACT] * contacts[0]
        expected = slopes[ENERGY] * (ranges - wanted) - deeper * wanted
        if wanted:
            # r_e times the momentum of a collision.
            reach = 8 * math.pi * wanted * momentum
            floor = math.hypot(size, deeper) * wanted * _DECLINE * reach
            terms.append(Term("range", np.full(len(places), floor)))
        return expected, terms

    def _box_terms(self, direction: Array, lattices: Sequence[Lattice]) -> tuple[Array, list[Term]]:
        """The discrete levels that pairing leaves, the energy of sound, and a term for each box."""
        boxes = [own.box for own in lattices]
        gas, dim, gap, sides = self.gas, self.gas.dim, pairing_gap(self.gas), np.array(boxes)
        levels, sharper = np.array(
            [[level_energy(dim, b, g) for b in boxes] for g in (gap, gap / 2)]
        )
        counts = np.array([sum(systems_in(gas, own)[0]) for own in boxes])
        strength = min(2 * abs(self.state[ENERGY] / free_energy(gas) - 1), 1) * (not gas.is_free)
        # The levels move the contact and the condensate by a few times their share of the energy.
        sizes = np.array([1, 4 * self.state[CONTACT] / (1 + gas.binding), 3, 0, 0])
        size, sound = np.linalg.norm(direction * sizes), _SOUND[dim] * counts ** (-1 - 1 / dim)
        smooth = np.hypot(size * sound, direction[CONDENSATE] * 0.4 * counts ** (1 / dim - 1))
        doubt = size * np.hypot(sharper - levels, levels)
        terms = [Term("box", strength * smooth, "box")]
        # A coarse lattice weakens the pairs, and so sharpens the levels.
        ratios = math.sqrt(2) / np.array([own.cutoff for own in lattices])
        coarse, known = (sharper - levels) * (ratios / _HALF_GAP) ** (4 - dim), dim == 3
        terms.append(Term("box", size * coarse / (1 + known)))
        for side in np.unique(sides):
            shape = strength * np.hypot(smooth, doubt) / 2 * (sides == side)
            terms.append(Term("box", shape, "box"))
        return direction[ENERGY] * (levels + known * coarse), terms

    def _further_terms(self, direction: Array, places: Sequence[Place]) -> Iterator[Term]:
        """What the projections leave, a trap's edge and lattice, and rounding."""
        stretches = np.array([own.stretch for own in places])
        for stretch in np.unique(stretches[: len(self.readings)]):
            alike = [own for own in self.readings if own.entry.stretch == stretch]
            squares = [np.sum((direction * own.leftovers) ** 2) for own in alike]
            size = math.sqrt(np.average(squares, weights=[own.count for own in alike]))
            yield Term("projection", size * (stretches == stretch))
        count = sum(self._ground.systems[-1]) if self._ground.systems else 0
        size = float(np.linalg.norm(direction * [1, self.state[CONTACT], 0, count, 0]))
        rounding = np.full(len(places), _ROUNDING * size)
        yield from (Term("lattice", own) for own in (rounding, *np.diag(rounding)))
        if self._ground.trap:
            edge = size * np.array([trap_error(self.gas, own.lattice) for own in places])
            yield from (Term("box", own) for own in (edge, *np.diag(edge)))
