"""`hpcfermi init`."""

import os
from pathlib import Path

import click

from hpcfermi.cli.common import PATH
from hpcfermi.errors import InputError
from hpcfermi.runtime.templates import examples
from hpcfermi.storage.files import write_text


@click.command()
@click.argument("directory", metavar="[DIR]", default="jobs", type=PATH)
def init(directory: Path) -> None:
    """Write the example jobs and the SLURM templates into DIR, by default jobs.

    A file that is already there is never overwritten.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "not a directory" if directory.is_file() else error.strerror
        raise InputError(f"{directory}: {reason}; choose another DIR") from None
    for name, text in examples().items():
        path = directory / name
        if not os.path.lexists(path):
            write_text(path, text)
            print(f"wrote {path}")
        elif path.is_file() and path.read_bytes() == text.encode():
            print(f"kept {path}, which is up to date")
        else:
            print(f"kept {path}, which differs from the example; remove it to get that again")
