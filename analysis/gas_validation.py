"""Runs the gases for which there is an exact or a measured answer, and prints the comparisons.

.venv/bin/python analysis/gas_validation.py runs/gas [line] [unitary]
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from hpcfermi.job.reading import read_toml
from hpcfermi.loading import load_job
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.report.tables import format_estimate
from hpcfermi.runtime.points import plan_points
from hpcfermi.runtime.scanning import run_scan
from hpcfermi.stats.scan import summarize_scan

ROOT = Path(__file__).parent.parent
LINE_CASES = json.loads((ROOT / "tests" / "reference" / "gas-1d.json").read_text())
# For each of those, the spacing and the numbers of sites. The box must be many thermal lengths
# long, and k_c well above both k_F and 1/|a|.
LINE_LATTICES = [(0.25, (21, 27, 35)), (0.35, (17, 21, 27)), (0.35, (19, 25, 33))]
# Ku et al. (2012) at T/T_F = 0.2681, in units of p_F = E_F = 1: the density, and E/E₀ = 0.7254.
MEASURED = {"density": 1 / (3 * math.pi**2), "energy_density": 0.7254 * 0.6 / (3 * math.pi**2)}
# Sweeps for each number of sites. They share half an hour on one core.
UNITARY_SWEEPS = {5: 2500, 6: 700, 7: 350, 8: 150}


def scanned(job: str, settings: Mapping[str, Any], axis: str, directory: Path) -> dict[str, Any]:
    """Run and analyze a job along one axis."""
    settings = {"run.seed": 1, "run.chains": 1, "run.audit": False, **settings}
    planned = plan_points(read_toml(ROOT / "jobs" / job), settings, [axis], None)
    run_scan(world(), directory, planned[0], planned, StopRequest())
    return summarize_scan(directory)[0]


def unitary_scan(directory: Path) -> dict[str, Any]:
    """Each number of sites, and there two values of τ·k_c²/2m."""
    values = []
    for sites, count in UNITARY_SWEEPS.items():
        own = load_job(ROOT / "jobs" / "unitary.toml", {"fermions.sites": sites})
        whole = own.geometry.kinetic_scale / own.time.temperature
        values += [f"{sites}:{round(whole / step)}:{count}" for step in (0.6, 0.3)]
    axis = f"fermions.sites,time.slices,run.sweeps={','.join(values)}"
    return scanned("unitary.toml", {}, axis, directory)


def limits(scan: Mapping[str, Any]) -> dict[str, Any]:
    """The fit to k_c → ∞ of each observable."""
    return {entry["observable"]: entry["fit"] for entry in scan["continuum_limits"]}


def line_limits(index: int, sweeps: int, directory: Path) -> dict[str, Any]:
    """One case of the 1D gas, with the coupling matched at a large time step."""
    case, (spacing, sites) = LINE_CASES[index], LINE_LATTICES[index]
    settings = {f"fermions.{key}": case[key] for key in ("mass", "mu")}
    settings |= {"fermions.spacing": spacing, "time.temperature": case["temperature"]}
    settings |= {"field.scattering_length": case["scattering_length"], "field.matching": "step"}
    settings |= {"time.step_at_cutoff": 1.5, "run.sweeps": sweeps}
    axis = f"fermions.sites={','.join(map(str, sites))}"
    return limits(scanned("gas-1d.toml", settings, axis, directory))


def print_line(directory: Path) -> None:
    """The table of the 1D gas."""
    print("| a | μ | T | observable | exact | hpcfermi | difference |\n" + "|---" * 7 + "|")
    for index, case in enumerate(LINE_CASES):
        found = line_limits(index, 3000, directory / f"line-{index}")
        place = " | ".join(f"{case[key]:g}" for key in ("scattering_length", "mu", "temperature"))
        for name, exact in case["exact"].items():
            fit = found.get(name, {"value": math.nan, "error": math.nan, "reliable": False})
            miss = f"{fit['value'] / exact - 1:+.2%}, {(fit['value'] - exact) / fit['error']:+.1f}σ"
            print(f"| {place} | `{name}` | {exact} | {format_estimate(fit)} | {miss} |", flush=True)


def print_unitary(directory: Path) -> None:
    """The table of the unitary gas: each lattice at τ → 0, then k_c → ∞, over the measurement."""
    scan = unitary_scan(directory / "unitary")
    rows: dict[str, dict[str, Any]] = {}
    for entry in scan["extrapolations"]:
        sites = entry["held"]["fermions.sites"]
        rows.setdefault(f"{sites}³", {})[entry["observable"]] = entry["fit"]
    rows["k_c → ∞"] = limits(scan)
    print("| lattice | density | energy density |\n|---|---|---|")
    for label, fits in rows.items():
        # Two points leave every one of these limits untested, as the warnings below say.
        ratios = [
            {key: fits[name][key] / value for key in ("value", "error")}
            for name, value in MEASURED.items()
            if name in fits
        ]
        print(f"| {label} | {' | '.join(map(format_estimate, ratios))} |")
    print("\n".join(scan["warnings"]))


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(["line", "unitary"]))
def main(directory: Path, parts: tuple[str, ...]) -> None:
    """Run or continue the scans in DIRECTORY, and print the tables of docs/validation.md."""
    for part in parts or ("line", "unitary"):
        {"line": print_line, "unitary": print_unitary}[part](directory)


if __name__ == "__main__":
    main()
