"""An ensemble's estimates and warnings, as the JSON document that `analyze` prints."""

import dataclasses
import math
from typing import Any

import numpy as np

from hpcfermi.stats import checks
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import MIN_LENGTH, Estimate, estimate

# These do not divide by ⟨R⟩, so they stay meaningful when it is compatible with 0.
_OVERLAP = ("reweighting", "average_phase")
_MIN_EFFECTIVE_SAMPLES = 10
# Chain length, and total length, in units of 2·tau_int below which errors are underestimated.
_MIN_INDEPENDENT = 10, 40
_MIN_ACCEPTANCE = 0.02
# A shorter chain may well reject everything by chance.
_MIN_STUCK_LENGTH = 20
_MAX_DRIFT = 1e-6
_MIN_AGREEMENT = 1e-3


def summarize(ensemble: Ensemble, functions: bool = False) -> dict[str, Any]:
    """The summary; with `functions`, also the observables that are arrays."""
    series = ensemble.series
    tunings = [tuning for run in ensemble.runs for tuning in run.tunings()]
    estimates = {name: estimate(value) for name, value in ensemble.scalars().items()}
    drift = max((tuning.drift for tuning in tunings), default=None)
    summary: dict[str, Any] = {
        "measurements": ensemble.measurements,
        "chains": sum(run.job["run.chains"] for run in ensemble.used or ensemble.runs),
        "skip": ensemble.skip,
        "seconds_per_sweep": None,
        "acceptance": None,
        "updates": sorted({tuning.update for tuning in tunings}),
        "blocks": max((tuning.proposals for tuning in tunings), default=None),
        "drift": drift,
        "stabilization_interval": min((tuning.interval for tuning in tunings), default=None),
        "observables": {},
        "diagnostics": {},
        "audit": ensemble.runs[0].audit(),
        "warnings": [warning for run in ensemble.runs for warning in run.warnings],
    }
    if not ensemble.measurements:
        where = f"after --skip {ensemble.skip}" if ensemble.skip else "to analyze yet"
        summary["warnings"].append(f"the run is too short: it has no measurements {where}")
        return summary
    summary["seconds_per_sweep"] = float(np.median(np.concatenate(series["seconds"])))
    summary["acceptance"] = float(np.concatenate(series["acceptance"]).mean())
    summary["diagnostics"] = diagnostics = _diagnostics(ensemble, estimates)
    overlap, untrusted = _overlap_warnings(ensemble, estimates, diagnostics)
    if _lowest_acceptance(ensemble) == 0:
        untrusted = set(estimates)
    summary["observables"] = {
        name: dataclasses.asdict(e) | {"reliable": name not in untrusted and math.isfinite(e.value)}
        for name, e in estimates.items()
    }
    if functions:
        reliable = summary["observables"]["field_mean"]["reliable"]
        summary["functions"] = {
            name: _function(ensemble, name) | {"reliable": reliable}
            for name in ensemble.function_names()
        }
    summary["warnings"] += [
        f"{run.directory} is left out: it has fewer than {MIN_LENGTH} measurements a chain"
        for run in ensemble.runs
        if run not in ensemble.used
    ]
    if "log_reweighting" in estimates and math.isnan(estimates["reweighting"].value):
        summary["warnings"].append("|R| is beyond 1e±100: read log_reweighting for reweighting")
    summary["warnings"] += [*overlap, *_chain_warnings(ensemble, estimates, summary)]
    return summary


def _lowest_acceptance(ensemble: Ensemble) -> float:
    """That of the worst chain, or of all together while they are short."""
    chains = ensemble.series["acceptance"]
    judged = [
        chain for chain in (*chains, np.concatenate(chains)) if len(chain) >= _MIN_STUCK_LENGTH
    ]
    return min((float(chain.mean()) for chain in judged), default=1.0)


def _function(ensemble: Ensemble, name: str) -> dict[str, Any]:
    shape, entry = ensemble.function(name)
    estimates = [estimate(entry(index)) for index in np.ndindex(shape)]
    return {
        key: np.reshape([getattr(e, key) for e in estimates], shape).tolist()
        for key in ("value", "error", "tau_int")
    }


