"""Finds the chemical potential that gives a wanted density, by Newton's method on short runs.

Each run measures the density and its slope ∂n/∂μ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcfermi.machine.world import say
from hpcfermi.model.job import Job
from hpcfermi.search.trials import MAX_RUNS, Trials
from hpcfermi.support.errors import InputError, RunError
from hpcfermi.support.findings import Finding, in_one_line, listed, warning
from hpcfermi.support.ranks import on_leader


@dataclass(frozen=True)
class Reading:
    """What one run says. `step` is the change in μ that a straight line to the target asks for."""

    mu: float
    density: float
    density_error: float
    dn_dmu: float
    dn_dmu_error: float
    step: float
    step_error: float
    findings: list[Finding]


def target_density(job: Job, density: float | None, filling: float | None) -> float:
    """The density that the options ask for; by default that of the job's Fermi momentum."""
    if not job.theory.basis.is_physical:
        raise InputError(
            f'fermions.geometry: "{job.fermions.geometry}" has no chemical potential to tune; '
            'use "cartesian"'
        )
    if job.theory.particles:
        raise InputError("ensemble.particles: fixes the density, so there is no mu to tune")
    if density is not None and filling is not None:
        raise InputError("--density: cannot go with --filling; choose one")
    lowest, span = (
        2 * job.theory.ensemble.frozen / job.theory.volume,
        job.theory.modes / job.theory.volume,
    )
    if filling is not None:
        if not 0 < filling < 2:
            raise InputError(f"--filling {filling:g}: a mode holds between 0 and 2 particles")
        return lowest + filling * span
    if (target := job.theory.gas.nominal_density if density is None else density) is None:
        raise InputError("--filling: this job has no Fermi momentum; give --filling or --density")
    if not lowest < target < lowest + 2 * span:
        raise InputError(
            f"--density {target:g}: these modes hold between {lowest:.4g} and "
            f"{lowest + 2 * span:.4g}; change it, or fermions.p_fermi and the lattice"
        )
    return target


def search_by(trials: Trials, target: float) -> list[Reading]:
    """`search`, with each reading from a run. Collective."""

    def measure(number: int, mu: float) -> Reading:
        directory = trials.run(number, "fermions.mu", mu)
        reading = on_leader(trials.comm, lambda: _read(directory, target))
        say(f"mu = {mu:.6g} gives the density {reading.density:.6g} ± {reading.density_error:.2g}")
        return reading

    return search(trials.job, target, measure)


def best_mu(job: Job, last: Reading) -> float:
    """Where a search's last reading puts μ. It stays there, unless the slope is well known."""
    known = not _in_gap(job, last) and last.dn_dmu >= 3 * last.dn_dmu_error
    return last.mu + (last.step if known and abs(last.step) >= 1e-9 * job.time.temperature else 0)


def tune_job(trials: Trials, target: float) -> dict[str, Any]:
    """Find μ, and write the job with it. Collective."""
    job, readings = trials.job, search_by(trials, target)
    result = conclusion(job, target, readings)
    changes = {"fermions.mu": result["mu"]} | job.theory.gas.keys_at_density(target)
    error = "lies in a gap" if result["in_gap"] else f"has the error {result['error']:.2g}"
    return result | {"job": trials.write(changes, f"the density {target:.6g}. mu {error}")}


def search(job: Job, target: float, measure: Callable[[int, float], Reading]) -> list[Reading]:
    """Newton's steps, kept inside the interval that is known to hold the answer."""
    temperature, readings = job.time.temperature, []
    mu, low, high, stride = job["fermions.mu"], -math.inf, math.inf, 2 * job.time.temperature
    for number in range(1, MAX_RUNS + 1):
        readings.append(reading := measure(number, mu))
        if _is_last(job, target, reading):
            return readings
        if (miss := target - reading.density) > 3 * reading.density_error:
            low = mu
        elif -miss > 3 * reading.density_error:
            high = mu
        # Where the density hardly moves, as in a gap, the line points far too far.
        step = reading.step
        if not (reading.dn_dmu > 0 and abs(step) < stride):
            step, stride = math.copysign(stride, miss), 2 * stride
        mu = mu + step if low < mu + step < high else (mu + (high if step > 0 else low)) / 2
        mu = round(mu, 7 - math.floor(math.log10(temperature)))
    raise RunError(
        f"no mu within {MAX_RUNS} runs: the density jumps over the target, or is too noisy; "
        "raise run.sweeps, or time.temperature"
    )


