"""The Wick contractions between two times, in the engine's basis, so real where that is."""

from collections.abc import Collection, Sequence

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.dense.bases import Basis
from hpcfermi.engines.dense.exchange import ExchangeSum
from hpcfermi.engines.dense.greens import displaced_greens, in_modes, particle_propagators
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.engines.dense.sample import DenseSample
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.observables.sample import Sample, Term


def displaced_sample(
    engine: Slices, exchange: ExchangeSum | None, field: Array, terms: Collection[Term]
) -> Sample:
    """What `Engine.displaced` asks for. Only one time's matrices are held at once."""
    values = []
    for t, greens in enumerate(displaced_greens(engine, field)):
        now = DenseTwoTimes(engine, greens)
        values.append([term(now) for term in terms])
        if exchange and t < len(field):
            exchange.add(t, now.pairs)
        if t == 0:
            sample = now.sample
    if exchange:
        sample.exchange = exchange.result()
    sample.over_time = dict(zip(terms, map(np.array, zip(*values, strict=True)), strict=True))
    return sample


class DenseTwoTimes:
    """The `TwoTimes` of the computed species' Green functions."""

    def __init__(self, engine: Slices, greens: Sequence[DisplacedGreens]) -> None:
        self._engine, self._antipodes = engine, engine.theory.structure.antipodes
        self.sample: Sample = DenseSample(engine, [green.equal_time[None] for green in greens])
        self.pairs = particle_propagators(engine, greens)

    def propagators(self) -> list[tuple[Array, Array]]:
        def whole(matrix: Array) -> Array:
            return self._engine.algebra.whole(in_modes(self._engine, matrix))

        return [(whole(a), whole(b)) for a, b in (self.pairs[0], self.pairs[-1])]

    def diagonal(self) -> Array:
        basis = Basis(self._engine)
        return np.mean([basis.diagonal(forward[None])[0] for forward, _ in self.pairs], axis=0)

    def pair(self) -> complex:
        algebra, partners = self._engine.algebra, self.pairs[-1][0]
        # The real basis is its own image under the exchange of antipodes, up to a conjugation.
        if not self._engine.real_basis:
            for _ in range(2):
                partners = algebra.transpose(partners[:, self._antipodes])
        return algebra.total(self.pairs[0][0].ravel() @ partners.ravel())

    def odd_exchange(self, weights: Array) -> complex:
        """−Σ_a tr(w_a·forward·w_a·backward)."""
        algebra, antipodes, total = self._engine.algebra, self._antipodes, 0j
        for forward, backward in self.pairs:
            if self._engine.real_basis and antipodes is not None:
                # There the weights are ±i·w·Π, as they are odd under the exchange Π of antipodes.
                forward = forward[antipodes].take(antipodes, axis=1)
            total -= (
                weights[algebra.rows] * ((forward * algebra.transpose(backward)) @ weights)
            ).sum()
        return algebra.total(total) * 2 / len(self.pairs)
