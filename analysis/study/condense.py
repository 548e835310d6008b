"""Condenses the study's run directories into one small file for each question.

Usage: python analysis/study/condense.py [RUNS] [RESULTS]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

import hpcfermi
from hpcfermi.stats.gamma import estimate, mean
from hpcfermi.stats.scan import summarize_scan

RESULTS = Path(__file__).parent.parent / "results"
CONFIDENCE = 0.95
_KEPT = ("average_phase", "effective_fraction", "field_mean", "filling", "spin_susceptibility")
_KEYS = {
    "fermions": ("spacing", "n_radial"),
    "time": ("temperature", "slices"),
    "field": ("contact_coupling", "window"),
    "ensemble": ("vertex", "weight"),
    "run": ("start",),
}


def _observable(quantity: Any) -> dict[str, Any]:
    """A plain average over the sampled ensemble, which holds however poor the overlap is."""
    result = estimate(quantity)
    return {"value": result.value, "error": result.error, "reliable": result.error is not None}


def negative_rate_bound(samples: float) -> float:
    """The rate at which so many independent samples show no negative sign with 1 − CONFIDENCE."""
    return 1 - (1 - CONFIDENCE) ** (1 / samples)


def spreads(run: hpcfermi.Run) -> dict[str, Any]:
    """The standard deviation of log|R|, and its ratio to that of the full vertex's log|det|."""
    log_r = run.series("log_abs_r")
    log_det = [r + w for r, w in zip(log_r, run.series("log_weight"), strict=True)]

    def deviation(chains: list[np.ndarray]) -> Any:
        centre = np.concatenate(chains).mean()
        return np.sqrt(mean([(chain - centre) ** 2 for chain in chains], "run"))

    return {
        "spread": _observable(deviation(log_r)),
        "relative_spread": _observable(deviation(log_r) / deviation(log_det)),
    }


def centred_phase(angles: list[np.ndarray], fields: list[np.ndarray]) -> dict[str, Any]:
    """⟨cos(arg R − s·σ̄)⟩ at the best s, σ̄ being the field's mean.

    In the charge channel a factor exp(−i s σ̄) leaves W alone and turns ρ² into (ρ − ρ₀)². So this
    is the average phase of the same theory with the mean density taken out of the interaction.
    """
    angle, field = np.concatenate(angles), np.concatenate(fields)
    slopes = np.linspace(-20, 20, 4001) / field.std()
    best = slopes[np.argmax(np.cos(angle - slopes[:, None] * field).mean(axis=1))]
    cosines = [np.cos(a - best * f) for a, f in zip(angles, fields, strict=True)]
    result = _observable(mean(cosines, "run"))
    # The best of many slopes finds about three standard errors in pure noise.
    return result | {"reliable": result["value"] > 5 * result["error"]}


def condense_run(directory: Path) -> dict[str, Any]:
    """A run's place in the study, its estimates, and how well it was sampled."""
    run = hpcfermi.load_run(directory)
    job, summary = run.job, run.summary()
    observables, diagnostics = summary["observables"], summary["diagnostics"]
    point: dict[str, Any] = {key: job[part].get(key) for part in _KEYS for key in _KEYS[part]}
    point |= {key: summary[key] for key in ("measurements", "updates", "acceptance", "warnings")}
    point |= {name: observables[name] for name in _KEPT if name in observables}
    times = [e["tau_int"] for e in (diagnostics["log_weight"], *observables.values())]
    point["tau_int"] = max(time or 0.5 for time in times)
    point["independent"] = summary["measurements"] / (2 * point["tau_int"])
    point["negative_signs"] = diagnostics["negative_signs"]
    if job["ensemble"]["vertex"] != "full":
        point |= spreads(run)
    elif job["field"]["channel"] == "charge":
        point["centred_phase"] = centred_phase(run.series("arg_r"), run.series("field_mean"))
    elif not point["negative_signs"]:
        point["negative_rate_below"] = negative_rate_bound(point["independent"])
    if job["run"]["thermalize"] == 0 and job["run"]["start"] == "cold":
        point["history"] = run.series("field_mean")[0].tolist()
    if summary["audit"]:
        point["audit"] = summary["audit"]["status"]
    return point


def condense(directory: Path) -> dict[str, Any]:
    """The finished points of a scan, and what `analyze` derives from them."""
    document = summarize_scan(directory)[0]
    finished = [entry["name"] for entry in document["points"] if entry["state"] == "finished"]
    points = [condense_run(directory / name) for name in finished]
    derived = {key: document[key] for key in ("free_energies", "plateaus") if document[key]}
    return {"points": points, **derived}


def _short(number: str) -> float:
    return float(f"{float(number):.6g}")


def _missing(_: str) -> None:
    """JSON has no NaN, which is what a ratio gives where ⟨R⟩ = 0."""


def write_results(runs: Path, results: Path) -> None:
    """Write QUESTION.json for each question that has scans named QUESTION-NAME."""
    results.mkdir(parents=True, exist_ok=True)
    for question in "abcde":
        if directories := sorted(runs.glob(f"{question}-*")):
            scans = {directory.name: condense(directory) for directory in directories}
            rounded = json.loads(json.dumps(scans), parse_float=_short, parse_constant=_missing)
            # One line for each point keeps the file short and its changes legible.
            text = json.dumps(rounded, ensure_ascii=False)
            for start in ('{"spacing"', '{"observable"', *(f'"{name}"' for name in scans)):
                text = text.replace(f", {start}", f",\n{start}")
            (results / f"{question}.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Condense the study's runs into result files.")
    parser.add_argument("runs", nargs="?", type=Path, default=Path("runs/study"))
    parser.add_argument("results", nargs="?", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    if not any(arguments.runs.glob("[a-e]-*")):
        parser.error(f"{arguments.runs} holds no scans of the study; run analysis/study/run.sh")
    write_results(arguments.runs, arguments.results)
