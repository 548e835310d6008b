"""The low-rank engine at T = 0. `columns.py` has its mathematics."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, SiteOffers, Watcher
from hpcfermi.engines.low_rank.arc import stretches
from hpcfermi.engines.low_rank.bridge import Bridge
from hpcfermi.engines.low_rank.columns import Columns, rival_ratios
from hpcfermi.engines.low_rank.engine import DEEPEST, WELL
from hpcfermi.engines.low_rank.sample import LowRankSample
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.fields.chain import GROWTH_LIMIT, ChainState
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.fields.dilute import binding_share
from hpcfermi.job.schema import RunKeys
from hpcfermi.support.arrays import Array
from hpcfermi.theory.projection import EVERY_SLICE, RIVALS, ZONES, Places
from hpcfermi.theory.symmetry import Symmetry, find_symmetries
from hpcfermi.theory.theory import Theory
from hpcfermi.theory.trial_state import has_rivals, moves_together, trial_levels


class GroundStateEngine(Engine):
    """Every rank of a chain computes all of it."""

    def __init__(self, theory: Theory, run: RunKeys | None = None) -> None:
        super().__init__(theory, run)
        alike = Symmetry.EQUAL_DETERMINANTS in find_symmetries(theory)
        self._trials = trial_levels(theory)[: 2 - alike]
        self._spins = [Columns(Species(theory, s), own) for s, own in enumerate(self._trials)]
        self._bridge, self._has_rivals = Bridge(theory), has_rivals(theory)
        # What the field under a particle lets it gain on the others, in a slice. A particle of the
        # gas is spread over many sites, unless it is in a tight pair.
        depth = theory.time_step * abs(theory.on_site_coupling)
        self._well = 2 * math.acosh(math.exp(depth / 2)) * math.sqrt(-math.expm1(-depth))
        if not theory.gas.narrow_band:
            self._well = min(self._well, 0.5 + WELL * theory.time_step * binding_share(theory))

    def _parts(self, field: Array, spare: bool = False) -> list[Array]:
        """Stretches that keep the scales of a bundle, with its `spare` levels, near each other."""
        theory, depth = self.theory, self.theory.time_step * abs(self.theory.on_site_coupling)
        kept = (own.energies[: None if spare else own.filled] for own in self._trials)
        spread = max(np.ptp(own) for own in kept if len(own)) * theory.time_step + self._well
        length = min(
            math.log(GROWTH_LIMIT) / max(spread, 1e-300),
            DEEPEST / (theory.time_step * theory.largest_energy + depth + 1e-300),
        )
        # Each tenfold cut of the growth limit halves it.
        length = min(length, len(field)) / 2 ** math.log10(GROWTH_LIMIT / self.growth_limit)
        return stretches(field.reshape(len(field), -1), max(length, 1))

    def _determinants(self, total: float, log_dets: Sequence[complex]) -> Determinants:
        """Each with the factor Π (1 + Y/2), which counts the densities from half filling.

        `total` is the sum of the field.
        """
        size, found = math.prod(self.theory.field_shape), []
        for own, log_det in zip(self._spins, log_dets, strict=True):
            half = own.species.half_factor
            offset = size * math.log1p(-(half**2)) / 2 + total * math.atanh(half)
            found.append(wrapped(log_det + offset))
        return Determinants(found[0], found[-1])

    def evaluate(self, field: Array) -> Evaluation:
        parts = self._parts(field)
        found = self._determinants(field.sum(), [own.begin(parts, False) for own in self._spins])
        return Evaluation(found, interval=len(parts[0]))

    def drift(self, field: Array, determinants: Determinants) -> tuple[float, float]:
        """Each sweep measures it, and there is no other origin of time."""
        return 0.0, len(self._parts(field)[0])

    def try_sites(
        self,
        chain: ChainState,
        current: Evaluation | None,
        offers: SiteOffers,
        watcher: Watcher | None,
    ) -> tuple[Evaluation, float]:
        """The offers must be flips."""
        return self._through(chain.field, offers, watcher)

    def observe(
        self, field: Array, evaluation: Evaluation | None, count: int, watcher: Watcher
    ) -> None:
        flat = field.reshape(len(field), -1)
        self._through(field, SiteOffers(-flat, np.full(flat.shape, np.inf)), watcher)

    def _through(
        self, field: Array, offers: SiteOffers, watcher: Watcher | None
    ) -> tuple[Evaluation, float]:
        parts, spins, times, drift = self._parts(field), self._spins, itertools.count(), 0.0
        last = self._determinants(total := field.sum(), [own.begin(parts) for own in spins])
        shown = _Showing(self, spins, self._bridge, watcher) if watcher else None
        for stretch in parts:
            carried, total = last.log_product, total - stretch.sum()
            for values, t in zip(stretch, times, strict=False):
                carried += spins[0].try_slice(spins[-1], values, offers.thresholds[t])
                if shown:
                    shown.after(t, values, carried)
            total += stretch.sum()
            last = self._determinants(total, [own.open_stretch() for own in spins])
            drift = max(drift, abs(wrapped(carried - last.log_product)))
        return Evaluation(last), drift

    def own_series(self, field: Array) -> dict[str, Array]:
        """How the weight changes with each rival of the trial state at one end, and at both."""
        if not self._has_rivals:
            return {}
        parts, step = self._parts(field, spare=True), self.theory.time_step
        pairs = zip(self._spins, self._trials, strict=True)
        found = [rival_ratios(own.species, trial, parts, step) for own, trial in pairs]
        both = [found[0] * found[-1]] if moves_together(self.theory) else []
        last, first, ends = np.hstack([found[0], found[-1], *both])
        # The second row counts from 1, so that its mean tells even where the sign is lost.
        return {RIVALS: np.array([(last + first) / 2, ends - 1])}


class _Showing:
    """What a watcher sees of one pass through the slices."""

    def __init__(
        self, engine: Engine, spins: Sequence[Columns], bridge: Bridge, watcher: Watcher
    ) -> None:
        self._theory, self._spins, self._bridge = engine.theory, spins, bridge
        self._watcher, self._rng = watcher, engine.measuring_stream()
        self._places = places = Places.of(self._theory.time.slices)
        self._origins = {places.middle[i] for i in watcher.wanted(len(places.middle), at_hand=True)}

    def after(self, t: int, values: Array, log_product: complex) -> None:
        """Measure what is due after the slice t, which has these values."""
        theory, spins, watcher = self._theory, self._spins, self._watcher
        for zone, places in zip(ZONES[:2], self._places, strict=False):
            if t in places:
                sample = LowRankSample(
                    theory, [own.density(own.right, own.inverse) for own in spins]
                )
                sample.zone = zone
                if theory.interaction.step_match:
                    sample.double_occupancy = np.array(spins[0].energy_terms(spins[-1], values)[1:])
                watcher.see(sample, [watcher.factor(log_product)])
        # A gas's energy is a small difference of two noisy terms, and those are cheap.
        if theory.interaction.step_match and t in self._places.middle:
            energy, pairs = spins[0].energy_terms(spins[-1], values)
            energy = (energy - theory.energy_origin * sum(theory.numbers or ())) / theory.modes
            terms = {"kinetic_energy": np.array([energy]), "double_occupancy": np.array([pairs])}
            watcher.add(EVERY_SLICE, terms, [watcher.factor(log_product)])
        for densities, change, weight in (
            self._bridge.fields(spins, values, self._rng) if t in self._origins else ()
        ):
            factor = weight * watcher.factor(log_product + change)
            watcher.see(LowRankSample(theory, densities), [factor])
