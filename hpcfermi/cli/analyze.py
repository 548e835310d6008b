"""`hpcfermi analyze`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import PATH, Output, json_option, show_table, show_warnings
from hpcfermi.continuum.ledger import read_ledger
from hpcfermi.continuum.summary import summarize_solve
from hpcfermi.report.scan_tables import Table, scan_tables, trend_tables
from hpcfermi.report.solve_tables import ERROR_NOTE, solve_tables
from hpcfermi.report.spreadsheet import run_csv, scan_csv, solve_csv
from hpcfermi.report.tables import (
    OBSERVABLE_HEADINGS,
    TRANSPORT_HEADINGS,
    TRANSPORT_NOTE,
    observable_rows,
    physics_rows,
    run_rows,
    transport_rows,
)
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.scans import is_scan
from hpcfermi.support.errors import InputError

directories_argument = click.argument(
    "directories", metavar="DIR...", nargs=-1, required=True, type=PATH
)
skip_option = click.option(
    "--skip",
    metavar="N",
    default=0,
    type=click.IntRange(min=0),
    help="Drop the first N measurements of each chain.",
)
exclude_option = click.option(
    "--exclude",
    metavar="KEY=VALUE",
    multiple=True,
    help="Leave out the points of a scan that have this value; join several keys with commas. "
    "Repeatable.",
)


def require_scan_for(exclude: tuple[str, ...], has_scan: bool) -> None:
    """Refuse an --exclude that would go unused."""
    if exclude and not has_scan:
        raise InputError("--exclude: goes with a scan; of runs, just name those that you want")


def refuse_skip_for_solve(skip: int, directories: Iterable[Path]) -> None:
    """Refuse a --skip that would go unused."""
    if skip and any(map(is_solve, directories)):
        raise InputError("--skip: `hpcfermi solve` drops the first sweeps by itself; leave it out")


@click.command()
@directories_argument
@skip_option
@exclude_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the estimates as CSV.")
@json_option
def analyze(
    directories: tuple[Path, ...], skip: int, exclude: tuple[str, ...], as_csv: bool, output: Output
) -> None:
    """Print the observables with their errors, and warn of any that cannot be trusted.

    DIR is a run, a scan or a solved gas, finished or not. Several runs of the same physics are
    pooled. A scan is also fitted, for instance to zero time step. docs/results.md in the source
    explains each warning and each fit.
    """
    if as_csv and output.as_json:
        raise InputError("--csv: cannot go with --json; choose one")
    scan = len(directories) == 1 and is_scan(directories[0])
    require_scan_for(exclude, scan)
    refuse_skip_for_solve(skip, directories)
    if len(directories) == 1 and is_solve(directories[0]):
        _print_solve(summarize_solve(read_ledger(directories[0])), as_csv, output)
        return
    if scan:
        summary = summarize_scan(directories[0], skip, exclude)[0]
    else:
        summary = summarize(open_ensemble(directories, skip), functions=as_csv or output.as_json)
    if as_csv:
        name = " ".join(map(str, directories))
        print(scan_csv(summary) if scan else run_csv(name, summary), end="")
    else:
        output.result(summary, _show_scan if scan else _show)
    show_warnings(summary["findings"])


def print_finished_run(directory: Path, output: Output) -> None:
    """A run's summary and its warnings."""
    summary: dict[str, Any] = {"finished": True} | summarize(open_ensemble([directory]))
    output.result(summary, _show)
    show_warnings(summary["findings"])


def _show(summary: dict[str, Any]) -> None:
    if summary["observables"]:
        show_table(OBSERVABLE_HEADINGS, observable_rows(summary))
    if rows := transport_rows(summary):
        show_table(TRANSPORT_HEADINGS, rows)
        print(TRANSPORT_NOTE)
    show_table((), physics_rows(summary) + run_rows(summary))


def print_finished_scan(directory: Path) -> None:
    """A scan's fits, and its warnings if it has any fits."""
    scan = summarize_scan(directory)[0]
    if tables := [table for own in trend_tables(scan).values() for table in own]:
        _show_tables(tables)
        show_warnings(scan["findings"])


def _show_tables(tables: Iterable[Table]) -> None:
    for table in tables:
        if table.title:
            print(table.title)
        show_table(table.headings, table.rows)


def _show_scan(scan: dict[str, Any]) -> None:
    _show_tables(scan_tables(scan))


def _print_solve(document: dict[str, Any], as_csv: bool, output: Output) -> None:
    if as_csv:
        print(solve_csv(document), end="")
    else:
        output.result(document, show_solve)
    show_warnings(document["findings"])


def show_solve(document: dict[str, Any]) -> None:
    """The results of `solve`."""
    _show_tables(solve_tables(document))
    print(f"{ERROR_NOTE}\nHere {document['convention']}.")
