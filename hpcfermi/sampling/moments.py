"""Turning a local moment over at all times at once, which changes N↑ − N↓ by two.

At low temperature a moment holds the field on its site at one sign. Moves of a few values at a time
then never leave a sector of N↑ − N↓, whichever update makes them. Where the field couples to the
density, the same holds for pairs and N↑ + N↓.

Moments trade places, so this move follows one along a path x(t), and flips σ there. With a sign s
chosen at random, the path is drawn with the weight Π_t exp(s·a·σ_t(x(t))) times a small factor for
each hop. The reverse move has −s and the same path, whose weight is then the same too. Only the
sums Z over all paths differ, so the flip is accepted with min(1, W'·Z/(W·Z')).

A tight pair also digs itself a hole in the field, which single sites move only slowly. So a second
move carries a box around the path some sites along an axis. The reverse move has the same s, and
the path in its new place, where its weight is the same.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcfermi.engines.base import Evaluation
from hpcfermi.fields.dilute import dilute_pull
from hpcfermi.fields.moments import binding_energy, forms_moments
from hpcfermi.fields.pairs import tight_pair
from hpcfermi.sampling.moves import log_weight, metropolis
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import is_even
from hpcfermi.theory.theory import Theory

# The a in units of √(τU), and the rate of hops in units of the hopping energy. On a Hubbard ring
# the acceptance is flat around these values.
_ATTRACTION, _HOP_RATE = 0.6, 0.04
# The U/T that earns one offer a sweep.
_ONE_OFFER = 24.0
_MOST_OFFERS = 4.0
# The offers a sweep to move a tight pair.
_SHIFTS = 2


class MomentFlips:
    """Ends a sweep with some of these moves: none when it is warm, and more the colder it is."""

    def __init__(self, theory: Theory, shifts: bool = True) -> None:
        self._theory = theory
        energy, self.offers = binding_energy(theory), 0.0
        # An imaginary field favours neither of its signs, and fixed numbers leave one sector.
        if forms_moments(theory) and not theory.factor.imag and not theory.particles:
            self.offers = min(energy / theory.time.resolution / _ONE_OFFER, _MOST_OFFERS)
        pair = shifts and tight_pair(theory)
        self.shifts, self._reach = (_SHIFTS, pair.reach) if pair else (0, 0)
        self._dilute = bool(dilute_pull(theory))
        # An even theory is reversed anyway, and a dilute gas would become a full band.
        self._turns_together = not (is_even(theory) or self._dilute)
        self._attraction = _ATTRACTION * math.sqrt(min(theory.time_step * energy, 4.0))
        self._towards = _ATTRACTION * math.sqrt(
            min(theory.time_step * abs(theory.on_site_coupling), 4)
        )
        hopping = theory.largest_energy / (2 * theory.dim)
        self._hop = min(_HOP_RATE * hopping * theory.time_step, 0.1)
        sites = np.arange(theory.sites).reshape(theory.lattice)
        rolled = [np.roll(sites, s, axis).ravel() for axis in range(sites.ndim) for s in (1, -1)]
        self._neighbours = np.stack(rolled, axis=1)

    def offer(
        self,
        evaluate: Callable[[Array], Evaluation],
        field: Array,
        current: Evaluation,
        rng: np.random.Generator,
        thermalizing: bool,
    ) -> Evaluation:
        """Make a sweep's offers, changing the field in place; return its evaluation."""
        # A cold chain may start in a sector of no weight, and must leave it before it is measured.
        mean = self.offers * (max(self.offers, 1) if thermalizing else 1)
        for _ in range(int(mean + rng.random())):
            # Moments that have ordered can only turn over together.
            together = self._turns_together and rng.random() < 0.25
            offer, log_odds = (-field, 0.0) if together else self.propose(field, rng)
            current = self._tried(evaluate, field, current, offer, log_odds, rng)
        for _ in range(self.shifts):
            current = self._tried(evaluate, field, current, *self.propose_shift(field, rng), rng)
        return current

    def _tried(
        self,
        evaluate: Callable[[Array], Evaluation],
        field: Array,
        current: Evaluation,
        offer: Array,
        log_odds: float,
        rng: np.random.Generator,
    ) -> Evaluation:
        offered = evaluate(offer)
        before, after = (
            log_weight(self._theory, e.determinants) + e.log_excess for e in (current, offered)
        )
        if not metropolis(after - before + log_odds, rng)[0]:
            return current
        field[...] = offer
        return offered

    def propose(self, field: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The field with one path flipped, and log (Z/Z')."""
        values = field.reshape(len(field), -1).copy()
        attraction = self._attraction if rng.random() < 0.5 else -self._attraction
        path, before = self._draw(values, attraction, rng)
        values[np.arange(len(values)), path] *= -1
        return values.reshape(field.shape), before - self._paths(values, -attraction)[1]

    def propose_shift(self, field: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The field with the surroundings of one path moved, and log (Z/Z')."""
        lattice, values = self._theory.lattice, field.reshape(len(field), -1).copy()
        # In a dense gas the holes between the pairs move just as slowly.
        towards = self._towards * (1 if self._dilute or rng.random() < 0.5 else -1)
        path, before = self._draw(values, towards, rng)
        axis, direction = rng.integers(len(lattice)), rng.choice([-1, 1])
        radius = rng.integers(min(self._reach, (lattice[axis] - 2) // 2) + 1)
        distance = 1 if rng.random() < 0.5 else rng.integers(1, lattice[axis] - 2 * radius)
        spans = [np.arange(-radius, min(radius + 1, side - radius)) for side in lattice]
        spans[axis] = direction * np.arange(-radius, radius + distance + 1)
        centres = np.unravel_index(path, lattice)
        places = [
            np.add.outer(own, span) for own, span in zip(centres, np.ix_(*spans), strict=True)
        ]
        box = np.ravel_multi_index(np.broadcast_arrays(*places), lattice, mode="wrap")
        times = np.arange(len(values)).reshape(-1, *[1] * len(lattice))
        values[times, box] = np.roll(values[times, box], distance, axis + 1)
        return values.reshape(field.shape), before - self._paths(values, towards)[1]

    def _paths(self, values: Array, attraction: float) -> tuple[Array, float]:
        # Importing the compiler takes a second that other jobs need not wait.
        from hpcfermi.sampling.path_loops import sum_paths

        return sum_paths(np.exp(attraction * values), self._neighbours, self._hop)

    def _draw(
        self, values: Array, attraction: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """A path, and log Z."""
        from hpcfermi.sampling.path_loops import draw_path

        ends, log_sum = self._paths(values, attraction)
        return draw_path(ends, self._neighbours, self._hop, rng.random(len(values))), log_sum