def _in_gap(job: Job, reading: Reading) -> bool:
    """Whether the number of particles is frozen, so that μ hardly changes it."""
    particles = reading.density * job.theory.volume - 2 * job.theory.ensemble.frozen
    variance = (
        (reading.dn_dmu + 2 * reading.dn_dmu_error) * job.time.temperature * job.theory.volume
    )
    return variance < 0.1 * min(1, particles, 2 * job.theory.modes - particles)


def _is_last(job: Job, target: float, reading: Reading) -> bool:
    temperature, miss = job.time.temperature, abs(target - reading.density)
    if _in_gap(job, reading) or reading.dn_dmu < 3 * reading.dn_dmu_error:
        return miss <= 2 * reading.density_error + 1e-6 / job.theory.volume
    # The slope changes over a range T of μ, so a line misses by about step²/T.
    return reading.step**2 / temperature <= reading.step_error / 2 + 1e-9 * temperature


def _read(directory: Path, target: float) -> Reading:
    # The error analysis takes seconds to import, and only one rank needs it.
    from hpcfermi.stats.ensemble import open_ensemble
    from hpcfermi.stats.gamma import estimate
    from hpcfermi.stats.summary import summarize

    ensemble = open_ensemble([directory])
    summary, mu = summarize(ensemble), ensemble.job["fermions.mu"]
    phase = summary["observables"].get("average_phase", {})
    if phase.get("error") is None:
        raise RunError(
            f"{directory} gives the density no error: {in_one_line(summary['findings'])}"
        )
    if not phase["value"] > 4 * phase["error"]:
        raise RunError(
            f"the sign problem is too severe to tune: at mu = {mu:.6g} the average phase is "
            f"{phase['value']:.2g} ± {phase['error']:.1g}; raise run.sweeps or time.temperature, "
            "or start from a mu nearer the answer"
        )
    density, slope = ensemble.numbers["density"], ensemble.numbers["dn_dmu"]
    found = [
        estimate(ensemble.with_errors(m)) for m in (density, slope, (target - density) / slope)
    ]
    pairs = [(e.value, math.inf if e.error is None else e.error) for e in found]
    return Reading(mu, *pairs[0], *pairs[1], *pairs[2], summary["findings"])


def conclusion(job: Job, target: float, readings: list[Reading]) -> dict[str, Any]:
    """The result, as `hpcfermi tune --json` prints it."""
    last, findings = readings[-1], []
    if not (gap := _in_gap(job, last)) and last.dn_dmu < 3 * last.dn_dmu_error:
        raise RunError(
            f"at mu = {last.mu:.6g} the density is right, but ∂n/∂μ = {last.dn_dmu:.2g} ± "
            f"{last.dn_dmu_error:.1g} is too noisy to give mu an error; raise run.sweeps, and the "
            "same command continues"
        )
    if gap:
        reason = (
            f"the target lies in a gap, with ∂n/∂μ = {last.dn_dmu:.2g} ± {last.dn_dmu_error:.1g}: "
            "a wide range of mu gives this density, and the one written is just one of them"
        )
        findings.append(warning("in-gap", reason))
    return {
        "mu": best_mu(job, last),
        "error": None if gap else last.step_error,
        "density": target,
        "filling": (target * job.theory.volume - 2 * job.theory.ensemble.frozen) / job.theory.modes,
        "in_gap": gap,
        "runs": [vars(reading) | listed(reading.findings) for reading in readings],
        **listed(findings + last.findings),
    }
