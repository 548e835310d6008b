"""The Wick contractions between two times, in the engine's basis, so real where that is."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.engines.dense.algebra import on_right
from hpcfermi.engines.dense.exchange import exchange_of
from hpcfermi.engines.dense.frames import Frame
from hpcfermi.engines.dense.fugacity import projection
from hpcfermi.engines.dense.greens import (
    displaced_particles,
    in_modes,
    particles,
    time_reversed,
    with_form,
)
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.engines.dense.sample import DenseSample, stack_depth
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.engines.dense.two_times import Times, displaced_greens
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.observables.sample import Exchange, Sample, Term, Wanted
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Currents

# Up to this size a whole matrix multiplies faster than a sparse one.
_DENSE_MODES = 128


def displaced_sample(
    engine: Slices, field: Array, wanted: Wanted, mixtures: Sequence[Mixture]
) -> Sample:
    """What `Engine.displaced` asks for. Only a few times' matrices are held at once."""
    count = min(wanted.origins, len(field))
    origins = [step * len(field) // count for step in range(count)]
    exchange = exchange_of(engine) if wanted.terms and engine.theory.basis.couples_density else None
    values: dict[Term, list[Array]] = {term: [] for term in (*wanted.terms, *wanted.averaged)}
    ways = displaced_greens(engine, field, origins, equal_times=bool(wanted.terms))
    each = (_stacks(engine, times, mixtures) for times in ways)
    traces: list[Array] = []
    at_zero, left = None, len(field) + 1
    for now in next(each):
        for term, own in values.items():
            own.append(term(now))
        if exchange:
            at_zero = at_zero if traces else exchange.at_zero(now.pairs)
            traces.append(exchange.of_spins(now.pairs))
        if (left := left - len(now.pairs[0][0])) == 0:
            # The time β is the time 0, and so no matrix is held on the way.
            sample = DenseSample(engine, [own[-1:] for own in now.computed])
        del now
    for now in itertools.chain.from_iterable(each):
        for term in wanted.averaged:
            values[term].append(term(now))
    if exchange:
        sample.exchange = Exchange(at_zero, np.concatenate(traces))
    sample.origins, sample.over_time = origins, {}
    for term, own in values.items():
        whole = np.concatenate(own)
        sample.over_time[term] = whole.reshape(-1, len(field) + 1, *whole.shape[1:]).mean(axis=0)
    return sample


def _stacked(greens: Sequence[DisplacedGreens]) -> DisplacedGreens:
    def stack(matrices: Sequence[Array]) -> Any:
        if any(own is None for own in matrices):
            return None
        return matrices[0][None] if len(matrices) == 1 else np.array(matrices)

    return DisplacedGreens(*map(stack, zip(*greens, strict=True)))


def _stacks(engine: Slices, times: Times, mixtures: Sequence[Mixture]) -> Iterator["DenseTwoTimes"]:
    """The times, as many at once as spare Python's time and still fit a cache."""
    # Each time has several matrices a spin, so these stacks are shorter than a sample's.
    depth, step = max(stack_depth(engine.theory) // 2, 1), engine.theory.time_step
    # The time β comes alone, since it always has its equal-time Green functions.
    starts = [*range(0, (slices := engine.theory.time.slices), depth), slices]
    for start, end in itertools.pairwise([*starts, slices + 1]):
        computed = list(map(_stacked, zip(*itertools.islice(times, end - start), strict=True)))
        now = [own.equal_time for own in computed]
        computed = [own if mixtures else own._replace(equal_time=None) for own in computed]
        spins = displaced_particles(engine, computed)
        if mixtures:
            pairs = list(zip((spins[0], spins[-1]), mixtures, strict=False))
            if not start:
                maps = [projection(engine.algebra, own.forward[0], mix) for own, mix in pairs]
            spins = [
                _stacked([apply(own.at(t), (start + t) * step) for t in range(len(own.forward))])
                for apply, (own, _) in zip(maps, pairs, strict=True)
            ]
            if now[0] is not None:
                now = particles(engine, [own.equal_time for own in spins])
        del computed
        yield DenseTwoTimes(engine, spins, now)
        del spins, now


class DenseTwoTimes:
    """The `TwoTimes` of stacks of the particles' Green functions: each spin's, or one for both.

    `computed` has those at equal times, as a `DenseSample` takes them.
    """

    def __init__(
        self, engine: Slices, spins: Sequence[DisplacedGreens], computed: list[Array]
    ) -> None:
        self._engine, self._spins, self.computed = engine, spins, computed
        self._pairs = [(own.forward, own.backward) for own in spins]
        # Those that an exchange of densities or of currents needs. Real matrices that are each
        # other's mirror images give the same.
        is_mirrored = len(computed) == 1 and np.isrealobj(spins[0].forward)
        self.pairs = self._pairs[:1] if is_mirrored else self._pairs

    @cached_property
    def sample(self) -> Sample:
        return DenseSample(self._engine, self.computed)

    @cached_property
    def _equal_times(self) -> list[Array]:
        return particles(self._engine, self.computed)

    def _for_both(self, values: Sequence[Array]) -> Array:
        return np.stack([values[0], values[-1]], axis=1)

    def propagators(self) -> Array:
        whole = [
            [[in_modes(self._engine, own) for own in both] for both in zip(*pair, strict=True)]
            for pair in self._pairs
        ]
        return self._for_both(list(map(np.array, whole)))

    def diagonals(self) -> Array:
        diagonal = Frame(self._engine).diagonal
        return self._for_both([np.stack(list(map(diagonal, own)), axis=1) for own in self._pairs])

    def pair(self, form: str | None = None) -> Array:
        up, down = self._spins[0].forward, self._spins[-1].forward
        if form:
            left, right = with_form(self._engine, form)
            down = np.array([left(right(own)) for own in down])
        partners = time_reversed(self._engine, down)
        return self._engine.algebra.total(np.einsum("tpq,tpq->t", up, partners))

    def means(self, currents: Currents) -> Array:
        """tr((1 − G)·J)."""
        algebra, found = self._engine.algebra, []
        for spin, green in enumerate(self._equal_times):
            sums = []
            for factor, matrix in currents.matrices(spin, self._engine.real_basis):
                # Slicing a sparse matrix takes longer than all the rest on a small lattice.
                starts = matrix.indptr[algebra.rows.start : algebra.rows.stop + 1]
                columns = np.arange(len(starts) - 1).repeat(np.diff(starts))
                rows, entries = (a[starts[0] : starts[-1]] for a in (matrix.indices, matrix.data))
                filled = entries[rows == columns + algebra.rows.start].sum()
                sums.append(factor * (filled - green[:, columns, rows] @ entries))
            found.append(np.transpose(sums))
        return algebra.total(self._for_both(found))

    def exchange(self, currents: Currents) -> Array:
        """−tr(forward·J·backward·J)."""
        traces = self._sparse_traces if currents.diagonals is None else self._diagonal_traces
        spins = len(self.pairs if currents.are_odd else self._pairs)
        total = sum(traces(currents, spin) for spin in range(spins))
        return self._engine.algebra.total(total) * (-2 / spins)

    def _sparse_traces(self, currents: Currents, spin: int) -> Array:
        sums, transpose = [], self._engine.algebra.transpose
        for factor, matrix in currents.matrices(spin, self._engine.real_basis):
            matrix = matrix.toarray() if matrix.shape[0] <= _DENSE_MODES else matrix
            later, earlier = (on_right(own, matrix) for own in self._pairs[spin])
            sums.append(factor**2 * np.einsum("tpq,tpq->t", later, transpose(earlier)))
        return np.transpose(sums)

    def _diagonal_traces(self, currents: Currents, spin: int) -> Array:
        """All the operators share one product of the matrices, entry by entry."""
        assert currents.diagonals is not None
        engine, (forward, backward), values = (
            self._engine,
            self._pairs[spin],
            currents.diagonals[spin],
        )
        if is_turned := engine.real_basis and currents.are_odd:
            # There an odd operator is i times its diagonal, and exchanges the antipodes.
            antipodes = np.asarray(engine.theory.structure.antipodes)
            kernel = forward.take(antipodes, axis=1)
            kernel *= backward.take(antipodes, axis=1).swapaxes(1, 2)
        else:
            kernel = forward * engine.algebra.transpose(backward)
        return ((kernel @ values.T) * values.T[engine.algebra.rows]).sum(axis=1) * (-1) ** is_turned
