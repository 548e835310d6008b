"""`hpcfermi status`."""

from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import PATH, Output, json_option, show_table, show_warnings
from hpcfermi.job.durations import format_duration
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.scans import Point, is_scan, read_scan
from hpcfermi.storage.status import run_status, scan_status

_HEADINGS = ("state", "sweeps", "time left", "acceptance", "drift", "last checkpoint")


@click.command()
@click.argument("directory", metavar="DIR", type=PATH)
@json_option
def status(directory: Path, output: Output) -> None:
    """Show the progress of the run, the scan or the gas in DIR. This is safe while it runs."""
    if is_solve(directory):
        print_scan_status(directory, dict(enumerate(_ordered_runs(directory))), output)
        return
    if is_scan(directory):
        print_scan_status(directory, dict(enumerate(read_scan(directory)[0])), output)
        return
    result = run_status(directory)
    output.result(result, lambda _: show_table((), zip(_HEADINGS, _cells(result), strict=True)))
    show_warnings(result["findings"])


def _ordered_runs(directory: Path) -> list[Point]:
    # The error analysis takes seconds to import, and only this case needs it.
    from hpcfermi.continuum.ledger import read_ledger

    return read_ledger(directory).points()


def print_scan_status(directory: Path, points: dict[int, Point], output: Output) -> None:
    """One row for each of these runs of a scan, by index."""
    result = scan_status(directory, points.values())
    runs = result["points"]
    rows = [(index, run["name"], *_cells(run)) for index, run in zip(points, runs, strict=True)]
    output.result(result, lambda _: show_table(("index", "run", *_HEADINGS), rows))
    show_warnings(finding for run in runs for finding in run["findings"])


def _cells(run: dict[str, Any]) -> list[str]:
    """A run's entries under `_HEADINGS`."""
    checkpoint = run["last_checkpoint"]
    return [
        f"running as {run['owner']}" if run["owner"] else run["state"],
        f"{run['sweeps_done']} of {run['sweeps_total']}",
        format_duration(run["seconds_left"]) if run["seconds_left"] else "-",
        "-" if run["acceptance"] is None else f"{run['acceptance']:.2f}",
        "-" if run["drift"] is None else f"{run['drift']:.0e}",
        f"sweep {checkpoint['sweeps_done']}, {checkpoint['time']}" if checkpoint else "none",
    ]
