"""An ensemble's estimates and findings, as the JSON document that `analyze` prints."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from hpcfermi.model.cautions import cautions
from hpcfermi.observables.catalogue import left_out
from hpcfermi.observables.catalogue.profiles import Profile
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.reliability import Judged, Reliability
from hpcfermi.stats.systematics import as_json, systematic_cautions, systematic_errors
from hpcfermi.stats.transport import transport
from hpcfermi.support.findings import Finding, listed, warning


def summarize(
    ensemble: Ensemble,
    functions: bool = False,
    reliability: Reliability | None = None,
    scanned: Collection[str] = (),
) -> dict[str, Any]:
    """The summary; with `functions`, also the observables that are arrays.

    A caller that has the ensemble's `Reliability` saves time by passing it. The `scanned` sources
    of systematic error draw no caution.
    """
    if ensemble.measurements:
        reliability = reliability or Reliability(ensemble)
    summary, job = _statistics(ensemble, reliability), ensemble.job
    scales = job.geometry.scales(reliability.density if reliability else None)
    summary["physics"] = {name: scale.value for name, scale in scales.items()}
    summary["left_out"] = left_out(job)
    findings = [*ensemble.findings]
    if reliability is None:
        return summary | listed(findings + cautions(job))
    numbers, errors = reliability.numbers, systematic_errors(reliability)
    for name, sizes in errors.items():
        summary["observables"][name] |= as_json(sizes)
    if "log_reweighting" in numbers and math.isnan(numbers["reweighting"].estimate.value):
        cure = "read log_reweighting for reweighting"
        findings.append(warning("overflow", "|R| is beyond 1e±100", cure, ["reweighting"]))
    findings += reliability.findings()
    if coefficients := transport(reliability):
        summary["transport"] = coefficients
    if functions:
        summary["functions"] = {}
        for name in ensemble.function_names():
            summary["functions"][name], own = _function(reliability, name)
            findings += own
    findings += cautions(job) + systematic_cautions(reliability, errors, scanned)
    return summary | listed(findings)


def _statistics(ensemble: Ensemble, reliability: Reliability | None) -> dict[str, Any]:
    """The numbers, and how the run went."""
    series = ensemble.series
    tunings = [tuning for run in ensemble.runs for tuning in run.tunings()]
    summary: dict[str, Any] = {
        "measurements": ensemble.measurements,
        "chains": sum(run.job["run.chains"] for run in ensemble.used or ensemble.runs),
        "skip": ensemble.skip,
        "seconds_per_sweep": None,
        "acceptance": None,
        "updates": sorted({tuning.update for tuning in tunings}),
        "blocks": max((tuning.proposals for tuning in tunings), default=None),
        "drift": ensemble.drift,
        "stabilization_interval": min((tuning.interval for tuning in tunings), default=None),
        "observables": {},
        "diagnostics": {},
        "audit": ensemble.runs[0].audit(),
    }
    if rank := max((tuning.rank for tuning in tunings), default=0):
        summary |= {"rank": rank, "truncation": ensemble.truncation}
    if reliability is None:
        return summary
    summary["seconds_per_sweep"] = float(np.median(np.concatenate(series["seconds"])))
    summary["acceptance"] = float(np.concatenate(series["acceptance"]).mean())
    summary["diagnostics"], numbers = reliability.evidence.diagnostics, reliability.numbers
    summary["observables"] = {name: _number(judged) for name, judged in numbers.items()}
    return summary


def _number(judged: Judged) -> dict[str, Any]:
    failed = {"failed_rules": [rule.name for rule in judged.failed]} if judged.failed else {}
    return dataclasses.asdict(judged.estimate) | {"reliable": judged.reliable} | failed


def _function(reliability: Reliability, name: str) -> tuple[dict[str, Any], list[Finding]]:
    """An array observable's part of the summary, and the findings about its entries."""
    shape, entries = reliability.ensemble.observables[name].shape, reliability.all_entries(name)
    lists: dict[str, list[Any]] = {
        key: [getattr(e.estimate, key) for e in entries] for key in ("value", "error", "tau_int")
    }
    lists["reliable_entries"] = [e.reliable for e in entries]
    document = {key: np.reshape(values, shape).tolist() for key, values in lists.items()}
    if isinstance(observable := reliability.ensemble.observables[name], Profile):
        document["positions"] = observable.theory.box.places.tolist()
    findings = [
        rule.finding([name], names=f"{count} of the {len(entries)} entries of {name}")
        for rule in reliability.value_rules
        if (count := sum(rule in e.failed for e in entries))
    ]
    return document | {"reliable": all(lists["reliable_entries"])}, findings
