"""The Wick contractions between two times, in the engine's basis, so real where that is."""

import functools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hpcfermi.engines.dense.exchange import exchange_of
from hpcfermi.engines.dense.frames import Frame
from hpcfermi.engines.dense.fugacity import projection
from hpcfermi.engines.dense.greens import (
    displaced_greens,
    displaced_particles,
    in_modes,
    particles,
    time_reversed,
    with_form,
)
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.engines.dense.sample import DenseSample
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.fixed_numbers import Mixture
from hpcfermi.observables.sample import Sample, Term
from hpcfermi.support.arrays import Array
from hpcfermi.theory.currents import Current


def displaced_sample(
    engine: Slices, field: Array, terms: Collection[Term], mixtures: Sequence[Mixture]
) -> Sample:
    """What `Engine.displaced` asks for. Only one time's matrices are held at once."""
    exchange = exchange_of(engine) if engine.theory.basis.couples_density else None
    values = []
    for t, now in enumerate(_times(engine, field, mixtures)):
        values.append([term(now) for term in terms])
        if exchange and t < len(field):
            exchange.add(t, [(own.forward, own.backward) for own in now.spins])
        if t == 0:
            sample = now.sample
    if exchange:
        sample.exchange = exchange.result()
    sample.over_time = dict(zip(terms, map(np.array, zip(*values, strict=True)), strict=True))
    return sample


def _times(engine: Slices, field: Array, mixtures: Sequence[Mixture]) -> Iterator["DenseTwoTimes"]:
    for t, computed in enumerate(displaced_greens(engine, field)):
        spins, now = displaced_particles(engine, computed), [own.equal_time for own in computed]
        if mixtures:
            pairs = list(zip((spins[0], spins[-1]), mixtures, strict=False))
            if t == 0:
                maps = [projection(engine.algebra, own.equal_time, mix) for own, mix in pairs]
            time = t * engine.theory.time_step
            spins = [apply(own, time) for apply, (own, _) in zip(maps, pairs, strict=True)]
            now = particles(engine, [own.equal_time for own in spins])
        yield DenseTwoTimes(engine, DenseSample(engine, [green[None] for green in now]), spins)


class DenseTwoTimes:
    """The `TwoTimes` of the particles' Green functions: of each spin, or of one for both."""

    def __init__(self, engine: Slices, sample: Sample, spins: Sequence[DisplacedGreens]) -> None:
        self._engine, self.sample, self.spins = engine, sample, spins

    def propagators(self) -> list[tuple[Array, Array]]:
        whole = functools.partial(in_modes, self._engine)
        return [
            (whole(own.forward), whole(own.backward)) for own in (self.spins[0], self.spins[-1])
        ]

    def diagonal(self) -> Array:
        frame = Frame(self._engine)
        return np.mean([frame.diagonal(own.forward[None])[0] for own in self.spins], axis=0)

    def pair(self, form: str | None = None) -> complex:
        down = self.spins[-1].forward
        if form:
            left, right = with_form(self._engine, form)
            down = left(right(down))
        partners = time_reversed(self._engine, down)
        return self._engine.algebra.total(self.spins[0].forward.ravel() @ partners.ravel())

    def current(self, operator: Current) -> tuple[complex, complex]:
        """tr((1 − G)·J), and −tr(forward·J·backward·J)."""
        algebra, sums = self._engine.algebra, np.zeros(2, dtype=complex)
        for spin, own in enumerate(self.spins):
            factor, matrix = operator.matrix(spin, self._engine.real_basis)
            # Slicing a sparse matrix takes longer than all the rest on a small lattice.
            starts = matrix.indptr[algebra.rows.start : algebra.rows.stop + 1]
            columns = np.arange(len(starts) - 1).repeat(np.diff(starts))
            rows, entries = (part[starts[0] : starts[-1]] for part in (matrix.indices, matrix.data))
            filled, transposed = entries[rows == columns + algebra.rows.start].sum(), matrix.T
            later, earlier = ((transposed @ g.T).T for g in (own.forward, own.backward))
            sums[0] += factor * (filled - entries @ own.equal_time[columns, rows])
            sums[1] -= factor**2 * later.ravel() @ algebra.transpose(earlier).ravel()
        mean, exchange = algebra.total(sums) * 2 / len(self.spins)
        return mean, exchange
