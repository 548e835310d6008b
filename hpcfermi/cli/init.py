"""`hpcfermi init`."""

from pathlib import Path

import click

from hpcfermi.cli.common import PATH
from hpcfermi.slurm.templates import write_examples

_LINES = {
    "written": "wrote {}",
    "same": "kept {}, which is up to date",
    "different": "kept {}, which differs from the example; remove it to get that again",
}


@click.command()
@click.argument("directory", metavar="[DIR]", default="jobs", type=PATH)
def init(directory: Path) -> None:
    """Write the example jobs and the SLURM templates into DIR, by default jobs.

    A file that is already there is never overwritten.
    """
    for path, outcome in write_examples(directory):
        print(_LINES[outcome].format(path))
