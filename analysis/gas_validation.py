"""Runs the gases for which there is an exact or a measured answer, and prints the comparisons.

.venv/bin/python analysis/gas_validation.py runs/gas [line] [unitary]
"""

import json
import math
from collections.abc import Iterable, Mapping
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


def continuum_scan(
    job: str,
    settings: Mapping[str, Any],
    sweeps: Mapping[int, int],
    steps: Iterable[float],
    directory: Path,
) -> dict[str, Any]:
    """Run and analyze a job at each number of sites, and there at each of the `steps` τ·k_c²/2m."""
    tables, values = read_toml(ROOT / "jobs" / job), []
    settings = {"run.seed": 1, "run.chains": 1, "run.audit": False, **settings}
    for sites, count in sweeps.items():
        own = load_job(tables, settings | {"fermions.sites": sites})
        whole = own.geometry.scans.cutoff**2 / (2 * own.fermions.mass * own.time.temperature)
        values += [f"{sites}:{round(whole / step)}:{count}" for step in steps]
    axis = f"fermions.sites,time.slices,run.sweeps={','.join(values)}"
    planned = plan_points(tables, settings, [axis], None)
    run_scan(world(), directory, planned[0], planned, StopRequest())
    return summarize_scan(directory)[0]


def limits(scan: Mapping[str, Any]) -> dict[str, Any]:
    """The fit to k_c → ∞ of each observable."""
    return {entry["observable"]: entry["fit"] for entry in scan["continuum_limits"]}


def line_limits(index: int, sweeps: int, directory: Path, brief: bool = False) -> dict[str, Any]:
    """One case of the 1D gas; if `brief`, from just two lattices and two time steps."""
    case, (spacing, sites) = LINE_CASES[index], LINE_LATTICES[index]
    settings = {f"fermions.{key}": case[key] for key in ("mass", "mu")}
    settings |= {"fermions.spacing": spacing, "time.temperature": case["temperature"]}
    settings |= {"field.scattering_length": case["scattering_length"]}
    # The coarse lattice has little weight in the limit, so it needs fewer sweeps.
    counts = {11: sweeps // 4, sites[1]: sweeps} if brief else dict.fromkeys(sites, sweeps)
    steps = (1.0, 0.5) if brief else (0.8, 0.5, 0.3)
    return limits(continuum_scan("gas-1d.toml", settings, counts, steps, directory))


def print_line(directory: Path) -> None:
    """The table of the 1D gas."""
    print("| a | μ | T | observable | exact | hpcfermi | difference |\n" + "|---" * 7 + "|")
    for index, case in enumerate(LINE_CASES):
        found = line_limits(index, 2000, directory / f"line-{index}")
        place = " | ".join(f"{case[key]:g}" for key in ("scattering_length", "mu", "temperature"))
        for name, exact in case["exact"].items():
            fit = found.get(name, {"value": math.nan, "error": math.nan, "reliable": False})
            miss = f"{fit['value'] / exact - 1:+.2%}, {(fit['value'] - exact) / fit['error']:+.1f}σ"
            print(f"| {place} | `{name}` | {exact} | {format_estimate(fit)} | {miss} |", flush=True)


def print_unitary(directory: Path) -> None:
    """The table of the unitary gas: each lattice at τ → 0, then k_c → ∞, over the measurement."""
    scan = continuum_scan("unitary.toml", {}, UNITARY_SWEEPS, (0.6, 0.3), directory / "unitary")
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
