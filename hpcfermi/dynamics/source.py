"""A run's correlators, as the continuation needs them. Those that are not reliable are refused."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcfermi.dynamics.kinds import GREEN, KINDS, RADIO
from hpcfermi.dynamics.momenta import Momenta
from hpcfermi.dynamics.region import FINEST_PRECISION, Correlator
from hpcfermi.observables.catalogue import applicable, catalogue
from hpcfermi.stats.means import Mean
from hpcfermi.stats.reliability import Judged, Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import in_one_line
from hpcfermi.theory.symmetry import equal_spins
from hpcfermi.theory.theory import Theory

# The radio-frequency correlator magnifies G and its rounding by at most the exponential of this.
_MOST_GAIN = 6.0


def has_radio_spectrum(theory: Theory) -> bool:
    """Whether every particle is on a mode, whose momentum it keeps in a free final state."""
    return theory.is_diagonal and theory.basis.fills_zone


class Source:
    """The stored correlator behind one of `KINDS`."""

    def __init__(self, run: Reliability, name: str) -> None:
        ensemble = run.ensemble
        self._run, self._theory = run, ensemble.job.theory
        if not isinstance(name, str) or name not in KINDS:
            raise InputError(f"--observable {name}: has no spectrum; choose from {self._choices()}")
        self.name, self.kind, self._stored = name, KINDS[name], name.replace(RADIO, GREEN)
        if self._stored.startswith(GREEN) and equal_spins(self._theory):
            self._stored = GREEN
        self._check()
        self._beta, self._mean = 1 / self._theory.time.temperature, ensemble.average(self._stored)
        self._judge = run.entries(self._stored)
        self._precision = max(ensemble.drift or 0.0, ensemble.truncation)
        shape = self._mean.value.shape[1:]
        has_momenta = shape and not name.startswith(RADIO)
        self.momenta = Momenta(run, shape, name.startswith(GREEN)) if has_momenta else None
        # By time and by entry.
        self._flat = self._mean.linear(lambda rows: rows.reshape(*rows.shape[:2], -1))

    def usual_entry(self) -> int:
        """The mode at the Fermi surface, or the wave vector ≠ 0 with the largest response."""
        values = self._flat.value
        if self._stored.startswith(GREEN):
            # G(β/2) is the weight of A within a few T of the chemical potential.
            scores = values[len(values) // 2] * values[(len(values) - 1) // 2]
            scores = scores / (np.abs(scores).max() or 1)
        else:
            scores = np.append(-math.inf, values[1:].sum(axis=0)[1:] / (np.abs(values).max() or 1))
        # Of those that a symmetry makes equal, the first.
        return int(scores.round(9).argmax())

    @property
    def chemical_potential(self) -> float | None:
        """For A at fixed numbers, F(N + 1) − F(N) on the scale of fermions.mu."""
        if not (self.name.startswith(GREEN) and self._theory.numbers):
            return None
        return (self._run.ensemble.job["fermions.mu"] or 0.0) + self._level

    @cached_property
    def _level(self) -> float:
        """How far the chemical potential lies above the job's, which matters at fixed numbers.

        There Σ_p G(β, p) is N + 1 times the ratio of the partition functions at N + 1 and N.
        """
        if not (self._stored.startswith(GREEN) and (numbers := self._theory.numbers)):
            return 0.0
        ratio = self._flat.value[-1].sum() / (numbers[self._spin] + 1)
        if numbers[self._spin] == self._theory.modes or not ratio > 0:
            raise InputError(f"{self.name}: no particle can be added, so it has no spectrum")
        return -math.log(ratio) / self._beta

    def correlator(self, entries: Sequence[int] | Array = (0,)) -> Correlator:
        """The mean of these entries, if it has momenta."""
        if self.name.startswith(RADIO):
            return self._radio()
        shape = self._mean.value.shape
        chosen = np.isin(np.arange(math.prod(shape[1:])), entries).reshape(shape[1:])
        self._require([self._judge((t, chosen)) for t in range(shape[0])])
        mean = self._flat.linear(lambda rows: rows[:, :, entries].mean(axis=2))
        mean *= np.exp(self._level * np.linspace(0, self._beta, shape[0]))
        unit = self._run.ensemble.observables[self._stored].unit
        if mean.value[0] + mean.value[-1] <= FINEST_PRECISION * unit:
            raise InputError(f"{self.name}: is zero here, so it has no spectrum")
        return Correlator(self.kind, mean, self._beta, self._precision)

    def _radio(self) -> Correlator:
        """Σ_p G(β − τ, p)·exp(−τξ_p) = N∫dω I(ω) exp(−τω), with ξ a free particle's energy."""
        theory, spin = self._theory, self._spin
        # The fermion matrices hold the mean field of half-filled modes, which a free one lacks.
        free = theory.energies[spin] - theory.gas.self_energy - theory.on_site_coupling / 2
        depth = self._level - free.min()
        times = theory.time_step * np.arange(theory.time.slices + 1)
        times = times[: max(np.count_nonzero(depth * times <= _MOST_GAIN), 3)]
        gains = np.exp(-np.outer(times, free))
        total = self._flat.linear(lambda g: (g[:, ::-1][:, : len(times)] * gains).sum(axis=2))
        means = total / gains.sum(axis=1)
        numbers = (Mean(rows, means.measured) for rows in means.rows.T)
        self._require([self._run.combination(self._stored, own) for own in numbers])
        # Counted from here, the frequencies give both ends of the correlator the same size.
        origin = math.log(abs(total.value[0] / total.value[-1])) / times[-1]
        mean: Mean = total / total.linear(lambda rows: rows[:, :1]) * np.exp(origin * times)
        return Correlator(self.kind, mean, times[-1], self._precision, origin)

    @property
    def _spin(self) -> int:
        return int(self._stored.endswith("_down"))

    def _require(self, judged: Sequence[Judged]) -> None:
        if not all(own.reliable for own in judged):
            reasons = self._run.reasons(self._stored, judged) or self._run.findings()
            raise InputError(
                f"{self._stored} is not reliable, so no band would be: {in_one_line(reasons)}"
            )

    def _check(self) -> None:
        ensemble, theory, name = self._run.ensemble, self._theory, self.name
        if self._stored not in ensemble.observables:
            if not (ensemble.job.run.includes(catalogue()[self._stored].level) and self._is_due()):
                ensemble.refuse_left_out(self._stored)
            raise InputError(
                f"{self._stored}: this run has not stored it; run the job anew, or choose from "
                + self._choices()
            )
        if theory.time.scheme != "split":
            raise InputError(
                f'time.scheme = "{theory.time.scheme}" has no positive transfer operator, and so '
                'no spectrum; run anew with "split"'
            )
        if name.startswith(RADIO) and not has_radio_spectrum(theory):
            raise InputError(f"{name}: needs all the modes of a uniform gas or a simple lattice")
        # The two spins then count their frequencies from different origins.
        by_spin = name == RADIO or (name == GREEN and theory.particles)
        if by_spin and not equal_spins(theory):
            raise InputError(f"{name}: the spins differ; choose {name}_up or {name}_down")

    def _is_due(self) -> bool:
        """Whether the theory has it, so that only an earlier version can have left it out."""
        return self._stored in {own.name for own in applicable(self._theory)}

    def _choices(self) -> str:
        stored = self._run.ensemble.observables
        names = [name for name in KINDS if name.replace(RADIO, GREEN) in stored]
        names = [n for n in names if has_radio_spectrum(self._theory) or not n.startswith(RADIO)]
        return ", ".join(names or KINDS)
