"""Rules on whether the chains are in equilibrium, and their arithmetic is right."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpcfermi.stats.checks import FALSE_ALARM
from hpcfermi.stats.evidence import MIN_INDEPENDENT, Evidence, is_too_slow
from hpcfermi.stats.rules.base import RunRule
from hpcfermi.storage.defects import known_defects


class Thermalization(RunRule):
    """The first values of log W or ⟨σ⟩ lie far from the later ones."""

    name = "thermalization"
    reason, cure = "the chains were not thermalized at first", "analyze with --skip {skip}"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        if (skip := run.diagnostics["suggested_skip"]) > run.ensemble.skip:
            yield {"skip": skip}


class Agreement(RunRule):
    """The chains differ in log W, in the phase of R or in some number, by more than chance."""

    name = "agreement"
    reason = "the chains disagree (p = {chance:.1g}), so they are not in equilibrium"
    cure = "raise run.thermalize and run.sweeps, or try another run.update"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        if (chance := run.diagnostics["chain_agreement"]) is not None and chance < FALSE_ALARM:
            yield {"chance": chance}


class Exploration(RunRule):
    """A slow change of sector shows in log W, where the noise of an observable can hide it."""

    name = "exploration"
    reason = "the chains have hardly explored the weight W, whose tau_int is {tau_int:.2g}"
    cure = "raise run.sweeps"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        tau_int = run.diagnostics["log_weight"]["tau_int"]
        if is_too_slow(tau_int, run.ensemble.measurements, MIN_INDEPENDENT / 2):
            yield {"tau_int": tau_int}


class Acceptance(RunRule):
    """A chain rejects nearly everything. Short chains may by chance, so they count together."""

    name = "acceptance"
    reason = "a chain is stuck, at acceptance {acceptance:.1g}"
    cure = "raise run.thermalize, which tunes the proposals"
    lowest = 0.02

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        chains = run.ensemble.series["acceptance"]
        judged = [c for c in (*chains, np.concatenate(chains)) if len(c) >= MIN_INDEPENDENT]
        if (acceptance := min((c.mean() for c in judged), default=1.0)) < self.lowest:
            yield {"acceptance": acceptance}


class Drift(RunRule):
    """Two routes to one log det differ by more than rounding should explain."""

    name = "drift"
    reason = "the numerical drift reached {drift:.0e}"
    cure = (
        "run anew with run.thermalize = {sweeps}, which tunes the stabilization, or with more "
        "time.slices"
    )
    largest = 1e-6

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        if (drift := run.ensemble.drift or 0) > self.largest:
            yield {"drift": drift, "sweeps": max(3 * run.ensemble.job.run.thermalize, 20)}


class Truncation(RunRule):
    """The low-rank engine has left more out of a measured field than the job allows."""

    name = "truncation"
    reason = "the low-rank engine's error reached {found:.0e}, above run.rank_tolerance"
    cure = 'run anew with that tolerance from the start, or with run.engine = "local"'

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        for stored in run.ensemble.used:
            found = max((tuning.truncation for tuning in stored.tunings()), default=0.0)
            if found > stored.job.run.rank_tolerance:
                yield {"found": found}


class Audit(RunRule):
    """The independent check at the end of a run has failed, in any run of a pool."""

    name = "audit"
    reason = "the audit failed{where}: {reason}"
    cure = "discard the run, and check the installation with `hpcfermi doctor`"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        for stored in run.ensemble.used:
            if (audit := stored.audit() or {}).get("status") == "failed":
                where = f" in {stored.directory}" if len(run.ensemble.runs) > 1 else ""
                yield {"where": where, "reason": audit["reason"]}


class Defect(RunRule):
    """An earlier version may have sampled the run with a fault that has since been repaired."""

    name = "defect"
    reason, cure = "{where}{reason}", "{cure}"

    def failures(self, run: Evidence) -> Iterator[Mapping[str, Any]]:
        for stored in run.ensemble.used:
            where = f"in {stored.directory}, " if len(run.ensemble.runs) > 1 else ""
            for defect in known_defects(stored.directory, stored.job):
                yield {"where": where, "reason": defect.reason, "cure": defect.cure}
