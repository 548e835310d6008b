"""The faults of a run as a whole: in its reweighting, in its chains, or in its arithmetic."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.stats import checks
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, Estimate, estimate

# The chance that one kind of test speaks up in a healthy run, over all the series that it tests.
FALSE_ALARM = 1e-3
# These do not divide by ⟨R⟩, so they stay meaningful when it is compatible with 0.
_OVERLAP = ("reweighting", "average_phase")
_MIN_EFFECTIVE_SAMPLES = 10
# Chain length, and total length, in units of 2·tau_int below which errors are underestimated.
_MIN_INDEPENDENT = 10, 40
# The independent samples of log W below which no value is reliable.
_MIN_VISITS = 10
_MIN_ACCEPTANCE = 0.02
# A shorter chain may well reject everything by chance.
_MIN_STUCK_LENGTH = 20
_MAX_DRIFT = 1e-6
# A tau_int below this may be the noise of a short series.
_CLEAR_TAU = 2.0


class Fault(NamedTuple):
    """A warning, after which nothing is reliable but the names in `spared`."""

    warning: str
    spared: Sequence[str] = ()


def largest_drift(ensemble: Ensemble) -> float | None:
    """That of all chains; None before the first checkpoint."""
    return max((tuning.drift for run in ensemble.runs for tuning in run.tunings()), default=None)


def diagnose(ensemble: Ensemble, fraction: float, moving: Sequence[Chains]) -> dict[str, Any]:
    """The `diagnostics` of a summary, given `effective_fraction` and the observables' series."""
    series = ensemble.series
    watched = [series["log_weight"], series["field_mean"]]
    cosines = [np.cos(chain) for chain in series["arg_r"]]
    compared = (series["log_weight"], cosines, *moving)
    chances = [p for chains in compared if (p := checks.agreement(chains)) is not None]
    return {
        "log_weight": dataclasses.asdict(estimate(ensemble.mean(series["log_weight"]))),
        "negative_signs": int((np.concatenate(cosines) < 0).sum()),
        "effective_samples": fraction * ensemble.measurements,
        "tail_index": checks.tail_index(np.concatenate(ensemble.sizes)),
        "suggested_skip": ensemble.skip + max(map(checks.thermalization_cut, watched)),
        "chain_agreement": min(1.0, len(chances) * min(chances)) if chances else None,
    }


def faults(ensemble: Ensemble, diagnostics: Mapping[str, Any]) -> Iterator[Fault]:
    """Each reason why the run's values cannot be trusted."""
    yield from _overlap_faults(ensemble, diagnostics)
    if (skip := diagnostics["suggested_skip"]) > ensemble.skip:
        yield Fault(f"the chains were not thermalized at first: analyze with --skip {skip}")
    if (chance := diagnostics["chain_agreement"]) is not None and chance < FALSE_ALARM:
        yield Fault(
            f"the chains disagree (p = {chance:.1g}), so they are not in equilibrium: "
            "raise run.thermalize and run.sweeps, or try another run.update"
        )
    # A slow change of sector shows in log W, where the noise of an observable can hide it.
    tau_int = diagnostics["log_weight"]["tau_int"]
    if is_too_slow(tau_int, ensemble.measurements, _MIN_VISITS):
        yield Fault(
            f"the chains have hardly explored the weight W, whose tau_int is {tau_int:.2g}: "
            "raise run.sweeps"
        )
    if (acceptance := _lowest_acceptance(ensemble)) < _MIN_ACCEPTANCE:
        yield Fault(
            f"a chain is stuck, at acceptance {acceptance:.1g}: "
            "raise run.thermalize, which tunes the proposals"
        )
    if (drift := largest_drift(ensemble) or 0) > _MAX_DRIFT:
        yield Fault(
            f"the numerical drift reached {drift:.0e}: run anew with more time.slices, or with a "
            "run.thermalize of 20 or more, which tunes the stabilization"
        )
    for run in ensemble.used:
        if (audit := run.audit() or {}).get("status") == "failed":
            where = f" in {run.directory}" if len(ensemble.runs) > 1 else ""
            yield Fault(f"the audit failed{where}: {audit['reason']}")


def is_too_slow(tau_int: float | None, measurements: int, needed: int) -> bool:
    """Whether a series is clearly correlated, and has fewer independent samples than needed."""
    return tau_int is not None and tau_int > max(_CLEAR_TAU, measurements / (2 * needed))


def _lowest_acceptance(ensemble: Ensemble) -> float:
    """That of the worst chain, or of all together while they are short."""
    chains = ensemble.series["acceptance"]
    judged = [
        chain for chain in (*chains, np.concatenate(chains)) if len(chain) >= _MIN_STUCK_LENGTH
    ]
    return min((float(chain.mean()) for chain in judged), default=1.0)


def _overlap_faults(ensemble: Ensemble, diagnostics: Mapping[str, Any]) -> Iterator[Fault]:
    phase, samples = estimate(ensemble.scaled_reweighting), diagnostics["effective_samples"]
    reasons = []
    # A sum that cancels leaves rounding errors, of about this size.
    noise = max(3 * (phase.error or 0), 1e-12 / ensemble.measurements)
    if phase.value <= noise:
        reasons.append("⟨R⟩ is negative" if phase.value < -noise else "⟨R⟩ is compatible with 0")
    # A short run with R = 1 has few samples too, but that is no fault of the overlap.
    needed = min(_MIN_EFFECTIVE_SAMPLES, ensemble.measurements / 2)
    if samples < needed:
        reasons.append(f"only {samples:.2g} of {ensemble.measurements} samples count")
    sizes = np.concatenate(ensemble.sizes)
    poles = ensemble.job.ensemble.vertex != "full" and checks.shows_poles(sizes)
    if heavy := poles or checks.is_heavy_weight(sizes, FALSE_ALARM):
        reasons.append("|R| has a heavy tail")
    if reasons:
        # Where a few large |R| make up the mean, not even ⟨R⟩ itself is known.
        dominated = heavy or sizes.sum() ** 2 / (sizes**2).sum() < needed
        cure = (
            'sample the true weight, with ensemble.vertex = "full" and ensemble.weight = "abs"'
            if dominated
            else "this is the sign problem: raise run.sweeps or time.temperature, or try the "
            "other field.channel"
        )
        warning = (
            f"the overlap is too poor to trust reweighted values: {'; '.join([*reasons, cure])}"
        )
        yield Fault(warning, () if dominated else _OVERLAP)


def length_warnings(ensemble: Ensemble, estimates: Sequence[Estimate]) -> list[str]:
    """Whether the chains are too short for the slowest of these estimates."""
    length = max(map(len, ensemble.sizes))
    slowest = max(e.tau_int or 0.5 for e in estimates)
    per_chain, in_all = (2 * slowest * count for count in _MIN_INDEPENDENT)
    if length < MIN_LENGTH:
        return [f"the run is too short for errors: a chain needs {MIN_LENGTH} measurements"]
    if length < per_chain or ensemble.measurements < in_all:
        return [
            f"the run is too short for reliable errors: {length} sweeps a chain, at tau_int = "
            f"{slowest:.2g}; raise run.sweeps"
        ]
    return [
        f"the run is too short for reliable errors of {name}: only {count} sweeps measured it; "
        "raise run.sweeps"
        for name, number in ensemble.numbers.items()
        if (count := number.measured.sum()) < in_all
    ]
