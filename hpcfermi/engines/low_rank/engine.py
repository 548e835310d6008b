"""The engine that forms no n×n array. `arc.py` has its mathematics."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hpcfermi.engines.base import Engine, Evaluation, SiteOffers, Watcher
from hpcfermi.engines.low_rank.arc import Arc, stretches
from hpcfermi.engines.low_rank.correlators import displaced_sample, sources
from hpcfermi.engines.low_rank.sample import Density, LowRankSample
from hpcfermi.engines.low_rank.site_pass import try_slice
from hpcfermi.engines.low_rank.slices import Species
from hpcfermi.fields.chain import GROWTH_LIMIT, ChainState
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.fields.dilute import binding_share, dilute_levels
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.fields.pairs import tight_pair
from hpcfermi.job.schema import RunKeys
from hpcfermi.observables.sample import Sample, Wanted
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import Symmetry, find_symmetries
from hpcfermi.theory.theory import Theory

# The factor by which a matrix rank grows, and the least that is tried.
_GROWTH, _FEWEST = 1.07, 8
# More arcs need a lower matrix rank, but carry their bundles through more slices.
ARCS = 3
# A whole below this share of the lowest level's particles is rounding.
_LEAST_WHOLE = 1e-12
# The log of the most that a stretch may make a bundle grow or shrink by, so that squares fit.
DEEPEST = 100.0
# The field's well around a tight pair lowers a level by about so many halves of its binding energy.
WELL = 5.0
# Correlators are computed again in shorter stretches, if rounding has changed them by more.
_MOST_DRIFT = 1e-6


def free_truncations(theory: Theory) -> Array:
    """For each matrix rank from 0, what it would leave out if the fermions were free.

    That is the largest of its shares in their energy, in the variance of their number, and in one
    particle. A field hides this part from `Arc.truncation`, since all of it has one sign.
    """
    levels = np.sort(dilute_levels(theory)) / theory.time.temperature
    # Only ratios matter, so an empty box may as well hold a little.
    filled = np.exp(-np.logaddexp(0, levels - max(levels[0] - DEEPEST, 0)))
    energies = filled * (levels - levels[0])
    wholes = min(filled @ (1 - filled), 1.0), energies.sum()
    shares = [
        np.cumsum(own[::-1])[::-1] / max(whole, _LEAST_WHOLE * filled[0])
        for own, whole in zip((filled, energies), wholes, strict=True)
    ]
    # There are two spins.
    return np.append(2 * np.max(shares, axis=0), 0)


def first_rank(theory: Theory, tolerance: float) -> int:
    """The matrix rank that free fermions need for a tolerance."""
    needed = np.count_nonzero(free_truncations(theory) > tolerance)
    return min(max(int(needed), _FEWEST), theory.modes)


class LowRankEngine(Engine):
    """Every rank of a chain computes all of it."""

    def __init__(self, theory: Theory, run: RunKeys | None = None) -> None:
        super().__init__(theory, run)
        alike = Symmetry.EQUAL_DETERMINANTS in find_symmetries(theory)
        self.species = [Species(theory, spin) for spin in range(2 - alike)]
        self.tolerance = self.run.rank_tolerance
        self._binding = binding_share(theory) * (WELL if tight_pair(theory) else 1)
        self._free_truncations = free_truncations(theory)
        self._lowest = float(dilute_levels(theory).min())
        # The least matrix rank that is tried. A chain remembers how far it had to grow.
        self.rank = self.first_rank = first_rank(theory, self.tolerance)

    @staticmethod
    def cuts(slices: int) -> list[int]:
        """Where the arcs begin, and the last one ends."""
        return sorted({-(-index * slices // ARCS) for index in range(ARCS + 1)})

    def resume(self, chain: ChainState) -> None:
        super().resume(chain)
        self.rank = max(self.first_rank, chain.tuning.rank)

    def grown(self, rank: int, excess: float = 1.0) -> int:
        """The next matrix rank to try, after one whose truncation was so many times too large."""
        return min(math.ceil(_GROWTH ** max(math.log10(excess), 1) * rank), self.theory.modes)

    def open_arc(
        self, field: Array, index: int = 0
    ) -> tuple[list[Arc], list[Array], Determinants, float]:
        """Each spin before an arc, in a matrix rank that meets the tolerance.

        With them come the arc's stretches, the determinants, and the truncation of log W.
        """
        start, stop = self.cuts(len(field))[index : index + 2]
        return self._open(field, slice(start, stop), self.tolerance, self.rank)

    def _open(
        self, field: Array, arc: slice, tolerance: float, rank: int, cut: float = 1.0
    ) -> tuple[list[Arc], list[Array], Determinants, float]:
        """From this matrix rank up, in stretches that are shorter by the factor `cut`."""
        outside = np.concatenate([field[arc.stop :], field[: arc.start]])
        while True:
            longest, interval = (max(own(rank) / cut, 1) for own in (self._longest, self._interval))
            parts = stretches(field[arc], interval) or [field[arc]]
            arcs = [Arc(own, outside, parts, rank, longest) for own in self.species]
            log_dets = [own.open_stretch() for own in arcs]
            left_out, wholes = np.transpose([own.truncation() for own in arcs])
            truncation = float(
                max(2 * left_out.mean() / wholes.max(), self._free_truncations[rank])
            )
            if truncation <= tolerance or rank == self.theory.modes:
                return arcs, parts, self.determinants(field, log_dets), truncation
            del arcs
            rank = self.grown(rank, truncation / tolerance)

    def allowed_error(self, field: Array) -> float:
        return self.tolerance * max(own.truncation()[1] for own in self.open_arc(field)[0])

    def determinants(self, field: Array, log_dets: Sequence[complex]) -> Determinants:
        """From each spin's log det(1 + U)."""
        pairs = zip(self.species, log_dets, strict=True)
        found = [wrapped(own.log_factor(field) + log_det) for own, log_det in pairs]
        return Determinants(found[0], found[-1])

    def evaluate(self, field: Array) -> Evaluation:
        _, parts, determinants, _ = self.open_arc(field)
        return Evaluation(determinants, interval=len(parts[0]))

    def try_sites(
        self,
        chain: ChainState,
        current: Evaluation | None,
        offers: SiteOffers,
        watcher: Watcher | None,
    ) -> tuple[Evaluation, float]:
        """The offers must be flips. It makes the dense engine's moves, from the same ones."""
        tuning, field = chain.tuning, chain.field.reshape(len(chain.field), -1)
        # The fields of the first sweeps may have needed more states than the later ones do.
        if tuning.sweep == self.run.thermalize // 2:
            self.rank = self.first_rank
        before = field.copy()
        while True:
            evaluation, drift, truncation = self._through_arcs(field, offers, watcher)
            if truncation <= self.tolerance or self.rank == self.theory.modes:
                break
            # The same sweep again, with the same random numbers.
            field[...], self.rank = before, self.grown(self.rank)
            if watcher:
                watcher.reset()
        tuning.rank = self.rank
        if tuning.sweep >= self.run.thermalize:
            tuning.truncation = max(tuning.truncation, truncation)
        return evaluation, drift

    def _through_arcs(
        self, field: Array, offers: SiteOffers, watcher: Watcher | None
    ) -> tuple[Evaluation, float, float]:
        """The evaluation, the drift and the truncation. All but one arc are held in low rank."""
        drift, truncation, last = 0.0, 0.0, None
        wanted = watcher.wanted(len(field), at_hand=True) if watcher else set()
        for index, start in enumerate(self.cuts(len(field))[:-1]):
            arcs, parts, found, left_out = self.open_arc(field, index)
            # Two arcs cut one field differently, which measures the truncation once more.
            seam = abs(wrapped(found.log_product - last.log_product)) if last else 0.0
            truncation, self.rank = max(truncation, left_out, seam), arcs[0].right.shape[1]
            carried, times = found.log_product, itertools.count(start)
            for stretch in parts:
                for values, t in zip(stretch, times, strict=False):
                    carried = try_slice(self.theory, arcs, values, offers, t, carried)
                    if watcher and t in wanted:
                        sample = LowRankSample(self.theory, list(map(Density.of, arcs)))
                        watcher.see(sample, [watcher.factor(carried)])
                anew = Arc.log_det if stretch is parts[-1] else Arc.open_stretch
                last = self.determinants(field, list(map(anew, arcs)))
                drift = max(drift, abs(wrapped(carried - last.log_product)))
                carried = last.log_product
            del arcs
        assert last is not None
        return Evaluation(last), drift, truncation

    def observe(
        self, field: Array, evaluation: Evaluation | None, count: int, watcher: Watcher
    ) -> None:
        wanted = {t * len(field) // count for t in range(count)}
        for index, (t, stop) in enumerate(itertools.pairwise(self.cuts(len(field)))):
            if not (ahead := {own for own in wanted if t <= own < stop}):
                continue
            arcs, parts, determinants, _ = self.open_arc(field, index)
            starts = set(itertools.accumulate(map(len, parts), initial=t)) - {t}
            for now in range(t, max(ahead) + 1):
                for own in arcs if now > t else ():
                    own.pass_slice(field[now - 1], now in starts)
                if now in ahead:
                    sample = LowRankSample(self.theory, list(map(Density.of, arcs)))
                    watcher.see(sample, [watcher.factor(determinants.log_product)])

    def displaced(self, field: Array, wanted: Wanted, mixtures: Sequence[Mixture] = ()) -> Sample:
        theory, half = self.theory, slice(0, len(field) // 2)
        # At β/2 a direction that is left out has the square root of its weight.
        tolerance = max(self.tolerance**2, 1e-12)
        rank, cut = max(self.rank, first_rank(theory, tolerance)), 1.0
        # Pairs on bonds multiply two sums over the sources, which shared ones would bias.
        exact = theory.modes if theory.pair_forms else self.rank
        bundle = sources(self.species[0], exact, self.measuring_stream(2))
        while True:
            arcs, parts = self._open(field, half, tolerance, rank, cut)[:2]
            rank = arcs[0].right.shape[1]
            sample, drift = displaced_sample(theory, arcs, parts, bundle, wanted, mixtures)
            if drift <= _MOST_DRIFT or len(parts[0]) <= 1:
                return sample
            cut *= 2

    def drift(self, field: Array, determinants: Determinants) -> tuple[float, float]:
        """Only a sweep can measure it, since another origin of time has another truncation."""
        return 0.0, self._interval(self.rank)

    def _interval(self, rank: int) -> float:
        """The longest stretch within an arc. Each tenfold cut of the growth limit halves it.

        On a fine lattice the field spreads the scales far more than `_longest` foresees.
        """
        whole = min(self._longest(rank), math.ceil(self.theory.time.slices / ARCS))
        return max(whole / 2 ** max(math.log10(GROWTH_LIMIT / self.growth_limit), 0), 1)

    def _longest(self, rank: int) -> float:
        """How many slices keep the scales of a bundle within the growth limit of each other."""
        theory = self.theory
        spread = max(np.ptp(np.sort(own.energies)[:rank]) for own in self.species) + self._binding
        # A full band grows as a whole, and its correlators are small differences.
        spread = max(spread, -self._lowest)
        room = math.log(max(self.growth_limit, 1)) / max(spread, 1e-300)
        time = min(room, DEEPEST / max(self._lowest, 1e-300), 1 / theory.time.temperature)
        return max(time / theory.time_step, 1)
