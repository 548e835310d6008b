"""`hpcfermi analyze`."""

from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import PATH, Output, json_option, show_table, show_warnings
from hpcfermi.report.tables import OBSERVABLE_HEADINGS, observable_rows, run_rows
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.reader import StoredRun


@click.command()
@click.argument("directories", metavar="DIR...", nargs=-1, required=True, type=PATH)
@click.option(
    "--skip", default=0, type=click.IntRange(min=0), help="Drop each chain's first measurements."
)
@json_option
def analyze(directories: tuple[Path, ...], skip: int, output: Output) -> None:
    """Observables with errors, of a run or of several runs of the same physics."""
    ensemble = Ensemble([StoredRun(directory) for directory in directories], skip)
    print_summary(summarize(ensemble, functions=output.as_json), output)


def print_summary(summary: dict[str, Any], output: Output) -> None:
    """A run's summary and its warnings."""
    output.result(summary, _show)
    show_warnings(summary["warnings"])


def _show(summary: dict[str, Any]) -> None:
    if summary["observables"]:
        show_table(OBSERVABLE_HEADINGS, observable_rows(summary))
    show_table((), run_rows(summary))
