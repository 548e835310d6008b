"""The options and the output that the commands share."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from hpcfermi.job.durations import parse_duration
from hpcfermi.machine.world import is_leader
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding
from hpcfermi.support.paths import user_path

STOPPED_EARLY = 75


class _UserPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(user_path(value), param, ctx)


PATH = _UserPath(path_type=Path)

job_argument = click.argument("job_file", metavar="JOB", type=PATH)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="Override a key of the job; an empty value removes it. Repeatable.",
)
node_memory_option = click.option(
    "--node-memory",
    "gigabytes",
    type=click.FloatRange(min=0.001, max=1e9),
    help="GB of memory on a compute node.  [default: this machine's]",
)
node_cores_option = click.option(
    "--node-cores",
    "cores",
    type=click.IntRange(min=1, max=65536),
    help="Cores of a compute node.  [default: this machine's]",
)
accuracy_option = click.option(
    "--accuracy",
    type=float,
    help="The relative error to solve a gas to; for an energy at T = 0, the error itself.  "
    "[default: 0.02]",
)
of_option = click.option(
    "--of",
    metavar="NAME",
    help="The result that is to have it.  [default: density_over_free; at a given T/T_F "
    "reduced_contact; at T = 0 the energy]",
)


def seconds_of(_context: object, _parameter: object, text: str | None) -> float | None:
    """Those of the option --time."""
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise InputError(f"--time {text}: {error}") from None


def _for_json(value: Any) -> Any:
    """With a dictionary for each finding, and null for NaN and infinity, which JSON lacks."""
    if isinstance(value, Finding):
        return value.as_json()
    if isinstance(value, dict):
        return {key: _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Output:
    """Prints a command's result once, as JSON or for reading."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        if as_json:
            # From here on, whatever a library prints goes to standard error.
            sys.stdout.flush()
            self._descriptor = os.dup(1)
            os.dup2(2, 1)

    def result(self, document: Any, show: Callable[[Any], None]) -> None:
        """Print the document, or show it. Ranks other than the first stay silent."""
        if not is_leader():
            return
        if not self.as_json:
            show(document)
            return
        with os.fdopen(self._descriptor, "w") as stream:
            print(json.dumps(_for_json(document)), file=stream)


json_option = click.option(
    "--json",
    "output",
    is_flag=True,
    callback=lambda _context, _parameter, as_json: Output(as_json),
    help="Print one JSON document on standard output.",
)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table on standard output; without headings, two aligned columns."""
    table = Table(*headings, box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings))
    for row in rows:
        table.add_row(*map(str, row))
    # Names come from users, so nothing is read as markup. Lines are not wrapped, since under a
    # launcher a log looks like a terminal of 80 columns.
    console = Console(markup=False, highlight=False, emoji=False, width=250, color_system=None)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def show_warnings(warnings: Iterable[Finding | str]) -> None:
    """Warnings go to standard error, also with --json."""
    sys.stdout.flush()
    for warning in warnings if is_leader() else ():
        print(f"warning: {warning}", file=sys.stderr)