def _diagnostics(ensemble: Ensemble, estimates: dict[str, Estimate]) -> dict[str, Any]:
    series = ensemble.series
    watched = [series["log_weight"], series["field_mean"]]
    cosines = [np.cos(chain) for chain in series["arg_r"]]
    chances = [p for chains in (*watched, cosines) if (p := checks.agreement(chains)) is not None]
    sizes = np.concatenate(ensemble.sizes)
    return {
        "log_weight": dataclasses.asdict(estimate(ensemble.mean(series["log_weight"]))),
        "negative_signs": int((np.concatenate(cosines) < 0).sum()),
        "effective_samples": estimates["effective_fraction"].value * ensemble.measurements,
        "tail_index": checks.tail_index(sizes),
        "suggested_skip": ensemble.skip + max(map(checks.thermalization_cut, watched)),
        "chain_agreement": min(1.0, len(chances) * min(chances)) if chances else None,
    }


def _overlap_warnings(
    ensemble: Ensemble, estimates: dict[str, Estimate], diagnostics: dict[str, Any]
) -> tuple[list[str], set[str]]:
    """Why reweighting cannot be trusted, if so, and which observables that affects."""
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
    heavy = (diagnostics["tail_index"] or 0) > checks.HEAVY_TAIL
    if heavy:
        reasons.append(f"|R| has a heavy tail, of index {diagnostics['tail_index']:.2g}")
    if not reasons:
        return [], set()
    # Where a few large |R| make up the mean, not even ⟨R⟩ itself is known.
    sizes = np.concatenate(ensemble.sizes)
    dominated = heavy or sizes.sum() ** 2 / (sizes**2).sum() < needed
    warning = f"the overlap is too poor to trust reweighted values: {'; '.join(reasons)}"
    return [warning], {name for name in estimates if dominated or name not in _OVERLAP}


def _chain_warnings(
    ensemble: Ensemble, estimates: dict[str, Estimate], summary: dict[str, Any]
) -> list[str]:
    diagnostics, found = summary["diagnostics"], []
    length = max(map(len, ensemble.sizes))
    times = [diagnostics["log_weight"]["tau_int"], *(e.tau_int for e in estimates.values())]
    slowest = max(time or 0.5 for time in times)
    per_chain, in_all = (2 * slowest * count for count in _MIN_INDEPENDENT)
    if length < MIN_LENGTH:
        found.append(f"the run is too short for errors: a chain needs {MIN_LENGTH} measurements")
    elif length < per_chain or ensemble.measurements < in_all:
        found.append(
            f"the run is too short for reliable errors: {length} sweeps a chain, at tau_int = "
            f"{slowest:.2g}; raise run.sweeps"
        )
    else:
        found += [
            f"the run is too short for reliable errors of {name}: only {count} sweeps measured it; "
            "raise run.sweeps"
            for name, number in ensemble.numbers.items()
            if (count := number.measured.sum()) < in_all
        ]
    if (skip := diagnostics["suggested_skip"]) > ensemble.skip:
        found.append(f"the chains were not thermalized at first: analyze with --skip {skip}")
    if (chance := diagnostics["chain_agreement"]) is not None and chance < _MIN_AGREEMENT:
        found.append(
            f"the chains disagree (p = {chance:.1g}), so the errors may be too small: "
            "thermalize longer, or try another run.update"
        )
    if (acceptance := _lowest_acceptance(ensemble)) < _MIN_ACCEPTANCE:
        found.append(
            f"a chain is stuck, at acceptance {acceptance:.1g}: "
            "raise run.thermalize, which tunes the proposals"
        )
    if (summary["drift"] or 0) > _MAX_DRIFT:
        found.append(
            f"the numerical drift reached {summary['drift']:.0e}: raise run.thermalize, which "
            "tunes the stabilization, or time.slices"
        )
    for run in ensemble.used:
        if (audit := run.audit() or {}).get("status") == "failed":
            where = f" in {run.directory}" if len(ensemble.runs) > 1 else ""
            found.append(f"the audit failed{where}: {audit['reason']}")
    return found
