"""Condenses the study's runs into one small file for each question, and refuses unsound ones.

Usage: python -m analysis.study.condense [RUNS] [RESULTS]
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import hpcfermi
from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.scans.heat_capacity import state_of
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.gamma import estimate, mean
from hpcfermi.stats.reliability import Reliability

from .perturbation import LANDAU
from .plan import QUESTIONS
from .rates import RATES
from .results import RESULTS
from .sampling import read_account, shortness

_KEPT = (
    *("average_phase", "effective_fraction", "field_mean"),
    *("compressibility", "spin_susceptibility", "density", "dn_dmu", "dm_dh"),
    *(*LANDAU, *RATES, "pair_susceptibility"),
)


class UnsoundError(Exception):
    """A run of which the study may not use anything."""


def _pair(quantity: Any) -> list[float | None]:
    result = estimate(quantity)
    return [result.value, result.error]


def spreads(run: hpcfermi.Run) -> dict[str, Any]:
    """The standard deviation of log|R|, and its ratio to that of the full vertex's log|det|."""
    log_r = run.series("log_abs_r")
    log_det = [r + w for r, w in zip(log_r, run.series("log_weight"), strict=True)]

    def deviation(chains: list[np.ndarray]) -> Any:
        centre = np.concatenate(chains).mean()
        return np.sqrt(mean([(chain - centre) ** 2 for chain in chains], "run"))

    spread = deviation(log_r)
    return {"spread": _pair(spread), "relative_spread": _pair(spread / deviation(log_det))}


def _from_arrays(run: hpcfermi.Run, job: Job) -> dict[str, Any]:
    """The numbers that the study takes from array observables, where they are reliable."""

    def occupation(momentum: float) -> Any:
        """n(p) on the ring of modes nearest |p| = `momentum`·p_F."""
        radii = np.linalg.norm(job.theory.basis.momenta, axis=1) * job["fermions.spacing"]
        ring = np.isclose(radii, radii[np.argmin(np.abs(radii - momentum))])
        return run.observable("momentum_distribution", np.flatnonzero(ring))

    wanted = {}
    wide = job["fermions.geometry"] == "cartesian" and job.geometry.scans.cutoff >= 0.3
    if wide and job.theory.dim == 2:
        wanted["fermi_step"] = lambda: occupation(0.75) - occupation(1.2)
    if job.run.measure == "all":
        wanted["density_response"] = lambda: run.observable("density_response", (1, 0))
    found = {}
    for name, compute in wanted.items():
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            quantity = compute()
        if not any("not reliable" in str(doubt.message) for doubt in doubts):
            found[name] = _pair(quantity)
    return found


def _free_response(job: Job) -> float:
    """The compressibility per volume of the free gas on the job's modes."""
    temperature = job.time.temperature
    slopes = np.cosh(job.theory.surface.energies / (2 * temperature)) ** -2 / (2 * temperature)
    return float(slopes.sum() / job.theory.volume)


def _cost(directory: Path, skip: int) -> dict[str, float]:
    """All the CPU time, and that of the measured sweeps alone, without the first `skip`."""
    first, *later = read_account(directory)
    seconds, sweeps = sum(launch["seconds"] for launch in later), later[-1]["sweeps"]
    measuring = seconds * (sweeps - skip) / (sweeps - first["sweeps"])
    return {"seconds": first["seconds"] + seconds, "measuring_seconds": measuring}


def condense_run(directory: Path) -> dict[str, Any]:
    """A run's keys, its cost, and [value, error] of each estimate that `analyze` calls reliable.

    A phase that is under three errors becomes `phase_below`, two errors above it.
    """
    # As `analyze` advises, where it finds that the first sweeps were not yet in equilibrium.
    skip = hpcfermi.load_run(directory).summary()["diagnostics"]["suggested_skip"]
    run = hpcfermi.load_run(directory, skip=skip)
    job, summary = load_job(run.job), run.summary()
    if reasons := shortness(summary):
        raise UnsoundError(f"{directory} is too short: {reasons[0]}")
    observables, diagnostics = summary["observables"], summary["diagnostics"]
    point: dict[str, Any] = {
        "name": directory.name,
        "coupling": job.theory.on_site_coupling
        * job.theory.volume
        / job.theory.sites
        * job.theory.surface.density_of_states,
        "temperature": job.time.temperature,
        "slices": job.time.slices,
        "modes": job.theory.modes,
        "sites": job.theory.lattice[0],
        "volume": job.theory.volume,
        "free_response": _free_response(job),
    }
    point |= {key: job[f"fermions.{key}"] for key in ("spacing", "cutoff", "mu")}
    point |= {key: summary[key] for key in ("measurements", "updates", "warnings")}
    point |= _cost(directory, skip)
    for name in _KEPT:
        if name in observables and observables[name]["reliable"]:
            point[name] = [observables[name]["value"], observables[name]["error"]]
    if "effective_fraction" not in point:
        if phase := point.pop("average_phase", None):
            point["phase_below"] = max(phase[0], 0) + 2 * phase[1]
        return point
    if job.run.measure != "phase":
        point |= _from_arrays(run, job)
    if directory.parent.parent.name == "rates":
        point["transport"] = summary["transport"]
    if directory.parent.name.startswith("heat"):
        state = state_of(Reliability(open_ensemble([directory], skip)))
        point |= {"grand_energy": _pair(state.energy)} if state else {}
    if job.theory.changes_vertex:
        point |= spreads(run)
    if job.field.channel == "spin":
        times = [e["tau_int"] for e in (diagnostics["log_weight"], *observables.values())]
        point["independent"] = summary["measurements"] / (2 * max(time or 0.5 for time in times))
        point["negative_signs"] = diagnostics["negative_signs"]
    if summary["audit"]:
        point["audit"] = summary["audit"]["status"]
    return point


def _short(number: str) -> float:
    return float(f"{float(number):.7g}")


def write_results(question: str, runs: Path, results: Path) -> None:
    """Write QUESTION.json, with one line for each point so that its changes are legible."""
    series: dict[str, list[str]] = {}
    for point in QUESTIONS[question]():
        directory = runs / point.name
        if not any(launch["sweeps"] >= point.sweeps for launch in read_account(directory)):
            raise UnsoundError(f"{directory}: not finished; run analysis/study/run.sh {question}")
        rounded = json.loads(json.dumps(condense_run(directory)), parse_float=_short)
        kept = {key: value for key, value in rounded.items() if value is not None}
        series.setdefault(directory.parent.name, []).append(json.dumps(kept, ensure_ascii=False))
    blocks = [f'"{name}": [\n' + ",\n".join(lines) + "\n]" for name, lines in series.items()]
    results.mkdir(parents=True, exist_ok=True)
    (results / f"{question}.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Condense the study's runs into result files.")
    parser.add_argument("runs", nargs="?", type=Path, default=Path("runs/study"))
    parser.add_argument("results", nargs="?", type=Path, default=RESULTS)
    parser.add_argument("--only", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    arguments = parser.parse_args()
    try:
        for question in arguments.only:
            write_results(question, arguments.runs, arguments.results)
    except UnsoundError as error:
        parser.exit(1, f"error: {error}\n")
