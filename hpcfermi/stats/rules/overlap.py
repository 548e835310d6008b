"""Rules on the reweighting factor R: whether the sampled weight overlaps with the true one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpcfermi.stats import checks
from hpcfermi.stats.evidence import MIN_INDEPENDENT, Evidence, Value
from hpcfermi.stats.rules.base import RunRule, ValueRule

_POOR = "the overlap is too poor to trust reweighted values"
_TRUE_WEIGHT = 'sample the true weight, with ensemble.vertex = "full" and ensemble.weight = "abs"'


def _too_few(samples: float, run: Evidence) -> bool:
    """A short run with R = 1 has few samples too, but that is no fault of the overlap."""
    return samples < min(MIN_INDEPENDENT, run.ensemble.measurements / 2)


class Sign(RunRule):
    """The phases of R cancel, so that a ratio with ⟨R⟩ below the line has no error bar."""

    name = "sign"
    reason = _POOR + ": ⟨R⟩ is {state}; this is the sign problem"
    cure = "raise run.sweeps or time.temperature, or try the other field.channel"
    cure_at_zero = "raise run.sweeps, or lower time.projection"
    spares = ("reweighting", "average_phase")

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        phase = run.numbers["average_phase"].estimate
        noise = max(3 * (phase.error or 0), checks.ROUNDING)
        if phase.value <= noise:
            yield {"state": "negative" if phase.value < -noise else "compatible with 0"}
        elif _too_few(phase.value**2 * run.ensemble.measurements, run):
            yield {"state": "too small for so few measurements"}


class FewWeights(RunRule):
    """A few large |R| make up every mean, and then not even ⟨R⟩ itself is known."""

    name = "few-weights"
    reason, cure = _POOR + ": only {samples:.2g} of {total} samples count", _TRUE_WEIGHT

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        sizes = np.concatenate(run.ensemble.sizes)
        if _too_few(samples := sizes.sum() ** 2 / (sizes**2).sum(), run):
            yield {"samples": samples, "total": len(sizes)}


class HeavyWeights(RunRule):
    """|R| fails the test of tails.

    With a modified vertex it has a pole wherever the sampled determinant vanishes and the true one
    does not. That gives an index of ½ or a little more, which a run underestimates; so the test is
    made at its strictest. The tail does not matter while no |R| is even twice the usual one.
    """

    name = "heavy-weights"
    reason, cure = _POOR + ": |R| has a heavy tail", _TRUE_WEIGHT

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        sizes = np.concatenate(run.ensemble.sizes)
        wide = sizes.max() > 2 * np.median(sizes)
        if wide and checks.has_heavy_tail(sizes, 0.5, checks.FALSE_ALARM, limit=0):
            yield {}


class Pole(ValueRule):
    """|R| = 1/|cos θ| of `abs-real` has no variance if the phase θ can reach ±π/2.

    A phase that has come within π/6 of it can, whether or not this run has seen the tail.
    """

    name = "pole"
    reason = (
        "the phase comes near ±π/2, where abs-real makes |R| infinite, so no error bar holds for "
        "{names}"
    )
    cure = 'use ensemble.weight = "abs"'

    def fails(self, value: Value, run: Evidence) -> bool:
        concerned = value.name in ("average_phase", "effective_fraction")
        if not concerned or run.ensemble.job.ensemble.weight != "abs-real":
            return False
        return bool(np.abs(np.cos(np.concatenate(run.ensemble.series["arg_r"]))).min() < 0.5)
