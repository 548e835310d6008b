"""The Wick contractions between two times, from which the observables of `all` are built."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.bases import EngineBasis
from hpcfermi.engines.engine import Engine
from hpcfermi.engines.products import DisplacedGreens
from hpcfermi.observables.exchange import build_exchange, reflected


class Correlators:
    """Gives these terms for one field, with the time t = 0 … slices as their first axis:

    - `kinetic`, `current`: Σ ε_P n_P and Σ v_P n_P, over both species.
    - `density`, `spin`: ρ_x and m_x on each site.
    - `current_exchange`: the part of ⟨J(t)·J(0)⟩ in which a particle propagates between the times.
    - `green`: ⟨c_P(t) c†_P(0)⟩, the mean of the species.
    - `pair`: ⟨Δ(t) Δ†(0)⟩, if the modes have antipodes.

    The like part of ⟨ρ_k(t) ρ_−k(0)⟩, which the spin shares, is given for each k at t = 0 as
    `exchange_at_zero`, and summed over t by the trapezoidal rule as `exchange`. All work is done in
    the engine's basis, so in real numbers where it is real.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._basis = engine, EngineBasis(engine)
        self._exchange = build_exchange(engine)

    def __call__(self, greens: Iterator[tuple[DisplacedGreens, DisplacedGreens]]) -> dict[str, Any]:
        job, alike, times = self._engine.theory.job, self._engine.theory.equal_determinants, []
        for t, both in enumerate(greens):
            species = both[:1] if alike else both
            pairs = [(g.forward, g.backward) for g in species]
            times.append(self._at_time(species, pairs))
            if t < job.time.slices:
                self._exchange.add(pairs)
            if t == 0:
                first = -(1 + alike) * self._take_exchange()
        # At t = β the term is that at 0, with k reversed.
        whole = (first + reflected(first)) / 2 - (1 + alike) * self._take_exchange()
        terms = {name: np.array([values[name] for values in times]) for name in times[0]}
        return terms | {"exchange": whole, "exchange_at_zero": first}

    def _take_exchange(self) -> Array:
        # The sum over teams must come first: the algebra takes them to have equal shares.
        return self._engine.algebra.total(self._engine.total_of_teams(self._exchange.take()))

    def _at_time(
        self, species: tuple[DisplacedGreens, ...], pairs: list[tuple[Array, Array]]
    ) -> dict[str, Any]:
        """The terms at one time, from one species if both are alike."""
        basis, theory, algebra = self._basis, self._engine.theory, self._engine.algebra
        job, modes = theory.job, theory.modes
        empty = [basis.diagonal(g.equal_time[None])[0] for g in species]
        sites = [basis.site_traces(g.equal_time[None], 0).reshape(job.lattice) for g in species]
        moving = [basis.diagonal(g.forward[None])[0] for g in species]
        currents = [self._current_exchange(*pair) for pair in pairs]
        filled = 2 - empty[0] - empty[-1]
        values = {
            "kinetic": modes.energies @ filled,
            "current": filled @ modes.velocities,
            "density": modes.weights.sum() / job.sites - sites[0] - sites[-1],
            "spin": sites[-1] - sites[0],
            "current_exchange": currents[0] + currents[-1],
            "green": (moving[0] + moving[-1]) / 2,
        }
        if modes.antipodes is not None:
            # The real basis is its own image under the exchange of antipodes, up to a conjugation.
            partners = pairs[-1][0]
            if not self._engine.real_basis:
                for _ in range(2):
                    partners = algebra.transpose(partners.take(modes.antipodes, axis=1))
            values["pair"] = algebra.total(pairs[0][0].ravel() @ partners.ravel())
        return values

    def _current_exchange(self, forward: Array, backward: Array) -> complex:
        """−Σ_a tr(v_a·forward·v_a·backward)."""
        modes, algebra = self._engine.theory.modes, self._engine.algebra
        if self._engine.real_basis and modes.antipodes is not None:
            # There the velocity is ±i·v·Π, as it is odd under the exchange Π of antipodes.
            forward = forward[modes.antipodes].take(modes.antipodes, axis=1)
        flows = (forward * algebra.transpose(backward)) @ modes.velocities
        return -algebra.total((modes.velocities[algebra.rows] * flows).sum())
