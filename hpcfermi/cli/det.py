"""`hpcfermi det`."""

from pathlib import Path

import click

from hpcfermi.cli.common import (
    PATH,
    Output,
    job_argument,
    json_option,
    read_job_file,
    set_option,
    show_table,
)
from hpcfermi.ranks import on_leader
from hpcfermi.report.tables import format_determinant
from hpcfermi.runtime.given_fields import (
    field_determinants,
    read_field,
)
from hpcfermi.runtime.world import world


@click.command()
@job_argument
@click.option("--field", "field_file", required=True, type=PATH, help="The field, as .npy.")
@set_option
@json_option
def det(job_file: Path, field_file: Path, settings: tuple[str, ...], output: Output) -> None:
    """The determinants of one field, for the job's vertex."""
    comm = world()
    job = on_leader(comm, lambda: read_job_file(job_file, settings))
    field = on_leader(comm, lambda: read_field(job, field_file))
    species = field_determinants(comm, job, field).as_json()
    result = {"dimension": job.dimension, **species}
    rows = [(name, format_determinant(value)) for name, value in species.items()]
    output.result(result, lambda _: show_table((), [("dimension", job.dimension), *rows]))
