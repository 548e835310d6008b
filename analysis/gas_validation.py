"""Runs the gas in one dimension, and prints it beside its exact solution.

.venv/bin/python analysis/gas_validation.py runs/gas [line] [unitary]
"""

import json
import math
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from hpcfermi.job.reading import read_toml
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.report.tables import format_estimate
from hpcfermi.runtime.points import plan_points
from hpcfermi.runtime.scanning import run_scan
from hpcfermi.scans.summary import summarize_scan

ROOT = Path(__file__).parent.parent
LINE_CASES = json.loads((ROOT / "tests" / "reference" / "gas-1d.json").read_text())
# For each of those, the spacing and the numbers of sites. The box must be many thermal lengths
# long, and k_c well above both k_F and 1/|a|.
LINE_LATTICES = [(0.25, (21, 27, 35)), (0.35, (17, 21, 27)), (0.35, (19, 25, 33))]


def scanned(job: str, settings: Mapping[str, Any], axis: str, directory: Path) -> dict[str, Any]:
    """Run and analyze a job along one axis."""
    settings = {"run.seed": 1, "run.chains": 1, "run.audit": False, **settings}
    planned = plan_points(read_toml(ROOT / "jobs" / job), settings, [axis], None)
    run_scan(world(), directory, planned[0], planned, StopRequest())
    return summarize_scan(directory)[0]


def limits(scan: Mapping[str, Any]) -> dict[str, Any]:
    """The fit to k_c → ∞ of each observable."""
    return {entry["observable"]: entry["fit"] for entry in scan["continuum_limits"]}


def line_limits(index: int, sweeps: int, directory: Path) -> dict[str, Any]:
    """One case of the 1D gas, with the coupling matched at a large time step."""
    case, (spacing, sites) = LINE_CASES[index], LINE_LATTICES[index]
    settings = {f"fermions.{key}": case[key] for key in ("mass", "mu")}
    settings |= {"fermions.spacing": spacing, "time.temperature": case["temperature"]}
    settings |= {"field.scattering_length": case["scattering_length"]}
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


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(["line", "unitary"]))
def main(directory: Path, parts: tuple[str, ...]) -> None:
    """Run or continue the scans in DIRECTORY, and print the tables of docs/validation.md.

    The default is `line`, the 1D gas. `unitary` runs `python -m analysis.unitary`, for hours.
    """
    if not parts or "line" in parts:
        print_line(directory)
    if "unitary" in parts:
        command = [sys.executable, "-m", "analysis.unitary", str(directory.resolve())]
        subprocess.run(command, cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
