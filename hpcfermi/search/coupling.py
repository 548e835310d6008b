"""Finds the coupling g that gives a wanted spin susceptibility χ, which is `dm_dh`.

That is how a shell is matched to a gas, or to a shell of another width. In mean-field theory
1/χ = 1/χ₀ − g/2, so the search follows secants of 1/χ, starting from the free gas's exact value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcfermi.closed_forms.free_gas import thermal_sum
from hpcfermi.machine.world import say
from hpcfermi.search.own_mu import launch_at_density
from hpcfermi.search.trials import MAX_RUNS, Trials
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.support.findings import Finding, in_one_line, listed, warning
from hpcfermi.support.ranks import on_leader

_KEY = "field.contact_coupling"


@dataclass(frozen=True)
class Reading:
    """What one run says."""

    contact_coupling: float
    dm_dh: float
    dm_dh_error: float = 0.0
    reliable: bool = True
    findings: tuple[Finding, ...] = ()

    @property
    def inverse_error(self) -> float:
        """That of 1/χ."""
        return self.dm_dh_error / self.dm_dh**2


def tune_coupling(trials: Trials, target: float) -> dict[str, Any]:
    """Find g, and write the job with it. Collective."""
    if trials.job.theory.particles:
        raise InputError("ensemble.particles: leaves no dm_dh to tune; remove the key")
    if trials.job.theory.interaction.step_match and "field.matching" not in trials.job.chosen:
        raise InputError("field.matching: --dm-dh tunes the bare coupling; remove the key")
    if not trials.job.theory.basis.is_physical:
        raise InputError(
            f'fermions.geometry: "{trials.job.fermions.geometry}" has no dm_dh; use "cartesian"'
        )
    if not 0 < target < math.inf:
        raise InputError(f"--dm-dh {target:g}: a susceptibility is positive and finite")
    free = trials.changed({_KEY: 0.0}).theory
    temperature = free.time.temperature
    if (weight := thermal_sum(free.energies, temperature) / 2) < 1e-3:
        raise InputError(
            "--dm-dh: no mode lies within T of the Fermi surface, so the gas hardly responds; "
            "raise time.temperature, or enlarge the box"
        )

    def measure(number: int, coupling: float) -> Reading:
        directory = trials.run(number, _KEY, coupling, launch_at_density)
        own = on_leader(trials.comm, lambda: _read(directory, coupling))
        say(f"g = {coupling:.6g} gives dm_dh = {own.dm_dh:.6g} ± {own.dm_dh_error:.2g}")
        return own

    start = trials.job.theory.interaction.contact_coupling
    # A step in g changes τ times the interaction energy by at most ½.
    stride = free.volume / (2 * free.time_step * free.modes)
    exact = Reading(0.0, 2 * weight / (temperature * free.volume))
    result = search(exact, start, target, measure, stride)
    comment = f"dm_dh = {target:.6g}. contact_coupling has the error {result['error']:.2g}"
    return result | {"job": trials.write({_KEY: result["contact_coupling"]}, comment)}


def search(
    free: Reading,
    start: float,
    target: float,
    measure: Callable[[int, float], Reading],
    stride: float = math.inf,
) -> dict[str, Any]:
    """The result, as `hpcfermi tune --dm-dh --json` prints it. No step in g exceeds `stride`."""
    # Nor is a step more than half the way from the free gas to Stoner's instability.
    readings, stride, close = [free], min(stride, 1 / free.dm_dh), False
    coupling = start or min(max(2 / free.dm_dh - 2 / target, -stride), stride)
    for number in range(1, MAX_RUNS + 1):
        readings.append(last := measure(number, float(f"{coupling:.6g}")))
        slope = _slope(readings)
        step = (1 / target - 1 / last.dm_dh) / (slope or -0.5)
        error = last.inverse_error / abs(slope or -0.5)
        # The run that first comes close is a biased pick, so the result is that of one more.
        was_close, close = close, abs(step) <= (4 if close else 2) * error + 1e-6 * stride
        if was_close and close:
            break
        coupling = last.contact_coupling + min(max(step, -stride), stride)
    else:
        raise RunError(
            f"no coupling within {MAX_RUNS} runs gives dm_dh = {target:.6g}; the last has "
            f"{last.dm_dh:.6g}. Choose a target that these modes can reach"
        )
    if not last.reliable:
        raise RunError(
            f"dm_dh meets the target at g = {last.contact_coupling:.6g}, but is not reliable "
            f"there: {in_one_line(last.findings)}"
        )
    guess = "no run differs clearly from the last, so the error of g rests on mean-field theory"
    return {
        "contact_coupling": last.contact_coupling + step,
        "error": error,
        "dm_dh": target,
        "runs": [vars(reading) | listed(reading.findings) for reading in readings[1:]],
        **listed(
            [*last.findings] + [warning("guessed-slope", guess)] * (slope is None and error > 0)
        ),
    }


def _slope(readings: list[Reading]) -> float | None:
    """That of 1/χ, from the last reading and the nearest one that clearly differs from it."""
    *others, last = readings
    for other in sorted(others, key=lambda own: abs(own.contact_coupling - last.contact_coupling)):
        rise, run = 1 / last.dm_dh - 1 / other.dm_dh, last.contact_coupling - other.contact_coupling
        if run and abs(rise) > 8 * math.hypot(last.inverse_error, other.inverse_error):
            return rise / run
    return None


def _read(directory: Path, coupling: float) -> Reading:
    from hpcfermi.stats.ensemble import open_ensemble
    from hpcfermi.stats.summary import summarize

    summary = summarize(open_ensemble([directory]))
    found, findings = summary["observables"]["dm_dh"], tuple(summary["findings"])
    if found["error"] is None or not found["value"] > 4 * found["error"]:
        raise RunError(
            f"at g = {coupling:.6g} dm_dh is too noisy to tune; raise run.sweeps or "
            f"time.temperature, or start nearer the answer. {in_one_line(findings)}"
        )
    return Reading(coupling, found["value"], found["error"], found["reliable"], findings)
